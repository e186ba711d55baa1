<?xml version="1.0" encoding="UTF-8"?>
<!--
  Makes a private call with manual commencement and without floor control (TS 24.379 11.1.1.4).
  Hangs up after the time given by -d.

  -set callee         who is called   sip:bob@example.org
  -set user, target   as in caller.xml
-->
<scenario name="private-caller">
  <Global variables="user,callee,target"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:alice@example.org"/></action>
  </nop>
  <nop condexec="callee" condexec_inverse="true">
    <action><assignstr assign_to="callee" value="sip:bob@example.org"/></action>
  </nop>
  <nop condexec="target" condexec_inverse="true">
    <action><assignstr assign_to="target" value="sip:controlling@example.org"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    INVITE [$target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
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
    Answer-Mode: Manual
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

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>private</session-type>
      <mcptt-calling-user-id type="Normal"><mcpttURI>[$user]</mcpttURI></mcptt-calling-user-id>
      <mcptt-client-id type="Normal"><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/resource-lists+xml
    Content-Disposition: recipient-list

    <?xml version="1.0" encoding="UTF-8"?>
    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
      <list><entry uri="[$callee]"/></list>
    </resource-lists>
    --part--
  ]]></send>

  <recv response="100" optional="true"/>

  <recv response="180">
    <action>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";isfocus"/>
    </action>
  </recv>

  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";isfocus"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="m=audio [1-9].*AMR-WB/16000"/>
      <ereg search_in="body" check_it_inverse="true" assign_to="_" regexp="m=application"/>
    </action>
  </recv>

  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$target]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>

  <pause/>

  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$target]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>

  <recv response="200"/>

  <Reference variables="_"/>
</scenario>
