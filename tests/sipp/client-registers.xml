<?xml version="1.0" encoding="UTF-8"?>
<!--
  Registers from a trusted address, and publishes its token and its answer mode (TS 24.379 7.3.3).

  -set user     the user                              sip:bob@example.org
  -set port     where the user waits for requests     5072
  -set token    the access token                      bobs-token
  -set mode     automatic or manual                   automatic
-->
<scenario name="client-registers">
  <Global variables="user,port,token,mode"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:bob@example.org"/></action>
  </nop>
  <nop condexec="port" condexec_inverse="true">
    <action><assignstr assign_to="port" value="5072"/></action>
  </nop>
  <nop condexec="token" condexec_inverse="true">
    <action><assignstr assign_to="token" value="bobs-token"/></action>
  </nop>
  <nop condexec="mode" condexec_inverse="true">
    <action><assignstr assign_to="mode" value="automatic"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    REGISTER sip:example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$user]>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <sip:ue@[local_ip]:[$port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Expires: 600
    Content-Length: 0
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_"
            regexp=";expires=600$"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    PUBLISH sip:participating@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>
    Call-ID: [call_id]
    CSeq: 2 PUBLISH
    Event: poc-settings
    Expires: 4294967295
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-access-token type="Normal"><mcpttString>[$token]</mcpttString></mcptt-access-token>
      <mcptt-client-id type="Normal"><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/poc-settings+xml

    <poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">
      <entity id="urn:uuid:00000000-0000-4000-8000-000000000001">
        <am-settings><answer-mode>[$mode]</answer-mode></am-settings>
      </entity>
    </poc-settings>
    --part--
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" start_line="true" header="SIP-ETag:" check_it="true" assign_to="_"
            regexp="[^ ]+"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
