description: >
  The industrial park of Chen et al. (2023): three transformers behind one meter. PV ratings,
  batteries, costs and the demand charge are the paper's. Loads (SimBench), weather (Greensboro),
  energy prices and the transformers' ratings are STAND-INS, scaled only to its bill without storage.
time: {start: 2023-01-01, end: 2024-01-01, step: 1h, timezone: Etc/GMT+5}
currency: RMB
weather: {file: "pvlib:723170TYA.CSV"}

grid:
  transformers:
    t1: {rating_kva: 630, efficiency: 0.98, tie_limit_kva: 600}
    t2: {rating_kva: 500, efficiency: 0.98, tie_limit_kva: 500}
    t3: {rating_kva: 315, efficiency: 0.98, tie_limit_kva: 300}

tariff:
  periods:
    valley: {when: {hours: "23:00-07:00"}, import_price: 0.35}
    peak: {when: {hours: ["08:00-11:00", "16:00-21:00"]}, import_price: 1.05}
    flat: {import_price: 0.70}
  export_price: 0.30
  demand_charge_per_kw: 38

loads:
  works: {bus: t1, demand_kw: &shift {file: data/simbench_loads.csv.gz, column: office, scale: 420, replay: true}}
  workshop: {bus: t2, demand_kw: {<<: *shift, scale: 300}}
  process: {bus: t2, demand_kw: {<<: *shift, column: factory, scale: 80}}
  offices: {bus: t3, demand_kw: {<<: *shift, scale: 115}}
  store: {bus: t3, demand_kw: {<<: *shift, column: shop, scale: 60}}

pv:
  pv1: {bus: t1, peak_kw: 350, tilt_deg: 20, azimuth_deg: 180}
  pv2: {bus: t2, peak_kw: 390, tilt_deg: 20, azimuth_deg: 180}
  pv3: {bus: t3, peak_kw: 150, tilt_deg: 20, azimuth_deg: 180}

# `size` ignores these capacities and powers, which are the paper's answer. `run` uses them.
batteries:
  ess1: &lfp
    bus: t1
    capacity_kwh: 121
    power_kw: 60.5
    charge_efficiency: 0.85
    discharge_efficiency: 0.85
    soc_min: 0.2
    soc_max: 1
    cost_per_kwh: 0.05
    ageing: lfp
  ess2: {<<: *lfp, bus: t2, capacity_kwh: 49, power_kw: 24.5}
  ess3: {<<: *lfp, bus: t3, capacity_kwh: 47, power_kw: 23.5}

controller: {type: rolling_horizon, horizon: 48h, every: 24h, forecast: fitted}

sizing:
  years: 8
  interest: 0.06
  period: picked
  batteries:
    ess1: &offer {max_kwh: 1000, cost_per_kwh: 1600, c_rate: 0.5}
    ess2: *offer
    ess3: *offer
