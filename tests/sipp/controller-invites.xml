<?xml version="1.0" encoding="UTF-8"?>
<!--
  Invites a served user as another system's controlling function, and expects automatic
  commencement with a reliable 183 (TS 24.379 6.3.2.2.5.2).

  -set user     the user                              sip:bob@example.org
-->
<scenario name="controller-invites">
  <Global variables="user"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:bob@example.org"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    INVITE sip:participating@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:controlling@partner.example>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Asserted-Identity: <sip:controlling@partner.example>
    Require: 100rel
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
    a=fmtp:MCPTT mc_queueing
    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>prearranged</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>[$user]</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>sip:zoe@partner.example</mcpttURI></mcptt-calling-user-id>
      <mcptt-calling-group-id type="Normal"><mcpttURI>sip:police@partner.example</mcpttURI></mcptt-calling-group-id>
    </mcptt-Params></mcpttinfo>
    --part--
  ]]></send>

  <recv response="100" optional="true"/>

  <recv response="183" rrs="true">
    <action>
      <ereg search_in="hdr" start_line="true" header="P-Answer-State:" check_it="true" assign_to="_"
            regexp="Unconfirmed"/>
      <ereg search_in="hdr" start_line="true" header="RSeq:" check_it="true" assign_to="rseq"
            regexp="[0-9]+"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    PRACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:controlling@partner.example>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 PRACK
    RAck: [$rseq] 1 INVITE
    Content-Length: 0
  ]]></send>

  <recv response="200"/>

  <recv response="180" optional="true" next="rings">
    <action>
      <ereg search_in="hdr" start_line="true" header="RSeq:" check_it="true" assign_to="rseq"
            regexp="[0-9]+"/>
    </action>
  </recv>

  <recv response="200" next="answered">
    <action>
      <ereg search_in="hdr" start_line="true" header="P-Answer-State:" check_it="true" assign_to="_"
            regexp="Confirmed"/>
    </action>
  </recv>

  <label id="rings"/>

  <send retrans="500"><![CDATA[
    PRACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:controlling@partner.example>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 3 PRACK
    RAck: [$rseq] 1 INVITE
    Content-Length: 0
  ]]></send>

  <recv response="200"/>

  <recv response="200">
    <action>
      <ereg search_in="hdr" start_line="true" header="P-Answer-State:" check_it="true" assign_to="_"
            regexp="Confirmed"/>
    </action>
  </recv>

  <label id="answered"/>

  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:controlling@partner.example>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:controlling@partner.example>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 4 BYE
    Content-Length: 0
  ]]></send>

  <recv response="200"/>

  <Reference variables="_"/>
</scenario>
