description: >
  The quickstart's office for a day in steps of a minute, to be served at a speed of 60.
  Prices are illustrative.
time: {start: 2023-06-05 12:00, days: 1, step: 1min, timezone: America/New_York}
currency: USD
weather: {file: "pvlib:723170TYA.CSV"}
tariff:
  periods:
    night: {when: {hours: "22:00-06:00"}, import_price: 0.07}
    peak: {when: {days: weekdays, hours: "16:00-21:00"}, import_price: 0.22}
    day: {import_price: 0.12}
  export_price: 0.04
loads:
  office:
    demand_kw: {file: data/simbench_loads.csv.gz, column: office, scale: 80, replay: true}
pv:
  roof: {peak_kw: 50, tilt_deg: 25, azimuth_deg: 180}
batteries:
  bess: {capacity_kwh: 100, power_kw: 50}
controller: {type: rolling_horizon, horizon: 24h, every: 6h, forecast: perfect}
