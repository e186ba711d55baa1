<?xml version="1.0" encoding="UTF-8"?>
<!--
  Calls a prearranged group, and gives up after the time given by -d (RFC 3261 9).

  -set user, group, target   as in caller.xml
-->
<scenario name="caller-cancels">
  <Global variables="user,group,target"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:alice@example.org"/></action>
  </nop>
  <nop condexec="group" condexec_inverse="true">
    <action><assignstr assign_to="group" value="sip:rescue@example.org"/></action>
  </nop>
  <nop condexec="target" condexec_inverse="true">
    <action><assignstr assign_to="target" value="sip:controlling@example.org"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    INVITE [$target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$target]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Asserted-Identity: <[$user]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP[local_ip_type] [local_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 97
    i=speech
    a=rtpmap:97 AMR-WB/16000/1
    m=application 6002 udp MCPTT

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>prearranged</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>[$group]</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>[$user]</mcpttURI></mcptt-calling-user-id>
      <mcptt-client-id type="Normal"><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
    --part--
  ]]></send>

  <recv response="100"/>

  <pause/>

  <send retrans="500"><![CDATA[
    CANCEL [$target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$target]>
    Call-ID: [call_id]
    CSeq: 1 CANCEL
    Content-Length: 0
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" start_line="true" header="CSeq:" check_it="true" assign_to="_"
            regexp="^ 1 CANCEL$"/>
    </action>
  </recv>

  <recv response="487">
    <action>
      <ereg search_in="hdr" start_line="true" header="CSeq:" check_it="true" assign_to="_"
            regexp="^ 1 INVITE$"/>
    </action>
  </recv>

  <send><![CDATA[
    ACK [$target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>

  <Reference variables="_"/>
</scenario>
