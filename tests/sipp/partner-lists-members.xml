<?xml version="1.0" encoding="UTF-8"?>
<!--
  The non-controlling function of sip:police@partner.example. It will not invite its members, and
  lists sip:bob@example.org in a 403 with warning 128 (RFC 5318).
-->
<scenario name="partner-lists-members">
  <recv request="INVITE">
    <action>
      <ereg search_in="body" check_it="true" assign_to="_"
            regexp="&lt;mcptt-request-uri[^>]*>&lt;mcpttURI>sip:police@partner\.example&lt;"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    SIP/2.0 403 Forbidden
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Warning: 399 partner.example "128 isfocus already assigned"
    P-Refused-URI-List: <sip:police@partner.example>;members="cid:members@partner.example"
    Content-Type: application/resource-lists+xml
    Content-Disposition: uri-list
    Content-ID: <members@partner.example>
    Content-Length: [len]

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
      <list><entry uri="sip:bob@example.org"/></list>
    </resource-lists>

  ]]></send>

  <recv request="ACK"/>

  <Reference variables="_"/>
</scenario>
