description: >
  A parcel depot whose eight electric vans share a 75 kW connection with its warehouse, for two
  weeks. The vans' sessions and the prices are STAND-INS.
time: {start: 2023-03-06, days: 14, step: 15min, timezone: America/New_York, history: auto}
currency: USD
weather: {file: "pvlib:723170TYA.CSV"}
connection: {import_limit_kw: 75}
tariff:
  periods:
    night: {when: {hours: "23:00-06:00"}, import_price: 0.08}
    peak: {when: {days: weekdays, hours: "16:00-21:00"}, import_price: 0.28}
    day: {import_price: 0.14}
  export_price: 0.04
  demand_charge_per_kw: 12
  prorate: true
loads:
  warehouse:
    demand_kw: {file: data/simbench_loads.csv.gz, column: shop, scale: 45, replay: true}
pv:
  roof: {peak_kw: 40, tilt_deg: 15, azimuth_deg: 180}
vehicles:
  van1: &van
    capacity_kwh: 75
    charge_kw: 11
    min_charge_kw: 4.1  # 6 A on three phases
    sessions:  # each van draws its own spread
      days: weekdays
      arrival: "17:30"
      departure: "06:30"
      soc_arrival: 0.4
      soc_departure: 0.9
      spread: {arrival: 45min, departure: 15min, soc_arrival: 0.1}
  van2: *van
  van3: *van
  van4: *van
  van5: *van
  van6: *van
  van7: &two_way {<<: *van, discharge_kw: 11, soc_min: 0.2, cost_per_kwh: 0.03}
  van8: *two_way
controller: {type: rolling_horizon, horizon: 48h, every: 24h, forecast: fitted, mip_gap: 0.001}
