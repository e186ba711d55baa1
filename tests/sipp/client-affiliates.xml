<?xml version="1.0" encoding="UTF-8"?>
<!--
  Affiliates to one group, and watches until its owner has confirmed that (TS 24.379 9.2.1).

  -set user     the user                              sip:bob@example.org
  -set group    the group                             sip:reserve@example.org
-->
<scenario name="client-affiliates">
  <Global variables="user,group"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:bob@example.org"/></action>
  </nop>
  <nop condexec="group" condexec_inverse="true">
    <action><assignstr assign_to="group" value="sip:reserve@example.org"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    PUBLISH sip:participating@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>
    Call-ID: [call_id]
    CSeq: 1 PUBLISH
    Event: presence
    Expires: 4294967295
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>[$user]</mcpttURI></mcptt-request-uri>
    </mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/pidf+xml

    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0"
              entity="[$user]">
      <tuple id="urn:uuid:00000000-0000-4000-8000-000000000001">
        <status><m:affiliation group="[$group]"/></status>
      </tuple>
    </presence>
    --part--
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" start_line="true" header="Expires:" check_it="true" assign_to="_"
            regexp="^ 4294967295$"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:participating@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>
    Call-ID: [call_id]
    CSeq: 2 SUBSCRIBE
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Event: presence
    Expires: 4294967295
    Accept: application/pidf+xml
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>[$user]</mcpttURI></mcptt-request-uri>
    </mcptt-Params></mcpttinfo>
  ]]></send>

  <recv response="200"/>

  <label id="watch"/>

  <recv request="NOTIFY" test="is_confirmed" next="confirmed">
    <action>
      <ereg search_in="body" check_it="true" assign_to="_,listed"
            regexp="affiliation group=&quot;([^&quot;]*)&quot;"/>
      <strcmp variable="listed" variable2="group" check_it="true"/>
      <ereg search_in="body" assign_to="is_confirmed"
            regexp="status=&quot;affiliated&quot;"/>
    </action>
  </recv>

  <send next="watch"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <label id="confirmed"/>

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
