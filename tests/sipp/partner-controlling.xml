<?xml version="1.0" encoding="UTF-8"?>
<!--
  The controlling function of sip:joint@partner.example. It invites sip:rescue@example.org at the
  non-controlling function (TS 24.379 10.1.1.5.2), and hangs up after the time given by -d.

  -set psi      who it is                                        sip:controlling@partner.example
  -set stay 1   wait for BYE instead
  -set list 1   expect 403 with warning 128, and Alice and Bob in its list
-->
<scenario name="partner-controlling">
  <Global variables="psi,list,stay"/>

  <nop condexec="psi" condexec_inverse="true">
    <action><assignstr assign_to="psi" value="sip:controlling@partner.example"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    INVITE sip:ncf@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]
    Max-Forwards: 70
    From: <[$psi]>;tag=[pid]-[call_number]
    To: <sip:ncf@example.org>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:session@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Asserted-Identity: <[$psi]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Recv-Info: g.3gpp.mcptt-floor-request
    Answer-Mode: Auto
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
    a=fmtp:MCPTT mc_queueing;mc_priority=255

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>prearranged</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:rescue@example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>sip:pat@partner.example</mcpttURI></mcptt-calling-user-id>
      <mcptt-calling-group-id type="Normal"><mcpttURI>sip:joint@partner.example</mcpttURI></mcptt-calling-group-id>
    </mcptt-Params></mcpttinfo>
    --part--

  ]]></send>

  <recv response="100" test="list" next="refused"/>

  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";isfocus(;|$)"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Identity:" check_it="true" assign_to="_"
            regexp="&lt;sip:ncf@example\.org>"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="m=application [1-9][0-9]* udp MCPTT"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="&lt;floor-state>floor-idle&lt;"/>
    </action>
  </recv>

  <send test="stay" next="stay"><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$psi]>;tag=[pid]-[call_number]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    [routes]
    Content-Length: 0

  ]]></send>

  <pause/>

  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$psi]>;tag=[pid]-[call_number]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 2 BYE
    [routes]
    Content-Length: 0

  ]]></send>

  <recv response="200" next="end"/>

  <label id="stay"/>
  <recv request="BYE"/>

  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>

  <label id="refused"/>
  <recv response="403">
    <action>
      <ereg search_in="hdr" start_line="true" header="Warning:" check_it="true" assign_to="_"
            regexp="&quot;128 "/>
      <ereg search_in="hdr" start_line="true" header="P-Refused-URI-List:" check_it="true" assign_to="_"
            regexp="sip:rescue@example\.org.*;members="/>
      <ereg search_in="hdr" start_line="true" header="Content-Type:" check_it="true" assign_to="_"
            regexp="application/resource-lists\+xml"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="uri=&quot;sip:alice@.*uri=&quot;sip:bob@"/>
    </action>
  </recv>

  <send><![CDATA[
    ACK sip:ncf@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]
    Max-Forwards: 70
    From: <[$psi]>;tag=[pid]-[call_number]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <label id="end"/>
  <Reference variables="_"/>
</scenario>
