<?xml version="1.0" encoding="UTF-8"?>
<!--
  Plays a server that calls alice's client, whose address SIPp is given.

  Its first INVITE lacks isfocus, and must get 403 with warning 104. The second is bob's private call with manual
  commencement, which must ring and then be answered. It raises and cancels an emergency in that call, and ends it.
-->
<scenario name="server-invites">
  <send retrans="500">
    <![CDATA[
      INVITE sip:alice@[remote_ip]:[remote_port] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:controlling@example.org>;tag=server[call_number]
      To: <sip:alice@example.org>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
      Content-Type: multipart/mixed;boundary=b
      Content-Length: [len]

      --b
      Content-Type: application/sdp

      v=0
      o=- 1 1 IN IP[local_ip_type] [local_ip]
      s=-
      c=IN IP[local_ip_type] [local_ip]
      t=0 0
      m=audio 6100 RTP/AVP 96
      i=speech
      a=rtpmap:96 AMR-WB/16000
      m=application 6102 udp MCPTT
      a=fmtp:MCPTT mc_queueing
      --b
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>private</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:alice@example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>sip:bob@example.org</mcpttURI></mcptt-calling-user-id>
      </mcptt-Params></mcpttinfo>
      --b--
    ]]>
  </send>

  <recv response="403">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nWarning: 399 [^ ]+ &quot;104 isfocus not assigned&quot;\r"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      ACK sip:alice@[remote_ip]:[remote_port] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch-2]
      Max-Forwards: 70
      From: <sip:controlling@example.org>;tag=server[call_number]
      [last_To:]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0
    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      INVITE sip:alice@[remote_ip]:[remote_port] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:controlling@example.org>;tag=server[call_number]
      To: <sip:alice@example.org>
      Call-ID: [call_id]
      CSeq: 2 INVITE
      Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
      Answer-Mode: Manual
      Supported: timer
      Session-Expires: 1800
      Content-Type: multipart/mixed;boundary=b
      Content-Length: [len]

      --b
      Content-Type: application/sdp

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
      --b
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>private</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:alice@example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>sip:bob@example.org</mcpttURI></mcptt-calling-user-id>
      </mcptt-Params></mcpttinfo>
      --b--
    ]]>
  </send>

  <recv response="180">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nContact: [^\r]*;\+g\.3gpp\.mcptt;\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;"/>
    </action>
  </recv>

  <recv response="200" rrs="true">
    <action>
      <!-- TS 24.379 6.2.3, 6.2.2 -->
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nContact: [^\r]*;\+g\.3gpp\.mcptt;\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nRequire: timer\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nSession-Expires: 1800;refresher=uas\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="a=fmtp:MCPTT mc_queueing;mc_priority=5\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="m=audio [1-9][0-9]* RTP/AVP [^\r]*\r\ni=speech"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="a=rtpmap:96 AMR-WB/16000"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="m=application [1-9][0-9]* udp MCPTT"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:controlling@example.org>;tag=server[call_number]
      To: <sip:alice@example.org>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 2 ACK
      Content-Length: 0
    ]]>
  </send>

  <!-- TR 24.883 111.1.1.2.1.3 -->
  <send retrans="500">
    <![CDATA[
      INVITE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:controlling@example.org>;tag=server[call_number]
      To: <sip:alice@example.org>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 3 INVITE
      Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
      Content-Type: multipart/mixed;boundary=b
      Content-Length: [len]

      --b
      Content-Type: application/sdp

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
      --b
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>private</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:alice@example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>sip:bob@example.org</mcpttURI></mcptt-calling-user-id>
      <emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>
      <alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>
      </mcptt-Params></mcpttinfo>
      --b--
    ]]>
  </send>

  <recv response="200">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="m=audio [1-9][0-9]* RTP/AVP [^\r]*\r\ni=speech"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="a=rtpmap:96 AMR-WB/16000"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="m=application [1-9][0-9]* udp MCPTT"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:controlling@example.org>;tag=server[call_number]
      To: <sip:alice@example.org>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 3 ACK
      Content-Length: 0
    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      INVITE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:controlling@example.org>;tag=server[call_number]
      To: <sip:alice@example.org>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 4 INVITE
      Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
      Content-Type: multipart/mixed;boundary=b
      Content-Length: [len]

      --b
      Content-Type: application/sdp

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
      --b
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>private</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:alice@example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>sip:bob@example.org</mcpttURI></mcptt-calling-user-id>
      <emergency-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></emergency-ind>
      </mcptt-Params></mcpttinfo>
      --b--
    ]]>
  </send>

  <recv response="200">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="m=audio [1-9][0-9]* RTP/AVP [^\r]*\r\ni=speech"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="a=rtpmap:96 AMR-WB/16000"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="m=application [1-9][0-9]* udp MCPTT"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:controlling@example.org>;tag=server[call_number]
      To: <sip:alice@example.org>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 4 ACK
      Content-Length: 0
    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:controlling@example.org>;tag=server[call_number]
      To: <sip:alice@example.org>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 5 BYE
      Content-Length: 0
    ]]>
  </send>

  <recv response="200"/>
  <Reference variables="_"/>
</scenario>
