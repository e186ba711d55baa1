<?xml version="1.0" encoding="UTF-8"?>
<!--
  Checks the invitation that private-caller.xml causes, rings, answers, and waits for BYE.

  -set user, caller   as in member.xml
-->
<scenario name="private-callee">
  <Global variables="user,caller"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:bob@example.org"/></action>
  </nop>
  <nop condexec="caller" condexec_inverse="true">
    <action><assignstr assign_to="caller" value="sip:alice@example.org"/></action>
  </nop>

  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";isfocus"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nAccept-Contact: \*;\+g\.3gpp\.mcptt;require;explicit\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nAccept-Contact: \*;\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;;require;explicit\r"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Service:" check_it="true" assign_to="_"
            regexp="^ urn:urn-7:3gpp-service\.ims\.icsi\.mcptt$"/>
      <ereg search_in="hdr" start_line="true" header="Answer-Mode:" check_it="true" assign_to="_"
            regexp="^ Manual$"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Identity:" check_it="true" assign_to="_,asserted"
            regexp="&lt;(.*)>"/>
      <strcmp variable="asserted" variable2="caller" check_it="true"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="&lt;session-type>private&lt;"/>
      <ereg search_in="body" assign_to="_,got_user"
            regexp="&lt;mcptt-request-uri[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_user" variable2="user" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_caller"
            regexp="&lt;mcptt-calling-user-id[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_caller" variable2="caller" check_it="true"/>
      <ereg search_in="body" check_it="true" assign_to="_,payload"
            regexp="a=rtpmap:([0-9]+) AMR-WB/16000"/>
      <ereg search_in="body" check_it_inverse="true" assign_to="_" regexp="m=application|mcptt-calling-group-id"/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    [last_Record-Route:]
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Content-Length: 0
  ]]></send>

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
