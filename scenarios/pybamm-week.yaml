description: The quickstart's office with a battery of PyBaMM's cells, which needs `pip install pybamm`. Prices are illustrative.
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
simulators:
  cell:
    command: ["{python}", ../simulators/pybamm_cell.py, "{address}"]
    model: Battery
    model_parameters: {capacity_kwh: 100, soc_initial: 0.5}
batteries:
  bess:
    capacity_kwh: 100
    power_kw: 50
    external:
      simulator: cell
      setpoint: {attribute: setpoint_kw, unit: kW, sign: 1}
      power: {attribute: p_kw, unit: kW, sign: 1}
      soc: {attribute: soc}
      soh: {attribute: soh}
controller: {type: rolling_horizon, horizon: 48h, every: 24h, forecast: fitted}
