# For the contract test.
generators:
  diesel: {bus: 2, min_kw: 5, max_kw: 20, cost_per_kwh: 0.17, start_cost: 0.5, min_up: 2h}
