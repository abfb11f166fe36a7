<fmiModelDescription fmiVersion="2.0" modelName="heater" guid="heater">
  <CoSimulation modelIdentifier="heater" canHandleVariableCommunicationStepSize="true"
    canBeInstantiatedOnlyOncePerProcess="true"/>
  <TypeDefinitions><SimpleType name="Rise"><Real unit="K" relativeQuantity="true"/></SimpleType></TypeDefinitions>
  <DefaultExperiment stepSize="30"/>
  <ModelVariables>
    <ScalarVariable name="T" valueReference="0" initial="exact"><Real unit="K" start="300"/></ScalarVariable>
    <ScalarVariable name="u" valueReference="1" causality="input"><Real unit="K" start="300"/></ScalarVariable>
    <ScalarVariable name="y" valueReference="2" causality="output"><Real unit="K"/></ScalarVariable>
    <ScalarVariable name="rise" valueReference="3" causality="output"><Real unit="K" relativeQuantity="true"/></ScalarVariable>
    <ScalarVariable name="der(T)" valueReference="4"><Real derivative="1"/></ScalarVariable>
    <ScalarVariable name="der(rise)" valueReference="4"><Real derivative="4"/></ScalarVariable>
    <ScalarVariable name="typed" valueReference="3"><Real declaredType="Rise"/></ScalarVariable>
    <ScalarVariable name="fail" valueReference="5" causality="parameter" variability="fixed"><Real start="0"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="3"/><Unknown index="4"/></Outputs>
    <Derivatives><Unknown index="5"/></Derivatives>
  </ModelStructure>
</fmiModelDescription>
