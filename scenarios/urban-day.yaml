description: >
  The urban 33-bus feeder of Montano et al. (2025) for a day.
  The hourly curves are stand-ins for the paper's.
time: {start: 2024-01-01, days: 1, step: 1h}
currency: USD
grid:
  lines: data/feeder_33.csv
  voltage_kv: 12.66
  load_scale: {file: data/feeder_day.csv, column: urban_demand_pu}
tariff:
  import_price: {file: data/feeder_day.csv, column: urban_price_usd_per_kwh}
  import_co2_kg_per_kwh: 0.1644
pv:
  pv12:
    bus: 12
    available_kw: {file: data/feeder_day.csv, column: urban_pv_pu, scale: 1125}
    must_run: true
    cost_per_kwh: 0.0019
  pv25:
    bus: 25
    available_kw: {file: data/feeder_day.csv, column: urban_pv_pu, scale: 1320}
    must_run: true
    cost_per_kwh: 0.0019
  pv30:
    bus: 30
    available_kw: {file: data/feeder_day.csv, column: urban_pv_pu, scale: 999}
    must_run: true
    cost_per_kwh: 0.0019
batteries:
  bess6: &lossless
    bus: 6
    capacity_kwh: 2000
    power_kw: 400
    charge_efficiency: 1
    discharge_efficiency: 1
    soc_min: 0.1
    soc_max: 0.9
    soc_initial: 0.5
  bess14: {<<: *lossless, bus: 14, capacity_kwh: 1000, power_kw: 250}
  bess31: {<<: *lossless, bus: 31, capacity_kwh: 1500, power_kw: 375}
controller: {type: rolling_horizon, horizon: 24h, price_losses: true}
