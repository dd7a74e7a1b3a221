description: >
  An island with three diesel sets, PV, wind and a battery that forms the grid, in the weather of
  Sand Point, Alaska. The load is SimBench's, and all sizes and costs are stand-ins.
time: {start: 2023-01-01, end: 2024-01-01, step: 1h, timezone: America/Anchorage}
currency: USD
weather: {file: "pvlib:703165TY.csv"}
connection: {island: true, formed_by: bess}

loads:
  village:
    demand_kw: {file: data/simbench_loads.csv.gz, column: urban, scale: 900, replay: true}
pv:
  field: {peak_kw: 300, tilt_deg: 45, azimuth_deg: 180}
wind:
  turbine: {rated_kw: 500, rotor_radius_m: 20, power_coefficient: 0.42, hub_height_m: 40}
batteries:
  bess: {capacity_kwh: 1000, power_kw: 400, soc_min: 0.1, soc_max: 0.9, ageing: lfp}

generators:
  large: &diesel
    min_kw: 150
    max_kw: 500
    cost_per_h: 18
    fuel_price: 1.2  # for a litre
    heat_rate: 0.24  # litres for a kWh
    om_cost_per_kwh: 0.02
    start_cost: 25
    min_up: 3h
    min_down: 2h
    co2_kg_per_kwh: 0.72
  medium: {<<: *diesel, min_kw: 90, max_kw: 300, cost_per_h: 12, heat_rate: 0.25, start_cost: 15}
  small: {<<: *diesel, min_kw: 45, max_kw: 150, cost_per_h: 7, heat_rate: 0.27, start_cost: 8}

controller:
  type: rolling_horizon
  horizon: 48h
  every: 24h
  commit_ahead: 24h  # the second day only looks ahead, so there a set may be partly on
  mip_gap: 0.01
  forecast: perfect
