<?xml version="1.0" encoding="UTF-8"?>
<!--
  Starts an emergency call without Resource-Priority. The server must supply it by a reliable 183
  and an UPDATE (TS 24.379 6.3.3.1.8). Hangs up after the time given by -d.

  -set priority              the value for an emergency   mcpttp.15
  -set user, group, target   as in caller.xml
-->
<scenario name="caller-corrected">
  <Global variables="user,group,target,priority"/>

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
  <nop condexec="priority" condexec_inverse="true">
    <action><assignstr assign_to="priority" value="mcpttp.15"/></action>
  </nop>

  <send retrans="500" start_txn="invite"><![CDATA[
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
    Answer-Mode: Auto
    Supported: 100rel
    Allow: INVITE, ACK, BYE, CANCEL, PRACK, UPDATE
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
      <emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>
      <alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>
      <mcptt-client-id type="Normal"><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
    --part--
  ]]></send>

  <recv response="100" optional="true" response_txn="invite"/>

  <recv response="183" rrs="true" response_txn="invite">
    <action>
      <ereg search_in="hdr" start_line="true" header="Require:" check_it="true" assign_to="_"
            regexp="100rel"/>
      <ereg search_in="hdr" start_line="true" header="RSeq:" check_it="true" assign_to="rseq"
            regexp="[0-9]+"/>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";\+g\.3gpp\.mcptt(;|$)"/>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;"/>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_,session"
            regexp="&lt;(sip:[^>]+)>.*;isfocus(;|$)"/>
      <ereg search_in="body" check_it="true" assign_to="_,address"
            regexp="c=IN IP[46] ([^\r]+)"/>
      <ereg search_in="body" check_it="true" assign_to="_,speech_port"
            regexp="m=audio ([1-9][0-9]*) RTP/AVP [^\r]*\r\ni=speech"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="a=rtpmap:([0-9]+) AMR-WB/16000"/>
      <ereg search_in="body" check_it="true" assign_to="_,floor_port"
            regexp="m=application ([1-9][0-9]*) udp MCPTT"/>
      <log message="session=[$session] speech=[$address]:[$speech_port] floor=[$address]:[$floor_port]"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    PRACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$target]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 PRACK
    RAck: [$rseq] 1 INVITE
    Content-Length: 0
  ]]></send>

  <recv response="200"/>

  <recv request="UPDATE">
    <action>
      <ereg search_in="hdr" start_line="true" header="Resource-Priority:" assign_to="got_priority"
            regexp="[^ ]+"/>
      <strcmp variable="got_priority" variable2="priority" check_it="true"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="m=audio [1-9].*m=application [1-9]"/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP[local_ip_type] [local_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 97
    i=speech
    a=rtpmap:97 AMR-WB/16000/1
    m=application 6002 udp MCPTT
  ]]></send>

  <recv response="200" response_txn="invite">
    <action>
      <ereg search_in="msg" check_it_inverse="true" assign_to="_" regexp="\nWarning:"/>
    </action>
  </recv>

  <send ack_txn="invite"><![CDATA[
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
    CSeq: 3 BYE
    Content-Length: 0
  ]]></send>

  <recv response="200"/>

  <Reference variables="_"/>
</scenario>
