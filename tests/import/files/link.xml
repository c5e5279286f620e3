<?xml version="1.0" encoding="UTF-8"?>
<net xmlns="http://timenet.tu-ilmenau.de/schema/eDSPN" id="0" netclass="eDSPN">
  <place id="0.0" initialMarking="1" type="node"><label id="0.0.0" text="Up" type="text"/></place>
  <place id="0.1" type="node"><label id="0.1.0" text="Down" type="text"/></place>
  <exponentialTransition delay="mttf" id="0.2" serverType="ExclusiveServer" type="node">
    <label id="0.2.0" text="Fail" type="text"/>
  </exponentialTransition>
  <deterministicTransition delay="mttr" id="0.3" preemptionPolicy="PRD" type="node">
    <label id="0.3.0" text="Repair" type="text"/>
  </deterministicTransition>
  <arc fromNode="0.0" id="0.4" toNode="0.2" type="connector"><inscription id="0.4.0" text="1"/></arc>
  <arc fromNode="0.2" id="0.5" toNode="0.1" type="connector"/>
  <arc fromNode="0.1" id="0.6" toNode="0.3" type="connector"/>
  <arc fromNode="0.3" id="0.7" toNode="0.0" type="connector"/>
  <measure expression="(#Up &gt;= 1)" id="0.8" name="available" result="" type="text"/>
  <measure expression="(#Up &gt; 0) * (6 / #Up)" id="0.9" name="income" result="" type="text"/>
  <measure expression="100 * P{#Down = 1 AND NOT #Up /= 0};" id="0.10" name="percent down" type="text"/>
  <definition expression="4.5" id="0.11" name="mttf" type="text"/>
  <definition expression="0.5" id="0.12" name="mttr" type="text"/>
</net>
