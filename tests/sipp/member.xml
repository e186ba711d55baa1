<?xml version="1.0" encoding="UTF-8"?>
<!--
  Checks an invitation to a group call, accepts it, and waits for BYE.

  What the INVITE must say:
  -set user       who is invited                  sip:bob@example.org
  -set caller     who invites                     sip:alice@example.org
  -set group      the group                       sip:rescue@example.org
  -set type       prearranged or chat             prearranged
  -set asserted   P-Asserted-Identity             the caller
  -set mode       Answer-Mode                     Auto
  -set priority   Resource-Priority               absent
  -set emergency, alert, peril, broadcast
                  an indicator, true or false     absent

  -set leave 1    hang up after the time given by -d
-->
<scenario name="member">
  <Global variables="user,caller,group,type,asserted,mode,priority,emergency,alert,peril,broadcast,leave"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:bob@example.org"/></action>
  </nop>
  <nop condexec="caller" condexec_inverse="true">
    <action><assignstr assign_to="caller" value="sip:alice@example.org"/></action>
  </nop>
  <nop condexec="group" condexec_inverse="true">
    <action><assignstr assign_to="group" value="sip:rescue@example.org"/></action>
  </nop>
  <nop condexec="type" condexec_inverse="true">
    <action><assignstr assign_to="type" value="prearranged"/></action>
  </nop>
  <nop condexec="asserted" condexec_inverse="true">
    <action><assignstr assign_to="asserted" value="[$caller]"/></action>
  </nop>
  <nop condexec="mode" condexec_inverse="true">
    <action><assignstr assign_to="mode" value="Auto"/></action>
  </nop>

  <recv request="INVITE" rrs="true">
    <action>
      <!-- Kept for our own BYE -->
      <ereg search_in="hdr" start_line="true" header="From:" check_it="true" assign_to="remote"
            regexp=".*"/>
      <ereg search_in="hdr" start_line="true" header="To:" check_it="true" assign_to="local"
            regexp=".*"/>

      <!-- The headers, TS 24.379 6.3.3.1.2 -->
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";\+g\.3gpp\.mcptt(;|$)"/>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;"/>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_,session"
            regexp="&lt;(sip:[^>]+)>.*;isfocus(;|$)"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nAccept-Contact: \*;\+g\.3gpp\.mcptt;require;explicit\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nAccept-Contact: \*;\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;;require;explicit\r"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Service:" check_it="true" assign_to="_"
            regexp="^ urn:urn-7:3gpp-service\.ims\.icsi\.mcptt$"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Identity:" check_it="true" assign_to="_,got_asserted"
            regexp="&lt;(.*)>"/>
      <strcmp variable="got_asserted" variable2="asserted" check_it="true"/>
      <ereg search_in="hdr" start_line="true" header="Referred-By:" check_it="true" assign_to="_,got_referrer"
            regexp="&lt;(.*)>"/>
      <strcmp variable="got_referrer" variable2="caller" check_it="true"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nSupported:[^\r]*timer"/>
      <ereg search_in="hdr" start_line="true" header="Session-Expires:" check_it="true" assign_to="_"
            regexp="^ [0-9]+$"/>
      <ereg search_in="hdr" start_line="true" header="Answer-Mode:" assign_to="got_mode"
            regexp="[^ ]+"/>
      <strcmp variable="got_mode" variable2="mode" check_it="true"/>
      <ereg search_in="hdr" start_line="true" header="Resource-Priority:" assign_to="got_priority"
            regexp="[^ ]+"/>
      <strcmp variable="got_priority" variable2="priority" check_it="true"/>
      <ereg search_in="msg" check_it_inverse="true" assign_to="_" regexp="\nPrivacy:"/>
      <ereg search_in="hdr" start_line="true" header="Content-Type:" check_it="true" assign_to="_"
            regexp="^ multipart/mixed;"/>

      <!-- The SDP offer, TS 24.379 6.3.3.1.1. SIPp does not look for one in a multipart body. -->
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="^--[^\r]+\r\nContent-Type: application/sdp\r"/>
      <ereg search_in="body" check_it="true" assign_to="_,address"
            regexp="c=IN IP[46] ([^\r]+)"/>
      <ereg search_in="body" check_it="true" assign_to="_,speech_port"
            regexp="m=audio ([1-9][0-9]*) RTP/AVP [^\r]*\r\ni=speech"/>
      <ereg search_in="body" check_it="true" assign_to="_,payload"
            regexp="a=rtpmap:([0-9]+) AMR-WB/16000"/>
      <ereg search_in="body" check_it="true" assign_to="_,floor_port"
            regexp="m=application ([1-9][0-9]*) udp MCPTT"/>
      <log message="session=[$session] speech=[$address]:[$speech_port] floor=[$address]:[$floor_port]"/>

      <!-- mcptt-info, TS 24.379 10.1.1.4.1.1 -->
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="Content-Type: application/vnd\.3gpp\.mcptt-info\+xml\r.*&lt;mcpttinfo xmlns=&quot;urn:3gpp:ns:mcpttInfo:1\.0&quot;"/>
      <ereg search_in="body" assign_to="_,got_type"
            regexp="&lt;session-type>([a-z]*)"/>
      <strcmp variable="got_type" variable2="type" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_user"
            regexp="&lt;mcptt-request-uri[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_user" variable2="user" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_caller"
            regexp="&lt;mcptt-calling-user-id[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_caller" variable2="caller" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_group"
            regexp="&lt;mcptt-calling-group-id[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_group" variable2="group" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_emergency"
            regexp="&lt;emergency-ind[^>]*>&lt;mcpttBoolean>([a-z]*)"/>
      <strcmp variable="got_emergency" variable2="emergency" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_alert"
            regexp="&lt;alert-ind[^>]*>&lt;mcpttBoolean>([a-z]*)"/>
      <strcmp variable="got_alert" variable2="alert" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_peril"
            regexp="&lt;imminentperil-ind[^>]*>&lt;mcpttBoolean>([a-z]*)"/>
      <strcmp variable="got_peril" variable2="peril" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_broadcast"
            regexp="&lt;broadcast-ind>([a-z]*)"/>
      <strcmp variable="got_broadcast" variable2="broadcast" check_it="true"/>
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
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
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

  <recv request="ACK" test="leave" next="leave"/>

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

  <label id="leave"/>

  <pause/>

  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From:[$local];tag=[pid]-[call_number]
    To:[$remote]
    Call-ID: [call_id]
    CSeq: 1 BYE
    Content-Length: 0
  ]]></send>

  <recv response="200"/>

  <label id="end"/>

  <Reference variables="_"/>
</scenario>
