description: The office of `quickstart` through an outage and other faults. All figures are illustrative.
time: {start: 2023-06-05, days: 7, step: 15min, timezone: America/New_York}
currency: USD
weather: {file: "pvlib:723170TYA.CSV"}
tariff:
  periods:
    peak: {when: {days: weekdays, hours: "16:00-21:00"}, import_price: 0.22}
    other: {import_price: 0.1}
loads:
  office:
    demand_kw: {file: data/simbench_loads.csv.gz, column: office, scale: 80, replay: true}
pv:
  roof: {peak_kw: 50, tilt_deg: 25}
batteries:
  bess: {capacity_kwh: 100, power_kw: 50, backup_soc: 0.4}
controller: {type: rolling_horizon, forecast: fitted, every: 6h}
events:
  storm: {type: outage, at: 2023-06-07 08:00, duration: 10h}
  inverter: {type: trip, device: roof, mean_time_to_failure: 2d, mean_time_to_repair: 3h}
  heat: {type: derate, device: bess, to: 0.5, at: 2023-06-09 12:00, duration: 6h}
  radio: {type: link, delay: 15min, jitter: 30min, loss: 0.1}
  gauge: {type: sensor, series: bess.soc, noise: 0.02}
