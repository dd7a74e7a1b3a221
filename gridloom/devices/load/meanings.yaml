LoadSpec:
  title: "`loads.*`"
  section: Loads with a given demand
  keys:
    bus: *bus
    demand_kw: The active power demand
    power_factor: The lagging power factor
    demand_kvar: The reactive demand, instead of `power_factor`
    shed_cost_per_kwh: "Makes the load sheddable: the optimiser may shed it at this cost, and it is shed before firm loads"
    lost_load_cost_per_kwh: A firm load's value of lost load. It is billed for unserved energy, and sets [the shedding order](local-control.md#load-shedding)
