<?xml version="1.0" encoding="UTF-8"?>
<!--
  Rings without ever answering, and expects the invitation to be cancelled.
-->
<scenario name="member-rings">

  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" start_line="true" header="CSeq:" check_it="true" assign_to="cseq"
            regexp="[0-9]+"/>
      <ereg search_in="hdr" start_line="true" header="Via:" check_it="true" assign_to="via"
            regexp=".*"/>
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

  <recv request="CANCEL">
    <action>
      <!-- RFC 3261 9.1: the Via and the To of the INVITE, so no tag. -->
      <ereg search_in="hdr" start_line="true" header="Via:" check_it="true" assign_to="got_via"
            regexp=".*"/>
      <strcmp variable="got_via" variable2="via" check_it="true"/>
      <ereg search_in="msg" check_it_inverse="true" assign_to="_" regexp="\nTo:[^\r]*;tag="/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
    SIP/2.0 487 Request Terminated
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    CSeq: [$cseq] INVITE
    Content-Length: 0
  ]]></send>

  <recv request="ACK"/>

  <Reference variables="_"/>
</scenario>
