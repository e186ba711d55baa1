<?xml version="1.0" encoding="UTF-8"?>
<!--
  Plays a participating function for alice's client. Each Call-ID takes the branch of its first request, so -m counts
  those: a registration with the password "secret", a PUBLISH of settings or of affiliations, a subscription to the
  affiliations, a pre-established session, and the REFER for a private call to bob, which is refused.
-->
<scenario name="server-participating">
  <recv request="PUBLISH" optional="true" next="published">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nExpires: 4294967295\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nEvent: (poc-settings\r.*&lt;answer-mode>automatic&lt;|presence\r.*affiliation group=&quot;sip:fire@example.org&quot;)"/>
    </action>
  </recv>

  <recv request="SUBSCRIBE" optional="true" next="subscribed" rrs="true">
    <action>
      <ereg search_in="hdr" start_line="true" header="From:" check_it="true" assign_to="remote" regexp=".*"/>
      <ereg search_in="hdr" start_line="true" header="To:" check_it="true" assign_to="local" regexp=".*"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nEvent: presence\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nAccept: application/pidf\+xml\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;mcptt-request-uri[^>]*>(&lt;mcptt[A-Za-z]*>)?sip:alice@example.org&lt;"/>
      <ereg search_in="body" check_it="true" assign_to="client" regexp="urn:uuid:[0-9a-f-]{36}"/>
    </action>
  </recv>

  <recv request="INVITE" optional="true" next="invited">
    <action>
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
      <ereg search_in="msg" check_it_inverse="true" assign_to="_"
            regexp="P-Asserted-Identity"/>
    </action>
  </recv>

  <recv request="REFER" optional="true" next="referred">
    <action>
      <!-- TS 24.379 11.1.1.2.2.1 -->
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="^REFER sip:pre-1@"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nRefer-Sub: false\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nSupported: norefersub\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nRequire: multiple-refer\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nRefer-To: &lt;cid:"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nTarget-Dialog: [^;]+;local-tag=server[0-9]+;remote-tag=[0-9a-f]+\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nContent-Type: application/resource-lists\+xml\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="uri=&quot;sip:bob@example.org\?Answer-Mode=Auto&amp;.*body=.*session-type%3Eprivate%3C"/>
    </action>
  </recv>

  <recv request="REGISTER">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="^REGISTER sip:example.org "/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nContact: [^\r]*;\+g\.3gpp\.mcptt;\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;mcptt-client-id[^>]*>(&lt;mcptt[A-Za-z]*>)?urn:uuid:[0-9a-f-]{36}&lt;"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 401 Unauthorized
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      WWW-Authenticate: Digest realm="example.org", nonce="4b61", qop="auth", algorithm=MD5
      Content-Length: 0
    ]]>
  </send>

  <recv request="REGISTER">
    <action>
      <verifyauth assign_to="proved" username="alice" password="secret"/>
    </action>
  </recv>

  <nop test="proved" next="registered"/>

  <send next="end">
    <![CDATA[
      SIP/2.0 403 Forbidden
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>

  <label id="registered"/>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      [last_Contact:];expires=600
      Content-Length: 0
    ]]>
  </send>

  <recv request="REGISTER">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nExpires: 0\r"/>
    </action>
  </recv>

  <send next="end">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>

  <label id="published"/>
  <send next="end">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      SIP-ETag: e[call_number]
      Expires: 4294967295
      Content-Length: 0
    ]]>
  </send>

  <label id="subscribed"/>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:pre-1@[local_ip]:[local_port]>
      Expires: 4294967295
      Content-Length: 0
    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      NOTIFY [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From:[$local];tag=server[call_number]
      To:[$remote]
      Call-ID: [call_id]
      CSeq: 1 NOTIFY
      Contact: <sip:pre-1@[local_ip]:[local_port]>
      Event: presence
      Subscription-State: active
      Content-Type: application/pidf+xml
      Content-Length: [len]

      <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:alice@example.org">
      <tuple id="[$client]"><status>
      </status></tuple></presence>
    ]]>
  </send>

  <recv response="200"/>

  <!-- The client now knows what it has, and publishes. -->
  <send retrans="500">
    <![CDATA[
      NOTIFY [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From:[$local];tag=server[call_number]
      To:[$remote]
      Call-ID: [call_id]
      CSeq: 2 NOTIFY
      Contact: <sip:pre-1@[local_ip]:[local_port]>
      Event: presence
      Subscription-State: active
      Content-Type: application/pidf+xml
      Content-Length: [len]

      <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:alice@example.org">
      <tuple id="[$client]"><status>
      <m:affiliation group="sip:fire@example.org" status="affiliated"/>
      </status></tuple></presence>
    ]]>
  </send>

  <recv response="200"/>

  <recv request="SUBSCRIBE">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nExpires: 0\r"/>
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
      Expires: 0
      Content-Length: 0
    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      NOTIFY [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From:[$local];tag=server[call_number]
      To:[$remote]
      Call-ID: [call_id]
      CSeq: 3 NOTIFY
      Contact: <sip:pre-1@[local_ip]:[local_port]>
      Event: presence
      Subscription-State: terminated;reason=timeout
      Content-Length: 0
    ]]>
  </send>

  <recv response="200" next="end"/>

  <label id="invited"/>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:pre-1@[local_ip]:[local_port]>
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
      a=fmtp:MCPTT mc_queueing
    ]]>
  </send>

  <recv request="ACK"/>

  <recv request="BYE"/>

  <send next="end">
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

  <label id="referred"/>
  <send>
    <![CDATA[
      SIP/2.0 403 Forbidden
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Warning: 399 example.org "107 user not authorised to make private calls"
      Content-Length: 0
    ]]>
  </send>

  <label id="end"/>
  <nop/>
  <Reference variables="_"/>
</scenario>
