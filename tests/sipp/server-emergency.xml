<?xml version="1.0" encoding="UTF-8"?>
<!--
  Plays a controlling function for a client that is its own participating function, such as an IWF.

  It checks alice's emergency call to the group fire, and grants it without the alert. It refuses her first
  cancellation, grants her second, and waits for BYE.
-->
<scenario name="server-emergency">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="hdr" start_line="true" header="From:" check_it="true" assign_to="remote" regexp=".*"/>
      <ereg search_in="hdr" start_line="true" header="To:" check_it="true" assign_to="local" regexp=".*"/>
      <!-- TR 24.883 110.1.1.2.1.1 -->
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
            regexp="\nSupported:[^\r]*timer"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nSession-Expires: [0-9]+\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nResource-Priority: mcpttp\.15\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="a=fmtp:MCPTT [^\r]*mc_implicit_request"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;session-type[^>]*>(&lt;mcptt[A-Za-z]*>)?prearranged&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;mcptt-request-uri[^>]*>(&lt;mcptt[A-Za-z]*>)?sip:fire@example.org&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;mcptt-calling-user-id[^>]*>(&lt;mcptt[A-Za-z]*>)?sip:alice@example.org&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;emergency-ind[^>]*>(&lt;mcptt[A-Za-z]*>)?true&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;alert-ind[^>]*>(&lt;mcptt[A-Za-z]*>)?true&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;associated-group-id[^>]*>(&lt;mcptt[A-Za-z]*>)?sip:north@example.org&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;mcptt-client-id[^>]*>(&lt;mcptt[A-Za-z]*>)?urn:uuid:[0-9a-f-]{36}&lt;"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=server[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
      Warning: 399 example.org "149 SIP INFO request pending"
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
      a=fmtp:MCPTT mc_queueing;mc_granted;mc_implicit_request
    ]]>
  </send>

  <recv request="ACK"/>

  <send retrans="500">
    <![CDATA[
      INFO [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From:[$local];tag=server[call_number]
      To:[$remote]
      Call-ID: [call_id]
      CSeq: 1 INFO
      Info-Package: g.3gpp.mcptt-info
      Content-Disposition: Info-Package
      Content-Type: application/vnd.3gpp.mcptt-info+xml
      Content-Length: [len]

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>
      <alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>
      </mcptt-Params></mcpttinfo>
    ]]>
  </send>

  <recv response="200"/>

  <recv request="INVITE">
    <action>
      <!-- TR 24.883 110.1.1.2.1.4 -->
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;emergency-ind[^>]*>(&lt;mcptt[A-Za-z]*>)?false&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;session-type[^>]*>(&lt;mcptt[A-Za-z]*>)?prearranged&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;mcptt-request-uri[^>]*>(&lt;mcptt[A-Za-z]*>)?sip:fire@example.org&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;mcptt-calling-user-id[^>]*>(&lt;mcptt[A-Za-z]*>)?sip:alice@example.org&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nResource-Priority: mcpttp\.0\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nContact: [^\r]*;\+g\.3gpp\.mcptt;\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="m=audio "/>
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 403 Forbidden
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Type: application/vnd.3gpp.mcptt-info+xml
      Content-Length: [len]

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>
      </mcptt-Params></mcpttinfo>
    ]]>
  </send>

  <recv request="ACK"/>

  <recv request="INVITE">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;emergency-ind[^>]*>(&lt;mcptt[A-Za-z]*>)?false&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;session-type[^>]*>(&lt;mcptt[A-Za-z]*>)?prearranged&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;mcptt-request-uri[^>]*>(&lt;mcptt[A-Za-z]*>)?sip:fire@example.org&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="&lt;mcptt-calling-user-id[^>]*>(&lt;mcptt[A-Za-z]*>)?sip:alice@example.org&lt;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nResource-Priority: mcpttp\.0\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nContact: [^\r]*;\+g\.3gpp\.mcptt;\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="m=audio "/>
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
      Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 2 IN IP[local_ip_type] [local_ip]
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
