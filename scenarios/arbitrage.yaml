description: >
  A battery that only trades, on a stand-in price with a large and a small swing each day.
  Its replacement cost is a stand-in too.
time: {start: 2023-01-01, end: 2024-01-01, step: 1h}
tariff:
  import_price: &price
    [0.075, 0.06, 0.05, 0.05, 0.06, 0.08, 0.11, 0.135, 0.13, 0.115, 0.105, 0.1,
     0.1, 0.1, 0.11, 0.13, 0.17, 0.23, 0.26, 0.24, 0.18, 0.13, 0.1, 0.085]
  export_price: *price
batteries:
  bess:
    capacity_kwh: 1000
    power_kw: 500
    soc_min: 0.05
    soc_max: 0.95
    ageing: lfp  # try nmc
    replacement_cost_per_kwh: 250
controller: {type: rolling_horizon, horizon: 48h, every: 24h, wear_price: 1}
lifetime: {years: 15, interest: 0.06}
