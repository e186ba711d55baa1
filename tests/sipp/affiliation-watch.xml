<?xml version="1.0" encoding="UTF-8"?>
<!--
  Follows a member who is not affiliated, then is, and then is not (TS 24.379 9.2.2.3.4, 9.2.2.3.5).
  Run affiliation-publish.xml twice beside it.

  -set user, group, target   as in caller.xml
-->
<scenario name="affiliation-watch">
  <Global variables="user,group,target"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:alice@example.org"/></action>
  </nop>
  <nop condexec="group" condexec_inverse="true">
    <action><assignstr assign_to="group" value="sip:rescue@example.org"/></action>
  </nop>
  <nop condexec="target" condexec_inverse="true">
    <action><assignstr assign_to="target" value="sip:controlling@example.org"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    SUBSCRIBE [$target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$target]>
    Call-ID: [call_id]
    CSeq: 1 SUBSCRIBE
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    P-Asserted-Identity: <[$user]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Event: presence
    Accept: application/pidf+xml
    Expires: 4294967295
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
      <ereg search_in="hdr" start_line="true" header="Event:" check_it="true" assign_to="_"
            regexp="^ presence"/>
      <ereg search_in="hdr" start_line="true" header="Subscription-State:" check_it="true" assign_to="_"
            regexp="^ active"/>
      <ereg search_in="hdr" start_line="true" header="Content-Type:" check_it="true" assign_to="_"
            regexp="^ application/pidf\+xml"/>
      <ereg search_in="body" assign_to="_,got_group"
            regexp="&lt;presence [^>]*entity=&quot;([^&quot;]*)"/>
      <strcmp variable="got_group" variable2="group" check_it="true"/>
      <ereg search_in="body" check_it_inverse="true" assign_to="_" regexp="affiliation "/>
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

  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" assign_to="_,got_user"
            regexp="&lt;tuple id=&quot;([^&quot;]*)"/>
      <strcmp variable="got_user" variable2="user" check_it="true"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="affiliation client=&quot;urn:uuid:00000000-0000-4000-8000-000000000001&quot; expires=&quot;[0-9]{4}-"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="p-id>sipp&lt;"/>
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

  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" check_it_inverse="true" assign_to="_" regexp="affiliation "/>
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

  <Reference variables="_"/>
</scenario>
