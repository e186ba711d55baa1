<?xml version="1.0" encoding="UTF-8"?>
<!--
  Follows the roster of a call that the user is in (TS 24.379 10.1.3.4, 6.3.3.4; RFC 4575).
  Expects two participants, then a third, then the end of the call.

  -set target        the session identity, as caller.xml and member.xml log it
  -set joiner        the third participant   sip:carol@example.org
  -set user, group   as in caller.xml
-->
<scenario name="conference">
  <Global variables="user,group,target,joiner"/>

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
  <nop condexec="joiner" condexec_inverse="true">
    <action><assignstr assign_to="joiner" value="sip:carol@example.org"/></action>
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
    Event: conference
    Accept: application/conference-info+xml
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

  <recv response="200">
    <action>
      <ereg search_in="hdr" start_line="true" header="Expires:" check_it="true" assign_to="_"
            regexp="^ [1-9][0-9]*$"/>
    </action>
  </recv>

  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" start_line="true" header="Event:" check_it="true" assign_to="_"
            regexp="^ conference"/>
      <ereg search_in="hdr" start_line="true" header="Subscription-State:" check_it="true" assign_to="_"
            regexp="^ active;expires=[1-9]"/>
      <ereg search_in="hdr" start_line="true" header="Expires:" check_it="true" assign_to="_"
            regexp="^ 3600$"/>
      <ereg search_in="hdr" start_line="true" header="P-Asserted-Identity:" check_it="true" assign_to="_"
            regexp="&lt;sip:controlling@"/>
      <ereg search_in="hdr" start_line="true" header="P-Preferred-Service:" check_it="true" assign_to="_"
            regexp="^ urn:urn-7:3gpp-service\.ims\.icsi\.mcptt$"/>
      <ereg search_in="body" assign_to="_,got_user"
            regexp="&lt;mcptt-request-uri[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_user" variable2="user" check_it="true"/>
      <ereg search_in="body" assign_to="_,got_group"
            regexp="&lt;mcptt-calling-group-id[^>]*>&lt;mcpttURI>([^&lt;]*)"/>
      <strcmp variable="got_group" variable2="group" check_it="true"/>
      <ereg search_in="body" check_it="true" assign_to="_,entity"
            regexp="Content-Type: application/conference-info\+xml\r.*&lt;conference-info [^>]*entity=&quot;([^&quot;]*)"/>
      <strcmp variable="entity" variable2="group" check_it="true"/>
      <ereg search_in="body" check_it="true" assign_to="_,first_version"
            regexp="&lt;conference-info [^>]*version=&quot;([0-9]+)"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="(&lt;user entity=&quot;[^>]+>&lt;endpoint entity=[^>]+>&lt;status>connected&lt;.*){2}"/>
      <ereg search_in="body" check_it_inverse="true" assign_to="_" regexp="(&lt;user .*){3}"/>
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
      <ereg search_in="hdr" start_line="true" header="Subscription-State:" check_it="true" assign_to="_"
            regexp="^ active"/>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="(&lt;status>connected&lt;.*){3}"/>
      <!-- A regexp cannot hold a variable, so the joiner is put first and referred back to. -->
      <ereg search_in="msg" regexp=".*" assign_to="message"/>
      <assignstr assign_to="text" value="[$joiner] [$message]"/>
      <ereg search_in="var" variable="text" check_it="true" assign_to="_"
            regexp="^([^ ]+) .*&lt;user entity=&quot;\1&quot;"/>
      <ereg search_in="body" check_it="true" assign_to="_,second_version"
            regexp="&lt;conference-info [^>]*version=&quot;([0-9]+)"/>
      <todouble assign_to="expected" variable="first_version"/>
      <add assign_to="expected" value="1"/>
      <todouble assign_to="version" variable="second_version"/>
      <test variable="version" compare="equal" variable2="expected" check_it="true"/>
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
      <ereg search_in="hdr" start_line="true" header="Subscription-State:" check_it="true" assign_to="_"
            regexp="^ terminated;reason=noresource$"/>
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
