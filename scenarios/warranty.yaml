description: >
  A 10 MW, 40 MWh LFP battery that trades for 20 years under a warranty. Its data sheet, its
  prices and its costs are stand-ins.
time: {start: 2027-01-01, end: 2028-01-01, step: 1h}
tariff:
  import_price: &price {file: data/stand_in_prices.csv.gz}
  export_price: *price
batteries:
  bess:
    capacity_kwh: 40000
    power_kw: 10000
    soc_min: 0.05
    soc_max: 0.95
    temperature_c: 30
    ageing: {file: data/lfp_law.yaml}  # as `gridloom fit data/lfp_data_sheet.csv` writes it
    end_of_life_soh: 0.65
    replacement_cost_per_kwh: 110
    budget: {cycles: 365}
controller: {type: rolling_horizon, horizon: 48h, every: 24h, wear_price: 0}  # the budget spares the cells
lifetime:
  years: 20
  interest: 0.07
  battery_price_escalation: -0.03
  om_escalation: 0.02
  investment_per_kwh: {bess: 190}
  om_per_kwh_year: {bess: 3}
  augmentation:
    bess: {hold_kwh: 34000, block_kwh: 4000}
  warranty:
    bess: [[1, 0.94], [5, 0.86], [10, 0.77], [15, 0.70]]
