description: A cold store and a turbine from two foreign mosaik simulators. All figures are illustrative.
time: {start: 2023-06-05, days: 3, step: 15min}
tariff:
  periods:
    peak: {when: {hours: "16:00-21:00"}, import_price: 0.22}
    other: {import_price: 0.1}
simulators:
  thermostat:
    file: ../simulators/cold_store.py
    parameters: {dear: 0.2}
    model: ColdStore
    model_parameters: {rated_w: 30000}
    inputs:
      price: {series: meter.import_price, unit: EUR/kWh, sign: 1}
  gusts:
    command: ["{python}", ../simulators/gusts.py, "{address}"]
    parameters: {seed: 1}
    model: Turbine
    model_parameters: {rated_mw: 0.02}
loads:
  store: {demand_kw: {simulator: thermostat, attribute: P, unit: W, sign: 1}}
wind:
  turbine: {available_kw: {simulator: gusts, attribute: P, unit: MW, sign: -1}}
batteries:
  bess: {capacity_kwh: 50, power_kw: 25}
controller: {type: rolling_horizon, forecast: fitted}
