description: >
  A measured home with PV for a year, from CityLearn, with that data set's tariff and battery.
  The battery's constant 90 % round trip is a stand-in.
time: {start: 2016-08-01, days: 364, step: 1h, timezone: UTC}  # local hours, 24 on every day
currency: USD
tariff:
  import_price: {file: data/citylearn_home.csv.gz, column: import_price}
  export_price: 0
loads:
  home:
    demand_kw: {file: data/citylearn_home.csv.gz, column: load_kw}
pv:
  roof:
    available_kw: {file: data/citylearn_home.csv.gz, column: pv_kw}
batteries:
  bess:
    capacity_kwh: 6.4
    power_kw: 5
    charge_efficiency: 0.9487
    discharge_efficiency: 0.9487
    soc_min: 0
    soc_max: 1
    soc_initial: 0
controller: {type: rolling_horizon, horizon: 48h, every: 24h, forecast: fitted}
