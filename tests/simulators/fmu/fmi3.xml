<fmiModelDescription fmiVersion="3.0" modelName="heater" instantiationToken="heater">
  <CoSimulation modelIdentifier="heater" canHandleVariableCommunicationStepSize="true"
    canBeInstantiatedOnlyOncePerProcess="true"/>
  <TypeDefinitions><Float64Type name="Rise" unit="K" relativeQuantity="true"/></TypeDefinitions>
  <ModelVariables>
    <Float64 name="time" valueReference="9" causality="independent" unit="s"/>
    <Float64 name="T" valueReference="0" initial="exact" unit="K" start="300"/>
    <Float64 name="u" valueReference="1" causality="input" unit="K" start="300"><Alias name="supply"/></Float64>
    <Float64 name="y" valueReference="2" causality="output" unit="K"/>
    <Float64 name="rise" valueReference="3" causality="output" declaredType="Rise"><Alias name="typed"/></Float64>
    <Float64 name="der(T)" valueReference="4" derivative="0"/>
    <Float64 name="fail" valueReference="5" causality="parameter" variability="fixed" start="0"/>
    <Float64 name="w" valueReference="6" causality="output"><Dimension start="2"/></Float64>
    <Float32 name="offset" valueReference="7" causality="parameter" variability="fixed" start="1 -1"><Dimension start="2"/></Float32>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="2"/><Output valueReference="3"/><Output valueReference="6"/>
    <ContinuousStateDerivative valueReference="4"/>
  </ModelStructure>
</fmiModelDescription>
