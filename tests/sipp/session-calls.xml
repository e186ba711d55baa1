<?xml version="1.0" encoding="UTF-8"?>
<!--
  Sets up a pre-established session, calls by REFER, leaves after the time given by -d, and releases
  the session (TS 24.379 8, 11.1.1.2.2).

  -set user     the user                              sip:alice@example.org
  -set called   the group or the callee               sip:rescue@example.org
  -set type     prearranged, chat or private          prearranged
-->
<scenario name="session-calls">
  <Global variables="user,called,type"/>

  <!-- The defaults -->
  <nop condexec="user" condexec_inverse="true">
    <action><assignstr assign_to="user" value="sip:alice@example.org"/></action>
  </nop>
  <nop condexec="called" condexec_inverse="true">
    <action><assignstr assign_to="called" value="sip:rescue@example.org"/></action>
  </nop>
  <nop condexec="type" condexec_inverse="true">
    <action><assignstr assign_to="type" value="prearranged"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    INVITE sip:participating@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP[local_ip_type] [local_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 97
    i=speech
    a=rtpmap:97 AMR-WB/16000/1
    m=application 6002 udp MCPTT
    a=fmtp:MCPTT mc_queueing
  ]]></send>

  <recv response="100" optional="true"/>

  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="_,session"
            regexp="&lt;(sip:pre-established-[^>]*)>"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Identity:" check_it="true" assign_to="_"
            regexp="participating"/>
      <ereg search_in="hdr" start_line="true" header="To:" check_it="true" assign_to="_,tag"
            regexp=";tag=([^;]*)"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="m=application [1-9]"/>
    </action>
  </recv>

  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
    REFER [$session] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$session]>
    Call-ID: call///[call_id]
    CSeq: 1 REFER
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Target-Dialog: [call_id];local-tag=[pid]-[call_number];remote-tag=[$tag]
    Refer-Sub: false
    Supported: norefersub
    Require: multiple-refer
    Refer-To: <cid:list@ue>
    Content-ID: <list@ue>
    Content-Type: application/resource-lists+xml
    Content-Length: [len]

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
      <entry uri="[$called]?body=%3Cmcpttinfo%20xmlns%3D%22urn:3gpp:ns:mcpttInfo:1.0%22%3E%3Cmcptt-Params%3E%3Csession-type%3E[$type]%3C/session-type%3E%3C/mcptt-Params%3E%3C/mcpttinfo%3E"/>
    </list></resource-lists>
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" start_line="true" header="Refer-Sub:" check_it="true" assign_to="_"
            regexp="false"/>
    </action>
  </recv>

  <pause/>

  <!-- Connect has the session identity, but the session has only the one call. -->
  <send retrans="500"><![CDATA[
    REFER [$session] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$session]>
    Call-ID: leave///[call_id]
    CSeq: 1 REFER
    Contact: <sip:ue@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Target-Dialog: [call_id];local-tag=[pid]-[call_number];remote-tag=[$tag]
    Refer-Sub: false
    Supported: norefersub
    Refer-To: <[$called];method=BYE>
    Content-Length: 0
  ]]></send>

  <recv response="200"/>

  <!-- The tag of the last response is not that of the dialog. -->
  <send retrans="500"><![CDATA[
    BYE [$session] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <sip:participating@example.org>;tag=[$tag]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>

  <recv response="200"/>

  <Reference variables="_"/>
</scenario>
