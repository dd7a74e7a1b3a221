# For the contract test.
wind:
  mast: {bus: 2, available_kw: [12, 3, 25, 0, 18], cost_per_kwh: 0.02}
