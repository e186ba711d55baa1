<?xml version="1.0" encoding="UTF-8"?>
<!--
  Checks the MESSAGE that tells a member of an alert (TS 24.379 6.3.3.1.11, 6.3.3.1.12), or the
  receipt for its sender (6.3.3.1.20).

  What it must say:
  -set user      who is told                         sip:bob@example.org
  -set caller    whose alert it is                   sip:alice@example.org
  -set group     the group                           sip:rescue@example.org
  -set alert     true if raised, false if cancelled  true
  -set report    the ReportID in the location body   no such body
  -set receipt   alert-ind-rcvd, true in a receipt   absent
  -set client    the client ID that a receipt echoes absent
-->
<scenario name="alerted">
  <Global variables="user,caller,group,alert,report,receipt,client"/>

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
  <nop condexec="alert" condexec_inverse="true">
    <action><assignstr assign_to="alert" value="true"/></action>
  </nop>

  <recv request="MESSAGE">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nAccept-Contact: \*;\+g\.3gpp\.mcptt;require;explicit\r"/>
      <ereg search_in="msg" check_it="true" assign_to="_"
            regexp="\nAccept-Contact: \*;\+g\.3gpp\.icsi-ref=&quot;urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt&quot;;require;explicit\r"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Service:" check_it="true" assign_to="_"
            regexp="^ urn:urn-7:3gpp-service\.ims\.icsi\.mcptt$"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Identity:" check_it="true" assign_to="_"
            regexp="&lt;sip:controlling@"/>
      <ereg search_in="body" assign_to="_,got_user"
            regexp="&lt;mcptt-request-uri[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_user" variable2="user" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_caller"
            regexp="&lt;mcptt-calling-user-id[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_caller" variable2="caller" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_group"
            regexp="&lt;mcptt-calling-group-id[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_group" variable2="group" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_alert"
            regexp="&lt;alert-ind[^>]*>&lt;mcpttBoolean>([a-z]*)"/>
      <strcmp variable="got_alert" variable2="alert" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_receipt"
            regexp="&lt;alert-ind-rcvd[^>]*>&lt;mcpttBoolean>([a-z]*)"/>
      <strcmp variable="got_receipt" variable2="receipt" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_client"
            regexp="&lt;mcptt-client-id[^>]*>&lt;mcpttString>([^&lt;]*)"/>
      <strcmp variable="got_client" variable2="client" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_report"
            regexp="mcptt-location-info\+xml\r.*ReportID=&quot;([^&quot;]*)"/>
      <strcmp variable="got_report" variable2="report" check_it="true"/>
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

  <Reference variables="_"/>
</scenario>
