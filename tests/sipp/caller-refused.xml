<?xml version="1.0" encoding="UTF-8"?>
<!--
  Calls a group, and expects to be refused.

  -set status   the status that must come: 403, 404, 480, 486, 488 or 500
  -set warning  the exact text of its MCPTT warning, number first   none
  -set codec    the codec to offer                                  AMR-WB/16000/1
  -set icsi     the service to ask for in Accept-Contact            that of MCPTT
  -set user, group, type, target, header, info                      as in caller.xml
-->
<scenario name="caller-refused">
  <Global variables="user,group,type,target,codec,icsi,header,info,status,warning"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:alice@example.org"/></action>
  </nop>
  <nop condexec="group" condexec_inverse="true">
    <action><assignstr assign_to="group" value="sip:rescue@example.org"/></action>
  </nop>
  <nop condexec="type" condexec_inverse="true">
    <action><assignstr assign_to="type" value="prearranged"/></action>
  </nop>
  <nop condexec="target" condexec_inverse="true">
    <action><assignstr assign_to="target" value="sip:controlling@example.org"/></action>
  </nop>
  <nop condexec="codec" condexec_inverse="true">
    <action><assignstr assign_to="codec" value="AMR-WB/16000/1"/></action>
  </nop>
  <nop condexec="icsi" condexec_inverse="true">
    <action><assignstr assign_to="icsi" value="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"/></action>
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
    Accept-Contact: *;+g.3gpp.icsi-ref="[$icsi]";require;explicit
    P-Asserted-Identity: <[$user]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Answer-Mode: Auto
    [$header]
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
    a=rtpmap:97 [$codec]
    m=application 6002 udp MCPTT

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>[$type]</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>[$group]</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>[$user]</mcpttURI></mcptt-calling-user-id>
      [$info]
      <mcptt-client-id type="Normal"><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
    --part--
  ]]></send>

  <recv response="100" optional="true"/>
  <recv response="403" optional="true" next="refused"/>
  <recv response="404" optional="true" next="refused"/>
  <recv response="480" optional="true" next="refused"/>
  <recv response="486" optional="true" next="refused"/>
  <recv response="488" optional="true" next="refused"/>
  <recv response="500"/>

  <label id="refused"/>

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

  <!-- SIPp ignores a failed check_it outside a recv, so a mismatch is made an error by hand. -->
  <nop>
    <action>
      <assignstr assign_to="response" value="[last_message]"/>
      <ereg search_in="var" variable="response" assign_to="_,got_status"
            regexp="^SIP/2\.0 ([0-9]+)"/>
      <ereg search_in="var" variable="response" assign_to="_,got_warning"
            regexp="\nWarning: 399 [^ ]+ &quot;([0-9]{3} [^\r]*)&quot;\r"/>
      <assignstr assign_to="got" value="[$got_status] [$got_warning]"/>
      <assignstr assign_to="expected" value="[$status] [$warning]"/>
      <strcmp assign_to="difference" variable="got" variable2="expected"/>
      <test assign_to="is_wrong" variable="difference" compare="not_equal" value="0"/>
    </action>
  </nop>
  <nop condexec="is_wrong">
    <action><error message="expected '[$expected]', got '[$got]'"/></action>
  </nop>

  <Reference variables="_"/>
</scenario>
