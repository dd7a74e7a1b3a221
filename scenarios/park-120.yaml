description: >
  The two-layer study's park: 2 MW of wind, 1,000 m² of PV and 120 batteries. Its load, weather,
  hours of the two prices, efficiencies and threshold of high stress are stand-ins.
time: {start: 2023-04-01, days: 30, step: 15min, timezone: America/New_York}
currency: USD
weather: {file: "pvlib:723170TYA.CSV"}
connection: {export_limit_kw: 0}
tariff:
  periods:
    off-peak: {when: {hours: "22:00-08:00"}, import_price: 0.08}
    peak: {import_price: 0.15}
loads:
  park:
    demand_kw: {file: data/simbench_loads.csv.gz, column: factory, scale: 700, replay: true}
pv:
  field: {model: simple, area_m2: 1000, efficiency: 0.18}
wind:
  turbine: {rated_kw: 2000, rotor_radius_m: 40, hub_height_m: 80}
batteries:
  bess:
    capacity_kwh: 500
    power_kw: 200
    modules: 120
    ageing: {type: throughput, stress_c_rate: 0.3}
    sharing: genetic  # or equal, greedy
controller: {type: rolling_horizon, horizon: 48h, every: 24h, forecast: perfect}
