description: An office for a month, under a controller from a Python file. Prices are illustrative.
time: {start: 2023-06-01, end: 2023-07-01, step: 15min, timezone: America/New_York, history: auto}
currency: USD
weather: {file: "pvlib:723170TYA.CSV"}
tariff:
  periods:
    night: {when: {hours: "22:00-06:00"}, import_price: 0.07}
    peak: {when: {days: weekdays, hours: "16:00-21:00"}, import_price: 0.22}
    day: {import_price: 0.12}
  export_price: 0.04
  demand_charge_per_kw: 12
loads:
  office:
    demand_kw: {file: data/simbench_loads.csv.gz, column: office, scale: 80, replay: true}
pv:
  roof: {peak_kw: 50, tilt_deg: 25, azimuth_deg: 180}
batteries:
  bess: {capacity_kwh: 100, power_kw: 50, ageing: lfp}
controller:
  type: python
  file: ../controllers/peak_shaver.py
  parameters: {limit_kw: 40}
  forecast: fitted
