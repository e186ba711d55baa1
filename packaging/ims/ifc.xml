<?xml version="1.0" encoding="UTF-8"?>
<!-- For the ServiceProfile of each MCPTT user in the HSS (TS 29.228 annex B and E). -->
<InitialFilterCriteria>
  <Priority>10</Priority>
  <TriggerPoint>
    <!-- Triggers of one group are joined by OR, and the groups by AND. -->
    <ConditionTypeCNF>1</ConditionTypeCNF>
    <!-- The user sends it, -->
    <SPT>
      <ConditionNegated>0</ConditionNegated>
      <Group>0</Group>
      <SessionCase>0</SessionCase>
    </SPT>
    <!-- it is no registration, -->
    <SPT>
      <ConditionNegated>1</ConditionNegated>
      <Group>1</Group>
      <Method>REGISTER</Method>
    </SPT>
    <!-- and it asks for the MCPTT service or goes to the PSI. -->
    <SPT>
      <ConditionNegated>0</ConditionNegated>
      <Group>2</Group>
      <SIPHeader>
        <Header>Accept-Contact</Header>
        <Content>.*icsi\.mcptt.*</Content>
      </SIPHeader>
    </SPT>
    <SPT>
      <ConditionNegated>0</ConditionNegated>
      <Group>2</Group>
      <RequestURI>sip:controlling@example\.org</RequestURI>
    </SPT>
  </TriggerPoint>
  <ApplicationServer>
    <ServerName>sip:127.0.0.1:5060</ServerName>
    <!-- If the server does not answer, the request fails. -->
    <DefaultHandling>1</DefaultHandling>
  </ApplicationServer>
</InitialFilterCriteria>
