description: >
  The rural 27-bus feeder of Montano et al. (2025) for a day, islanded on its diesel.
  The hourly curves and the diesel's rating are stand-ins for the paper's.
time: {start: 2024-01-01, days: 1, step: 1h}
currency: USD
grid:
  lines: data/feeder_27.csv
  voltage_kv: 23
  load_scale: {file: data/feeder_day.csv, column: rural_demand_pu}
connection: {island: true, formed_by: diesel}
generators:
  diesel: {bus: 1, max_kw: 5000, cost_per_kwh: 0.2913, co2_kg_per_kwh: 0.2671}
pv:
  pv5:
    bus: 5
    available_kw: {file: data/feeder_day.csv, column: rural_pv_pu, scale: 1012.5}
    must_run: true
    cost_per_kwh: 0.0019
  pv9:
    bus: 9
    available_kw: {file: data/feeder_day.csv, column: rural_pv_pu, scale: 1188}
    must_run: true
    cost_per_kwh: 0.0019
  pv19:
    bus: 19
    available_kw: {file: data/feeder_day.csv, column: rural_pv_pu, scale: 899.1}
    must_run: true
    cost_per_kwh: 0.0019
batteries:
  bess3: &lossless
    bus: 3
    capacity_kwh: 2000
    power_kw: 400
    charge_efficiency: 1
    discharge_efficiency: 1
    soc_min: 0.1
    soc_max: 0.9
    soc_initial: 0.5
  bess8: {<<: *lossless, bus: 8, capacity_kwh: 1000, power_kw: 250}
  bess19: {<<: *lossless, bus: 19, capacity_kwh: 1500, power_kw: 375}
controller: {type: rolling_horizon, horizon: 24h, price_losses: true}
