<?xml version="1.0" encoding="UTF-8"?>
<!--
  Affiliates a member at the group's owner, or de-affiliates them (TS 24.379 9.2.2.3.3).

  -set expires 0             de-affiliate
  -set user, group, target   as in caller.xml
-->
<scenario name="affiliation-publish">
  <Global variables="user,group,target,expires"/>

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
  <nop condexec="expires" condexec_inverse="true">
    <action><assignstr assign_to="expires" value="4294967295"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    PUBLISH [$target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$target]>
    Call-ID: [call_id]
    CSeq: 1 PUBLISH
    P-Asserted-Identity: <[$user]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Event: presence
    Expires: [$expires]
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>[$group]</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>[$user]</mcpttURI></mcptt-calling-user-id>
      <mcptt-client-id type="Normal"><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/pidf+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0"
              entity="[$group]">
      <tuple id="[$user]"><status>
        <m:affiliation client="urn:uuid:00000000-0000-4000-8000-000000000001"/>
      </status></tuple>
      <m:p-id>sipp</m:p-id>
    </presence>
    --part--
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" start_line="true" header="Expires:" check_it="true" assign_to="got_expires"
            regexp="[0-9]+"/>
      <strcmp variable="got_expires" variable2="expires" check_it="true"/>
      <ereg search_in="hdr" start_line="true" header="SIP-ETag:" check_it="true" assign_to="_"
            regexp="[^ ]+"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
