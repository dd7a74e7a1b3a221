# For the contract test.
loads:
  kiln: {bus: 2, demand_kw: [4, 9, 14, 6, 11], power_factor: 0.9, shed_cost_per_kwh: 0.25}
