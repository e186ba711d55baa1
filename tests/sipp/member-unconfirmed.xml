<?xml version="1.0" encoding="UTF-8"?>
<!--
  Sends a reliable 183, as a participating function does for a member who answers automatically.
  Expects PRACK (TS 24.379 10.1.1.4.1.1), then accepts and waits for BYE.
-->
<scenario name="member-unconfirmed">

  <recv request="INVITE">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nSupported:[^\r]*100rel"/>
      <ereg search_in="hdr" start_line="true" header="CSeq:" check_it="true" assign_to="cseq"
            regexp="[0-9]+"/>
      <ereg search_in="hdr" start_line="true" header="Via:" check_it="true" assign_to="via"
            regexp=".*"/>
      <ereg search_in="body" check_it="true" assign_to="_,payload"
            regexp="a=rtpmap:([0-9]+) AMR-WB/16000"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    SIP/2.0 183 Session Progress
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    [last_Record-Route:]
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Require: 100rel
    RSeq: 4711
    P-Answer-State: Unconfirmed
    Content-Length: 0
  ]]></send>

  <recv request="PRACK">
    <action>
      <ereg search_in="hdr" start_line="true" header="RAck:" check_it="true" assign_to="_,got_cseq"
            regexp="^ 4711 ([0-9]+) INVITE$"/>
      <strcmp variable="got_cseq" variable2="cseq" check_it="true"/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    Via:[$via]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    CSeq: [$cseq] INVITE
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    P-Answer-State: Confirmed
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP[local_ip_type] [local_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP [$payload]
    i=speech
    a=rtpmap:[$payload] AMR-WB/16000/1
    m=application 6002 udp MCPTT
  ]]></send>

  <recv request="ACK"/>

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
