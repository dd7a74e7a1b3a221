# For the contract test.
batteries:
  store: {bus: 2, capacity_kwh: 60, power_kw: 15, cost_per_kwh: 0.005}
