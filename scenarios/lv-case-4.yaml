description: >
  Case 4 of Nacar Çıkan (2025): case 3 with a real battery of 400 kWh.
time: {start: 2024-01-01, days: 1, step: 1h}
currency: EUR
tariff:
  import_price: &price {file: data/lv_microgrid_day.csv, column: price_eur_per_kwh}
  export_price: *price
loads:
  load: {demand_kw: {file: data/lv_microgrid_day.csv, column: load_kw}}
pv:
  pv: {available_kw: {file: data/lv_microgrid_day.csv, column: pv_kw}, cost_per_kwh: 2.584}
wind:
  wind: {available_kw: {file: data/lv_microgrid_day.csv, column: wind_kw}, cost_per_kwh: 1.073}
generators:
  microturbine: {min_kw: 6, max_kw: 30, cost_per_kwh: 0.457, always_on: true}
  fuel_cell: {min_kw: 3, max_kw: 30, cost_per_kwh: 0.294, always_on: true}
batteries:
  battery:
    power_kw: 30
    capacity_kwh: 400
    charge_efficiency: 0.95
    discharge_efficiency: 0.92
    soc_min: 0.2
    soc_max: 0.9
    soc_initial: 0.5
    bid_per_kwh: 0.38  # as in the paper's tables, charging earns it
controller: {type: rolling_horizon, horizon: 24h, final_soc: free}
