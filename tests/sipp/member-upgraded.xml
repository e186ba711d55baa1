<?xml version="1.0" encoding="UTF-8"?>
<!--
  Accepts an ordinary call. Expects one re-INVITE that raises its priority and one that ends that
  (TS 24.379 6.3.3.1.6, 6.3.3.1.10, 6.3.3.1.15). Hangs up after the time given by -d.

  What the first re-INVITE must say:
  -set caller                    who raised the priority       sip:alice@example.org
  -set priority                  Resource-Priority             mcpttp.15
  -set emergency, alert, peril   an indicator, true or false   absent

  -set stay 1                    wait for the server's BYE instead of hanging up
-->
<scenario name="member-upgraded">
  <Global variables="caller,priority,emergency,alert,peril,stay"/>

  <!-- The defaults -->
  <nop condexec="caller" condexec_inverse="true">
    <action><assignstr assign_to="caller" value="sip:alice@example.org"/></action>
  </nop>
  <nop condexec="priority" condexec_inverse="true">
    <action><assignstr assign_to="priority" value="mcpttp.15"/></action>
  </nop>

  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="hdr" start_line="true" header="From:" check_it="true" assign_to="remote"
            regexp=".*"/>
      <ereg search_in="hdr" start_line="true" header="To:" check_it="true" assign_to="local"
            regexp=".*"/>
      <ereg search_in="body" check_it="true" assign_to="_,payload"
            regexp="a=rtpmap:([0-9]+) AMR-WB/16000"/>
      <ereg search_in="msg" check_it_inverse="true" assign_to="_" regexp="Resource-Priority|emergency-ind|imminentperil-ind"/>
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

  <recv request="ACK"/>

  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" start_line="true" header="Resource-Priority:" assign_to="got_priority"
            regexp="[^ ]+"/>
      <strcmp variable="got_priority" variable2="priority" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_caller"
            regexp="&lt;mcptt-calling-user-id[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_caller" variable2="caller" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_emergency"
            regexp="&lt;emergency-ind[^>]*>&lt;mcpttBoolean>([a-z]*)"/>
      <strcmp variable="got_emergency" variable2="emergency" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_alert"
            regexp="&lt;alert-ind[^>]*>&lt;mcpttBoolean>([a-z]*)"/>
      <strcmp variable="got_alert" variable2="alert" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_peril"
            regexp="&lt;imminentperil-ind[^>]*>&lt;mcpttBoolean>([a-z]*)"/>
      <strcmp variable="got_peril" variable2="peril" check_it="true"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="m=audio [1-9].*m=application [1-9]"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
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

  <recv request="ACK"/>

  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" start_line="true" header="Resource-Priority:" check_it="true" assign_to="_"
            regexp="^ mcpttp\.0$"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="&lt;emergency-ind[^>]*>&lt;mcpttBoolean>false&lt;"/>
      <ereg search_in="body" check_it_inverse="true" assign_to="_" regexp=">true&lt;"/>
      <!-- The end of an imminent peril is named too. -->
      <ereg search_in="body" assign_to="_,ended" regexp="&lt;imminentperil-ind[^>]*>&lt;mcpttBoolean>(false)"/>
      <assignstr assign_to="pair" value="[$peril]/[$ended]"/>
      <ereg search_in="var" variable="pair" check_it="true" assign_to="_" regexp="^(true/false|/)$"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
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

  <recv request="ACK" test="stay" next="stay"/>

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

  <recv response="200" next="end"/>

  <label id="stay"/>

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

  <label id="end"/>

  <Reference variables="_"/>
</scenario>
