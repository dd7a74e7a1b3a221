description: An office with PV and a battery for a week. Prices are illustrative.
time: {start: 2023-06-05, days: 7, step: 15min, timezone: America/New_York, history: auto}
currency: USD
weather: {file: "pvlib:723170TYA.CSV"}  # Greensboro's typical year, which pvlib ships
tariff:
  periods:
    night: {when: {hours: "22:00-06:00"}, import_price: 0.07}
    peak: {when: {days: weekdays, hours: "16:00-21:00"}, import_price: 0.22}
    day: {import_price: 0.12}
  export_price: 0.04
  demand_charge_per_kw: 12
  prorate: true
loads:
  office:
    demand_kw: {file: data/simbench_loads.csv.gz, column: office, scale: 80, replay: true}
pv:
  roof: {peak_kw: 50, tilt_deg: 25, azimuth_deg: 180}
batteries:
  bess: {capacity_kwh: 100, power_kw: 50, ageing: lfp}
controller: {type: rolling_horizon, horizon: 48h, every: 24h, forecast: fitted}
