GeneratorSpec:
  title: "`generators.*`"
  section: Dispatchable generators
  about: >-
    A running generator costs a + b·P + c·P² per hour, where b = (`cost_per_kwh` or the fuel cost, plus
    `om_cost_per_kwh`) · (1 + `margin`). It is off before the run, unless it is `always_on`.
  keys:
    bus: *bus
    min_kw: The minimum output while running
    max_kw: The rated output
    cost_per_h: The no-load cost a
    cost_per_kwh: The energy cost in b
    cost_per_kw2h: The quadratic coefficient c
    fuel_price: The price of a unit of fuel. With `heat_rate`, it replaces `cost_per_kwh`
    heat_rate: Units of fuel per kWh
    om_cost_per_kwh: The operation and maintenance cost in b
    margin: A relative markup on b
    start_cost: The cost of a start
    stop_cost: The cost of a stop
    min_up: The minimum up time, rounded up to whole steps
    min_down: The minimum down time, rounded up to whole steps
    ramp_kw_per_h: "The ramp limit, up and down. A start or stop may jump by `min_kw` or one step's ramp, whichever is more. Default: no limit"
    always_on: It never stops, and its first step has no ramp limit
    co2_kg_per_kwh: The emission factor
    auto_start: It [starts automatically](local-control.md#generators) before load is shed, under any controller
    start_delay: The time that an unplanned start takes, rounded to the nearest step
    start_failure_probability: The probability that a start fails
    repair_time: The downtime after a failed start
    outage_only: It runs only during a grid outage
    fuel: The fuel consumption and tank
    budget: A [limit on its use](control.md#budgets) in each year, such as a permit's
    grid_forming: *grid_forming
    rating_kva: The apparent power rating. Exceeding it while forming the grid is a violation

GeneratorBudgetSpec:
  title: "`generators.*.budget`"
  about: It needs one of `energy_kwh`, `fuel_l` and `running_h`.
  keys:
    energy_kwh: The energy generated
    fuel_l: The fuel burnt, by the consumption under `fuel`
    running_h: The running hours
    per: The period. Years count from the run's start, and part of a year gets its share

FuelSpec:
  title: "`generators.*.fuel`"
  about: These keys only track litres. The fuel's price belongs in the generator's costs.
  keys:
    l_per_kwh: Litres per kWh
    l_per_h: Additional litres per running hour
    tank_l: "The tank's size. Default: fuel never runs out"
    initial_l: "The initial fuel level. Default: `tank_l`"
    deliveries: Fuel deliveries, which also arrive in an outage

DeliverySpec:
  title: "`generators.*.fuel.deliveries`"
  keys:
    at: "The time of the delivery, or of one in a recurring series. Default: `every` after the start"
    every: The time between deliveries
    volume_l: "The volume delivered, as far as it fits. Default: a full tank"
