# For the contract test.
vehicles:
  car:
    {bus: 2, capacity_kwh: 60, charge_kw: 11, min_charge_kw: 4, discharge_kw: 8, soc_min: 0.1, cost_per_kwh: 0.01,
     sessions: {arrival: "09:30", departure: "07:00", soc_arrival: 0.3, soc_departure: 0.9}}
