<?xml version="1.0" encoding="UTF-8"?>
<!--
  Plays a server for a client. It checks alice's private call to bob, with privacy on both sides and manual
  commencement, lets it ring, accepts it, and waits for BYE. Its SDP names the ports 6100 and 6102.
-->
<scenario name="server-private">
  <recv request="INVITE">
    <action>
      <!-- TS 24.379 11.1.1.2.1.1 -->
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nContact: [^\r]*;\+g\.3gpp\.mcptt;\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nAccept-Contact: \*;\+g\.3gpp\.mcptt;require;explicit\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nAccept-Contact: \*;\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;;require;explicit\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nP-Preferred-Service: urn:urn-7:3gpp-service\.ims\.icsi\.mcptt\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="m=audio [1-9][0-9]* RTP/AVP [^\r]*\r\ni=speech"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="a=rtpmap:96 AMR-WB/16000"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="m=application [1-9][0-9]* udp MCPTT"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nPrivacy: id\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nAnswer-Mode: Manual\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;session-type[^>]*>(&lt;mcptt[A-Za-z]*>)?private&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="Content-Type: application/resource-lists\+xml\r.*&lt;entry uri=&quot;sip:bob@example.org&quot; [a-z]+:copyControl=&quot;to&quot; [a-z]+:anonymize=&quot;true&quot;"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 180 Ringing
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
      Content-Length: 0
    ]]>
  </send>

  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 1 IN IP[local_ip_type] [local_ip]
      s=-
      c=IN IP[local_ip_type] [local_ip]
      t=0 0
      m=audio 6100 RTP/AVP 96
      i=speech
      a=rtpmap:96 AMR-WB/16000
      m=application 6102 udp MCPTT
      a=fmtp:MCPTT mc_queueing;mc_priority=5
    ]]>
  </send>

  <recv request="ACK"/>

  <recv request="BYE">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="^BYE sip:session-1@"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>
  <Reference variables="_"/>
</scenario>
