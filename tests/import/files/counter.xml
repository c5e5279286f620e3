<?xml version="1.0" encoding="UTF-8"?>
<pnml>
  <net id="Counter" type="P/T net">
    <token id="Default" red="0" green="0" blue="0"/>
    <definition name="Ankunft" expression="2"/>
    <place id="P0">
      <name><value>Gäste im Café</value></name>
      <initialMarking><value>Default,0</value></initialMarking>
      <capacity><value>2</value></capacity>
    </place>
    <transition id="T0">
      <name><value>arrive</value></name>
      <rate><value>2</value></rate>
      <timed><value>true</value></timed>
      <toolspecific tool="PIPE" version="2.5" rateDefinition="Ankunft"/>
    </transition>
    <transition id="T1">
      <name><value>leave</value></name>
      <rate><value>#(P0) / cap(P0)</value></rate>
      <timed><value>true</value></timed>
      <infiniteServer><value>false</value></infiniteServer>
    </transition>
    <arc id="T0 to P0" source="T0" target="P0"><inscription><value>Default,1</value></inscription></arc>
    <arc id="P0 to T1" source="P0" target="T1"><type value="normal"/></arc>
  </net>
</pnml>
