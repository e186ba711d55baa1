<?xml version="1.0" encoding="UTF-8"?>
<!--
  Starts, joins or rejoins a group call, and hangs up after the time given by -d.

  -set user      who calls                                  sip:alice@example.org
  -set group     the group                                  sip:rescue@example.org
  -set type      prearranged or chat                        prearranged
  -set target    the PSI, or a session identity to rejoin   sip:controlling@example.org
  -set asserted  P-Asserted-Identity                        the user
  -set header    one more header line
  -set info      more elements for mcptt-info, such as indicators
  -set warning   the warning text that the 200 must have    none
  -set stay 1    wait for the server's BYE instead of hanging up
-->
<scenario name="caller">
  <Global variables="user,group,type,target,asserted,header,info,warning,stay"/>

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
  <nop condexec="asserted" condexec_inverse="true">
    <action><assignstr assign_to="asserted" value="[$user]"/></action>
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
    P-Asserted-Identity: <[$asserted]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Answer-Mode: Auto
    Supported: timer
    Session-Expires: 1800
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
    a=rtpmap:97 AMR-WB/16000/1
    m=application 6002 udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5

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

  <recv response="200" rrs="true">
    <action>
      <!-- TS 24.379 6.3.3.2.3.2 -->
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";\+g\.3gpp\.mcptt(;|$)"/>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;"/>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_,session"
            regexp="&lt;(sip:[^>]+)>.*;isfocus(;|$)"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Identity:" check_it="true" assign_to="_"
            regexp="&lt;sip:controlling@"/>
      <ereg search_in="hdr" start_line="true" header="Session-Expires:" check_it="true" assign_to="_"
            regexp="^ [0-9]+;refresher=uac$"/>
      <ereg search_in="hdr" start_line="true" header="Require:" check_it="true" assign_to="_"
            regexp="timer"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nSupported:[^\r]*[ ,]tdialog[,\r]"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nSupported:[^\r]*[ ,]norefersub[,\r]"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nSupported:[^\r]*[ ,]explicitsub[,\r]"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nSupported:[^\r]*[ ,]nosub[,\r]"/>
      <ereg search_in="hdr" start_line="true" header="Warning:" assign_to="_,got_warning"
            regexp="^ 399 [^ ]+ &quot;(.*)&quot;$"/>
      <strcmp variable="got_warning" variable2="warning" check_it="true"/>

      <!-- The SDP answer, TS 24.379 6.3.3.2.1 -->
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

  <send test="stay" next="stay"><![CDATA[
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

  <recv response="200" next="end"/>

  <!-- If TNG1 has expired, the caller is told of each member who comes or goes (TS 24.379 6.3.3.3). -->
  <label id="told"/>

  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <label id="stay"/>

  <recv request="MESSAGE" optional="true" next="told">
    <action>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="^group call proceeded without all required group members"/>
    </action>
  </recv>

  <recv request="BYE"/>

  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <label id="end"/>

  <Reference variables="_"/>
</scenario>
