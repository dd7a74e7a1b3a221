# For the contract test.
flexible_loads:
  pump: {bus: 2, energy_kwh: 60, max_kw: 10, window: "10:00-08:00", power_factor: 0.9}
