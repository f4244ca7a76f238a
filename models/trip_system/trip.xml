<?xml version="1.0" encoding="UTF-8"?>
<opsa-mef>
  <define-fault-tree name="overpressure_trip">
    <label>A made-up trip system: two of three sensors, one solver, and two valves in line</label>
    <define-gate name="no_trip">
      <or><gate name="no_signal"/><basic-event name="solver"/><gate name="no_closure"/></or>
    </define-gate>
    <define-gate name="no_signal">
      <atleast min="2">
        <basic-event name="sensor_a"/><basic-event name="sensor_b"/><basic-event name="sensor_c"/>
      </atleast>
    </define-gate>
    <define-gate name="no_closure">
      <and><basic-event name="valve_a"/><basic-event name="valve_b"/></and>
    </define-gate>
  </define-fault-tree>
  <define-CCF-group name="sensors" model="beta-factor">
    <members>
      <basic-event name="sensor_a"/><basic-event name="sensor_b"/><basic-event name="sensor_c"/>
    </members>
    <distribution>
      <exponential><parameter name="sensor_rate"/><system-mission-time/></exponential>
    </distribution>
    <factor><float value="0.05"/></factor>
  </define-CCF-group>
  <model-data>
    <define-parameter name="sensor_rate">
      <lognormal-deviate><float value="5e-7"/><float value="3"/><float value="0.95"/></lognormal-deviate>
    </define-parameter>
    <define-basic-event name="solver"><float value="2e-5"/></define-basic-event>
    <define-basic-event name="valve_a"><float value="0.01"/></define-basic-event>
    <define-basic-event name="valve_b"><float value="0.01"/></define-basic-event>
  </model-data>
</opsa-mef>
