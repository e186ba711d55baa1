<?xml version="1.0" encoding="UTF-8"?>
<!--
  Raises or cancels an emergency alert (TS 24.379 12.1.3). The receipt is a request of its own to
  the user's contact, so run alerted.xml there, and this scenario on another port.

  -set alert                 true to raise, false to cancel   true
  -set user, group, target   as in caller.xml
-->
<scenario name="alert">
  <Global variables="user,group,target,alert"/>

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
  <nop condexec="alert" condexec_inverse="true">
    <action><assignstr assign_to="alert" value="true"/></action>
  </nop>

  <send retrans="500"><![CDATA[
    MESSAGE [$target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[$user]>;tag=[pid]-[call_number]
    To: <[$target]>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Asserted-Identity: <[$user]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>[$group]</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>[$user]</mcpttURI></mcptt-calling-user-id>
      <alert-ind type="Normal"><mcpttBoolean>[$alert]</mcpttBoolean></alert-ind>
      <mcptt-client-id type="Normal"><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/vnd.3gpp.mcptt-location-info+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">
      <Report ReportID="sipp" ReportType="Emergency"><CurrentLocation/></Report>
    </location-info>
    --part--
  ]]></send>

  <recv response="200"/>
</scenario>
