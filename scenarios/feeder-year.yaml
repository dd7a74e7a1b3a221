description: >
  The 33-bus feeder of Montano et al. (2025) with Greensboro's weather and SimBench's loads.
  Prices, the turbine and the four named loads' sizes are stand-ins.
time: {start: 2023-01-01, end: 2024-01-01, step: 15min, timezone: America/New_York}
currency: USD
weather: {file: "pvlib:723170TYA.CSV"}

grid:
  lines: data/feeder_33.csv
  voltage_kv: 12.66
  # The feeder's own 3,715 kW are scaled down to leave room for the named loads.
  load_scale: {file: data/simbench_loads.csv.gz, column: urban, scale: 0.8, replay: true}

tariff:
  periods:
    night: {when: {hours: "22:00-06:00"}, import_price: 0.07}
    peak: {when: {days: weekdays, hours: "16:00-21:00"}, import_price: 0.22}
    day: {import_price: 0.12}
  export_price: 0.04
  demand_charge_per_kw: 12
  import_co2_kg_per_kwh: 0.1644

loads:
  offices:
    bus: 4
    power_factor: 0.95
    demand_kw: {file: data/simbench_loads.csv.gz, column: office, scale: 300, replay: true}
  factory:
    bus: 24
    power_factor: 0.9
    demand_kw: {file: data/simbench_loads.csv.gz, column: factory, scale: 250, replay: true}
  shops:
    bus: 19
    power_factor: 0.95
    demand_kw: {file: data/simbench_loads.csv.gz, column: shop, scale: 140, replay: true}
  farm:
    bus: 22
    power_factor: 0.9
    demand_kw: {file: data/simbench_loads.csv.gz, column: farm, scale: 50, replay: true}

pv:
  pv12: {bus: 12, peak_kw: 1125, tilt_deg: 30, azimuth_deg: 180}
  pv25: {bus: 25, peak_kw: 1320, tilt_deg: 30, azimuth_deg: 180}
  pv30: {bus: 30, peak_kw: 999, tilt_deg: 30, azimuth_deg: 180}

wind:
  turbine: {bus: 3, rated_kw: 800, rotor_radius_m: 26, power_coefficient: 0.42, hub_height_m: 73}

batteries:
  bess6: &lfp
    bus: 6
    capacity_kwh: 2000
    power_kw: 400
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    soc_min: 0.1
    soc_max: 0.9
    soc_initial: 0.5
    ageing: lfp
  bess14: {<<: *lfp, bus: 14, capacity_kwh: 1000, power_kw: 250}
  bess31: {<<: *lfp, bus: 31, capacity_kwh: 1500, power_kw: 375}

controller: {type: rolling_horizon, horizon: 48h, every: 24h, forecast: fitted, solver: highs}
