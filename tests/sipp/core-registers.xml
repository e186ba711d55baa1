<?xml version="1.0" encoding="UTF-8"?>
<!--
  Reports a handset's registration as an S-CSCF does (TS 24.379 7.3.2).

  -set user     the user                              sip:bob@example.org
  -set port     where the core waits for requests     5062
  -set token    the access token                      bobs-token
-->
<scenario name="core-registers">
  <Global variables="user,port,token"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:bob@example.org"/></action>
  </nop>
  <nop condexec="port" condexec_inverse="true">
    <action><assignstr assign_to="port" value="5062"/></action>
  </nop>
  <nop condexec="token" condexec_inverse="true">
    <action><assignstr assign_to="token" value="bobs-token"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    REGISTER sip:participating@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:scscf.example.org>;tag=[pid]-[call_number]
    To: <[$user]>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <sip:[local_ip]:[$port];transport=[transport]>
    Expires: 600
    Content-Type: message/sip
    Content-Length: [len]

    REGISTER sip:example.org SIP/2.0
    Via: SIP/2.0/UDP ue.invalid;branch=z9hG4bK1
    Max-Forwards: 70
    From: <[$user]>;tag=1
    To: <[$user]>
    Call-ID: handset
    CSeq: 1 REGISTER
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-access-token type="Normal"><mcpttString>[$token]</mcpttString></mcptt-access-token>
      <mcptt-client-id type="Normal"><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" start_line="true" header="Expires:" check_it="true" assign_to="_"
            regexp="^ 600$"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
