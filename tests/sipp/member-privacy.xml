<?xml version="1.0" encoding="UTF-8"?>
<!--
  Accepts a call from someone who asked for privacy, fetches its roster, and hangs up. The caller's
  name must be in neither the INVITE nor the roster (TS 24.379 6.3.3.1.2, 6.3.3.4).

  -set hidden        the text that would give the caller away   alice
  -set user, group   as in member.xml
-->
<scenario name="member-privacy">
  <Global variables="user,group,hidden"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:bob@example.org"/></action>
  </nop>
  <nop condexec="group" condexec_inverse="true">
    <action><assignstr assign_to="group" value="sip:rescue@example.org"/></action>
  </nop>
  <nop condexec="hidden" condexec_inverse="true">
    <action><assignstr assign_to="hidden" value="alice"/></action>
  </nop>

  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="hdr" start_line="true" header="From:" check_it="true" assign_to="remote"
            regexp=".*"/>
      <ereg search_in="hdr" start_line="true" header="To:" check_it="true" assign_to="local"
            regexp=".*"/>
      <ereg search_in="body" check_it="true" assign_to="_,payload"
            regexp="a=rtpmap:([0-9]+) AMR-WB/16000"/>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_,target"
            regexp="&lt;(.*)>"/>
      <ereg search_in="hdr" start_line="true" header="Privacy:" check_it="true" assign_to="_"
            regexp="^ id$"/>
      <ereg search_in="body" check_it="true" assign_to="_,alias"
            regexp="&lt;mcptt-calling-user-id[^>]*>&lt;mcpttURI>([^&lt;]+)"/>
      <!-- A regexp cannot hold a variable, so the text is put first and referred back to. -->
      <ereg search_in="msg" regexp=".*" assign_to="message"/>
      <assignstr assign_to="text" value="[$hidden] [$message]"/>
      <ereg search_in="var" variable="text" check_it_inverse="true" assign_to="_"
            regexp="^([^ ]+) .*\1"/>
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

  <!-- A second dialog. SIPp gives this call whatever has the same Call-ID after the three slashes. -->
  <send retrans="500"><![CDATA[
    SUBSCRIBE [$target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$target]>
    Call-ID: roster///[call_id]
    CSeq: 1 SUBSCRIBE
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    P-Asserted-Identity: <[$user]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Event: conference
    Accept: application/conference-info+xml
    Expires: 0
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <?xml version="1.0" encoding="UTF-8"?>
    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>[$group]</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>[$user]</mcpttURI></mcptt-calling-user-id>
      <mcptt-client-id type="Normal"><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
  ]]></send>

  <recv response="200"/>

  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" start_line="true" header="Subscription-State:" check_it="true" assign_to="_"
            regexp="^ terminated"/>
      <ereg search_in="msg" regexp=".*" assign_to="message"/>
      <assignstr assign_to="text" value="[$hidden] [$message]"/>
      <ereg search_in="var" variable="text" check_it_inverse="true" assign_to="_"
            regexp="^([^ ]+) .*\1"/>
      <!-- The anonymous ID is the same as in the INVITE. -->
      <ereg search_in="msg" regexp=".*" assign_to="message"/>
      <assignstr assign_to="text" value="[$alias] [$message]"/>
      <ereg search_in="var" variable="text" check_it="true" assign_to="_"
            regexp="^([^ ]+) .*&lt;user entity=&quot;\1&quot;"/>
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

  <Reference variables="_"/>
</scenario>
