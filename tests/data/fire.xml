<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service"
       xmlns:rl="urn:ietf:params:xml:ns:resource-lists"
       xmlns:cp="urn:ietf:params:xml:ns:common-policy"
       xmlns:gi="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="sip:fire@example.org">
    <display-name>Brigade de Genève</display-name>
    <list>
      <entry uri="sip:alice@example.org">
        <rl:display-name>Alice Müller</rl:display-name>
        <gi:user-priority>200</gi:user-priority>
      </entry>
      <entry uri="sip:bob@example.org">
        <gi:on-network-required/>
        <gi:on-network-affiliation-to-group-required/>
      </entry>
      <entry uri="sip:zoé@example.net"><gi:on-network-recvonly/></entry>
    </list>
    <cp:ruleset>
      <cp:rule id="everyone">
        <cp:conditions><is-list-member/></cp:conditions>
        <cp:actions>
          <join-handling>true</join-handling>
          <gi:on-network-allow-conference-state>true</gi:on-network-allow-conference-state>
          <gi:allow-MCPTT-emergency-alert>true</gi:allow-MCPTT-emergency-alert>
        </cp:actions>
      </cp:rule>
      <cp:rule id="crew">
        <cp:conditions><cp:identity><cp:many domain="example.org"/></cp:identity></cp:conditions>
        <cp:actions>
          <allow-initiate-conference>true</allow-initiate-conference>
          <gi:allow-MCPTT-emergency-call>true</gi:allow-MCPTT-emergency-call>
          <gi:allow-imminent-peril-call>true</gi:allow-imminent-peril-call>
        </cp:actions>
      </cp:rule>
    </cp:ruleset>
    <gi:on-network-invite-members>true</gi:on-network-invite-members>
    <gi:on-network-max-participant-count>12</gi:on-network-max-participant-count>
    <gi:on-network-minimum-number-to-start>1</gi:on-network-minimum-number-to-start>
    <gi:on-network-minimum-number-of-affiliated-members>2</gi:on-network-minimum-number-of-affiliated-members>
    <gi:on-network-timeout-for-acknowledgement-of-required-members>PT25S</gi:on-network-timeout-for-acknowledgement-of-required-members>
    <gi:on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members>abandon</gi:on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members>
    <gi:on-network-maximum-duration>PT2H</gi:on-network-maximum-duration>
    <gi:on-network-hang-timer>PT45S</gi:on-network-hang-timer>
    <gi:preferred-voice-encodings><gi:encoding name="AMR-WB"/><gi:encoding name="PCMA"/></gi:preferred-voice-encodings>
    <gi:mcptt-on-network-audio-cut-in>true</gi:mcptt-on-network-audio-cut-in>
    <gi:protect-media>false</gi:protect-media>
    <gi:protect-floor-control-signalling>false</gi:protect-floor-control-signalling>
  </list-service>
</group>
