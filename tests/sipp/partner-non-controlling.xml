<?xml version="1.0" encoding="UTF-8"?>
<!--
  The non-controlling function of sip:police@partner.example, in whose call someone talks. Checks the
  invitation to sip:incident@example.org (TS 24.379 10.1.1.4.1.2), says floor-taken, sends the talker's
  floor request in an INFO, and waits for BYE.
-->
<scenario name="partner-non-controlling">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="hdr" start_line="true" header="From:" check_it="true" assign_to="remote"
            regexp=".*"/>
      <ereg search_in="hdr" start_line="true" header="To:" check_it="true" assign_to="local"
            regexp=".*"/>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";isfocus(;|$)"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Identity:" check_it="true" assign_to="_"
            regexp="&lt;sip:controlling@example\.org>"/>
      <ereg search_in="hdr" start_line="true" header="Recv-Info:" check_it="true" assign_to="_"
            regexp="^ g\.3gpp\.mcptt-floor-request$"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="&lt;mcptt-request-uri[^>]*>&lt;mcpttURI>sip:police@partner\.example&lt;"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="&lt;mcptt-calling-group-id[^>]*>&lt;mcpttURI>sip:incident@example\.org&lt;"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="m=application [1-9][0-9]* udp MCPTT"/>
      <ereg search_in="body" check_it="true" assign_to="_,payload"
            regexp="a=rtpmap:([0-9]+) AMR-WB/16000"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    [last_Record-Route:]
    Contact: <sip:session@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    P-Asserted-Identity: <sip:ncf@partner.example>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP[local_ip_type] [local_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP [$payload]
    i=speech
    a=rtpmap:[$payload] AMR-WB/16000/1
    m=application 6002 udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=255

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <floor-state>floor-taken</floor-state>
    </mcptt-Params></mcpttinfo>
    --part--

  ]]></send>

  <recv request="ACK"/>

  <send retrans="500"><![CDATA[
    INFO [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From:[$local];tag=[pid]-[call_number]
    To:[$remote]
    Call-ID: [call_id]
    CSeq: 1 INFO
    Info-Package: g.3gpp.mcptt-floor-request
    Content-Disposition: Info-Package
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-calling-group-id type="Normal"><mcpttURI>sip:police@partner.example</mcpttURI></mcptt-calling-group-id>
    </mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/vnd.3gpp.mcptt-floor-request+xml

    <mcptt-floor-request xmlns="urn:3gpp:ns:mcpttFloorRequest:1.0">
      <floor-type>general</floor-type>
      <ssrc>305419896</ssrc>
      <floor-priority>5</floor-priority>
      <user-id>sip:pat@partner.example</user-id>
      <track-info>
        <queueing-capability>1</queueing-capability>
        <participant-type>first-responder</participant-type>
        <floor-participant-reference>7</floor-participant-reference>
      </track-info>
      <floor-indicator>33792</floor-indicator>
    </mcptt-floor-request>
    --part--

  ]]></send>

  <recv response="200"/>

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

  <Reference variables="_"/>
</scenario>
