# What each scenario key means, by the class that declares it, in the order of docs/scenario.md.
# After a change, run `python docs/make_scenario_reference.py`. Links start from docs/.
# A closing "Default: ..." states one that depends on other keys or on a file.

ScenarioSpec:
  title: Gridloom scenario
  about: >-
    A scenario is a [YAML file](files.md#scenario-files). Names carry their units, durations are written as `15min`
    or `48h`, and paths are relative to the file. An unknown or duplicate key is an error. One item may stand for a
    list of one. Devices' names are unique across their sections, and cannot be `meter` or `grid`.
    A scenario that names Python files runs them.
  keys:
    description: Shown with the summary
    time: The period and its steps
    currency: The label of all money
    seed: For all that is random
    exchange: "`lockstep` makes the simulators exchange single steps: slower, with the same results but for ties in a plan with binaries"
    site: "Where the site is. Default: the weather file's"
    weather: For the models of PV, wind and heat
    grid: The network. Leave it out for one lossless bus
    connection: The meter's limits, or an island
    tariff: Prices, charges and CO2
    loads: Demand that is given
    flexible_loads: Demand that can move in time
    pv: PV plants
    wind: Wind turbines
    batteries: Storage
    generators: Dispatchable generators
    controller: "The strategy, chosen by its `type`. Default: `rolling_horizon`"
    events: Outages and faults
    simulators: Other mosaik simulators
    realtime: With it, a run goes by the wall clock
    sizing: For `gridloom size`
    lifetime: For `gridloom lifetime`

TimeSpec:
  title: "`time`"
  keys:
    start: The first moment, on the local clock
    days: Local days. Give this or `end`
    end: The first moment that is not simulated
    step: Must divide a day, and any clock change in the period
    timezone: An IANA name. Days, months and re-planning follow its clock
    history: "How much of the data before `start` [forecasts and your classes learn from](forecasts.md#history), such as `30d`, or `auto` for up to six weeks, as far as the data reach. Default: none"

SeriesFile:
  title: Series
  about: >-
    A series is a number, a list (one value a step, repeated), or these keys for a column of a file.
    [Files](files.md) has the layouts that are read.
  keys:
    file: A [table](files.md#tables)
    column: "Its header. Letter case, padding and punctuation may differ, and a unit in brackets may be left out. Put quotes around one with brackets or commas. Default: the only one with numbers"
    where: "`{Direction: Import}` keeps the rows with that text in that column"
    unit: "The [unit](files.md#units) of the values. Default: the file's, else kW, kvar or per kWh"
    cumulative: "Whether the values are a [meter's running total](files.md#meter-readings). Default: by header and values"
    scale: A factor on every value
    replay: Use [a profile from another period](files.md#series)
    timezone: &timezone "The zone of stamps that have no offset. Default: the file's, else `time.timezone`"
    stamps: &stamps "`end` if a stamp closes its interval. Default: the file's, else `start`"
    date_order: &date_order "The order of day, month and year. Default: by the dates"
    time_column: &time_column "The column of dates. Default: [the likeliest](files.md#time)"
    fill: &fill How to close [gaps](files.md#gaps), which are otherwise errors
    sheet: &sheet "Of a workbook. Default: the one with the column, or with data"
    decimal: &decimal "The decimal mark. Default: by the numbers"
    encoding: &encoding "Such as `cp1251` or `gbk`. Default: [by the content](files.md#tables)"

WeatherSpec:
  title: "`weather`"
  keys:
    file: In one of [these layouts](files.md#weather). `pvlib:NAME` is a file that pvlib ships
    wind_height_m: "Where the wind was measured. Of columns for several heights, it chooses the nearest. Default: the header's, else 10"
    site: The same as `site` at the top level
    timezone: *timezone
    stamps: *stamps
    date_order: *date_order
    time_column: *time_column
    fill: *fill
    sheet: *sheet
    decimal: *decimal
    encoding: *encoding

LocationSpec:
  title: "`site`"
  keys:
    latitude: Degrees north
    longitude: Degrees east
    altitude_m: Above the sea

GridSpec:
  title: "`grid`"
  about: Name one [network](files.md#networks). Every device then needs a `bus`.
  keys:
    lines: A table of lines
    voltage_kv: "Between phases. `lines` needs it. For `transformers` it is the meter's, and 10 unless given"
    pandapower: A file from `to_json` or `to_excel`; or without a suffix, a function of `pandapower.networks` such as `case33bw`
    matpower: A case of version 2, as `.m` or `.mat`
    simbench: A code such as `1-LV-rural1--0-sw`, with the extra `simbench`
    transformers: "[A park](sizing.md#a-park-of-transformers) behind one meter"
    vm_min_pu: A step below it is a violation, as is a loading above 100 %
    vm_max_pu: A step above it is a violation
    slack_vm_pu: "The slack's voltage. Default: 1, or the file's"
    load_scale: Scales the network's own loads
    solver: "`pandapower` solves every step of the plant with `runpp`"
    protection: "The plant [enforces the network's limits](local-control.md#network-protection). Default: the optimiser's `network_limits`, and `false` under other controllers"
    sheet: *sheet
    decimal: *decimal
    encoding: *encoding

TransformerSpec:
  title: "`grid.transformers.*`"
  keys:
    rating_kva: Also its limit
    efficiency: At the rated load
    no_load_loss_kw: "The rest grows with the square of the current. Default: a fifth of the loss at the rated load"
    short_circuit_pct: The short-circuit voltage
    tie_limit_kva: "Of its tie-line, at nominal voltage. Default: no limit"
    tie_r_ohm: The tie-line's resistance
    tie_x_ohm: The tie-line's reactance

ConnectionSpec:
  title: "`connection`"
  keys:
    import_limit_kw: "It [holds under every controller](local-control.md#the-order-of-reaction), and may vary in time. Default: no limit"
    export_limit_kw: "The same for export. Default: no limit"
    island: There is no meter. It needs `formed_by`
    formed_by: The generator or battery that forms the island's grid. It is always on, and its bus is the slack. If it trips, [another takes over](local-control.md#islands)

TariffSpec:
  title: "`tariff`"
  about: "[Tariffs](tariffs.md) has an example and the rules."
  keys:
    import_price: Per kWh. It may be negative
    export_price: Per kWh. It may be negative
    published_at: The local time from which [the next day's prices are known](forecasts.md#published-prices), such as `"13:00"`
    import_fee_per_kwh: Added to the import price
    export_fee_per_kwh: Taken from the export price
    periods: Times of use
    holidays: Dates such as `2024-04-01`, or `12-25` for every year. Each is a `holiday` and no other kind of day
    fixed_charge_per_month: For each month that the run begins
    fixed_charge_per_day: For each local day that the run begins
    demand_charge_per_kw: Short for one demand charge on each month's highest step
    demand_charges: Charges on each month's peak
    prorate: A month that is covered in part pays only that share of its monthly charges
    import_co2_kg_per_kwh: Exports earn no credit
    co2_price_per_kg: On the CO2 of imports and generators. It is the only key that an island takes

PeriodSpec:
  title: "`tariff.periods.*`"
  keys:
    when: "Its rules. Default: all times that no other period has"
    import_price: Added to the tariff's own
    export_price: Added to the tariff's own

WhenSpec:
  title: "`tariff.periods.*.when`"
  about: A rule matches where all its keys do, on the local clock.
  keys:
    months: "January is 1. Default: all"
    days: "The kinds of day. Default: all"
    hours: "Such as `16:00-21:00`. `22:00-06:00` is the first six and the last two hours of each matching day. Default: all"

DemandChargeSpec:
  title: "`tariff.demand_charges.*`"
  keys:
    per_kw: The rate for a month
    interval: "Import is averaged over it. It must divide an hour, and follows the clock. Default: the step"
    periods: "The periods in which import counts. Default: all"
    ratchet: A floor from earlier months
    contracted_kw: Always billed at `per_kw`
    excess_per_kw: "The rate for demand above the contract. Default: `per_kw`"

RatchetSpec:
  title: "`tariff.demand_charges.*.ratchet`"
  keys:
    share: This share of the highest peak of the previous `months` is billed at least
    months: How far it looks back
    earlier_peak_kw: The peak of the month before the run

LoadSpec:
  title: "`loads.*`"
  keys:
    bus: &bus Its [bus](files.md#networks), if there is a `grid`
    demand_kw: What it wants
    power_factor: Lagging
    demand_kvar: Instead of `power_factor`
    shed_cost_per_kwh: The optimiser may shed the load at this value, and the plant sheds it before firm loads
    lost_load_cost_per_kwh: A firm load's value of lost load. It is billed for what goes unserved, and [ranks the firm loads](local-control.md#shedding)

FlexibleLoadSpec:
  title: "`flexible_loads.*`"
  about: >-
    A vehicle or a pump that needs some energy in a recurring window. A window that the run's start or end cuts
    short asks for its share of the energy.
  keys:
    bus: *bus
    energy_kwh: For each window
    max_kw: The power limit
    window: Local time. It may cross midnight, as in `18:00-07:00`
    days: The days on which it opens
    power_factor: Lagging
    lost_load_cost_per_kwh: It is billed for energy that a window misses, and [ranks it among the sheddable and flexible loads](local-control.md#shedding), which all go before firm ones

PvSpec:
  title: "`pv.*`"
  about: Give either `available_kw`, or the keys of a [model](models.md#pv-and-wind) and `weather`.
  keys:
    <<: &plant
      bus: *bus
      available_kw: Its output before curtailment
      must_run: The optimiser may not curtail it
      cost_per_kwh: On its output
      rating_kva: With a grid, the optimiser may use reactive power within it
      volt_var: &volt_var "[Reactive power by voltage](local-control.md#inverters): `ieee1547`, `ieee1547_a`, or points of pu and a share of `rating_kva`"
      volt_watt: &volt_watt "The most output by voltage: `ieee1547`, or points of pu and a share of `rating_kva`"
      power_factor: &power_factor Fixed, instead of `volt_var`. If negative, it absorbs reactive power while it delivers
    model: How weather becomes power
    peak_kw: The DC rating. Or give `area_m2` and `efficiency`
    area_m2: Of the modules
    efficiency: Of the modules
    tilt_deg: From the horizontal
    azimuth_deg: "90 is east, 180 south. Default: towards the equator"
    inverter_kw: "The AC limit. Default: `peak_kw` (`simple`: none)"
    losses: The share of DC power lost (`pvlib` only)
    temperature_coefficient_per_c: "The relative change of power. Default: −0.0037 (`simple`: −0.0047)"

WindSpec:
  title: "`wind.*`"
  about: Give either `available_kw`, or the keys of a [model](models.md#pv-and-wind) and `weather`.
  keys:
    <<: *plant
    power_curve: "`[m/s, kW]` points"
    rotor_radius_m: Instead of a curve
    power_coefficient: Of a rotor
    air_density_kg_m3: For a rotor
    rated_kw: The most that it delivers. Required for a rotor
    cut_in_m_s: "It stands still below this. Default: 3, or the curve's start"
    cut_out_m_s: "It stands still above this. Default: 25, or the curve's end"
    hub_height_m: "Above the ground. Default: the wind's height"
    shear_exponent: Of the power law that lifts the wind to the hub

BatterySpec:
  title: "`batteries.*`"
  about: "[An ageing study](ageing.md#modules-cells-and-heat) explains modules, cells and heat."
  keys:
    bus: *bus
    capacity_kwh: When new
    power_kw: At the AC side, both ways
    charge_kw: "A lower rating for charging. Default: `power_kw`"
    discharge_kw: "A lower rating for discharging. Default: `power_kw`"
    charge_efficiency: From the AC side to the store
    discharge_efficiency: From the store to the AC side
    soc_min: The least charge, as a share of the present capacity
    soc_max: The most charge
    soc_initial: The charge at the start
    backup_soc: Charge below it is only used to avoid shedding
    backup_refill_kw: "The power at which the optimiser [buys back a used backup](events.md#the-backup). Default: `power_kw`, or under a demand charge the whole backup in 24 hours"
    grid_charging: If `false`, it never charges while the meter imports. Not in an island
    grid_export: If `false`, it never discharges while the meter exports. Not in an island
    pv_charging_only: It charges no faster than [the PV plants deliver](local-control.md#inverters), whatever the meter does
    grid_forming: &grid_forming It can [form an island's grid](local-control.md#islands)
    cost_per_kwh: On charging and on discharging
    bid_per_kwh: "Signed: discharging pays it, and charging earns it"
    rating_kva: With a grid, the optimiser may use reactive power within it. Neither side of a shared inverter can have one
    volt_var: *volt_var
    volt_watt: *volt_watt
    power_factor: *power_factor
    shared_inverter: With a PV plant. The battery can then store what would be clipped
    ageing: Its [law](ageing.md#laws)
    temperature_c: The cells' temperature, without `heat`
    replacement_cost_per_kwh: It values the life used, as `ageing_cost`
    end_of_life_soh: The share of its capacity at which its life is over
    modules: They share the capacity and power
    wiring: "`independent` modules each have their own charge limits and rating. A `string` has one current"
    sharing: How independent modules [divide the power](ageing.md#two-layers). A name stands for its `type`
    spread: How modules differ
    cell: An equivalent circuit, in place of the two efficiencies. A name stands for its `type`
    heat: A thermal model, in place of `temperature_c`
    standby_kw: Drawn from the site at all times
    self_discharge_per_month: The share of its charge that it loses
    remote: It is [a real device](hil.md#gridloom-as-the-controller)

SharedInverterSpec:
  title: "`batteries.*.shared_inverter`"
  keys:
    pv: The plant's name
    limit_kw: Battery and plant together stay within it

LawSpec:
  title: "`batteries.*.ageing`"
  keys:
    type: "The [law](ageing.md#laws). Default: by the other keys"
    stress_c_rate: For `throughput`, where high stress begins
    cycles: For a data sheet, `[depth, cycles]` points
    calendar_life_years: For a data sheet, the life at rest
    rated_soh: The health at which the data sheet's lives end
    tested: For a data sheet or a class, the range outside which hours are counted and warned of
    file: &file A Python file with your class
    class: &class "Its name. Default: the file's only such class"
    parameters: &parameters Keyword arguments of the class. Each run makes a new object

TestedSpec:
  title: "`batteries.*.ageing.tested`"
  keys:
    temperature_c: The lowest and highest
    soc: The lowest and highest
    c_rate: The lowest and highest. Discharge is positive

SharingSpec:
  title: "`batteries.*.sharing`"
  keys:
    type: The [rule](ageing.md#two-layers)
    population: For `genetic`, the candidates in a generation
    generations: For `genetic`, in each decision

SpreadSpec:
  title: "`batteries.*.spread`"
  about: It is seeded by the scenario's `seed` and the battery's name.
  keys:
    capacity: The relative standard deviation
    resistance: The same. It needs a `cell`
    ageing: The same, of the rate of ageing
    temperature_c: How much warmer the last module stands than the first. Their mean is unchanged

CellSpec:
  title: "`batteries.*.cell`"
  about: The figures are those of [one cell](models.md#cells).
  keys:
    type: A law's cell, whose [figures](../scenarios/data/NOTICE.md#the-cells) the other keys replace. `nmc` needs your `resistance_ohm`
    open_circuit_v: At even steps from empty to full. Required without a `type`
    resistance_ohm: When new. Required without a `type`
    capacity_ah: When new. Required without a `type`
    min_v: "The least terminal voltage. Default: the type's, else no limit"
    max_v: "The highest terminal voltage. Default: the type's, else no limit"
    max_charge_c: "The highest C-rate of charge. Default: the type's, else no limit"
    max_discharge_c: "The highest C-rate of discharge. Default: the type's, else no limit"
    inverter_efficiency: One number, or `[share of power_kw, efficiency]` points

HeatSpec:
  title: "`batteries.*.heat`"
  keys:
    ambient_c: "The air around the modules. Default: the weather's"
    capacity_wh_per_k_kwh: The [heat capacity](models.md#heat) for each kWh
    time_constant: Of the exchange with the air
    loss_share: Without a `cell`, the share of the losses that heats the modules
    cooling: Active cooling

CoolingSpec:
  title: "`batteries.*.heat.cooling`"
  keys:
    above_c: It removes the heat that would lift a module above this
    cop: Heat removed for each unit of electricity
    max_kw: "The most electricity that it draws. Default: no limit"

RemoteSpec:
  title: "`batteries.*.remote`"
  about: The device needs SunSpec's models 1, 701, 704 and 713. It gets `WSet`, or else `WSetPct`.
  keys:
    host: Its name or address
    port: Its Modbus TCP port
    unit: Its unit id
    timeout_s: For each request. At the start, Gridloom tries for ten times as long
    revert_after_s: Written to the device's reversion timer. Setpoints are repeated three times as often. A device without a timer gets a warning
    safe_state: "`idle` holds 0 kW. `release` disables the setpoint, so the device's own control takes over"
    read_only: Only reads, and needs no `--allow-writes`

GeneratorSpec:
  title: "`generators.*`"
  about: >-
    While it runs, it costs a + b·P + c·P² an hour, with b = (`cost_per_kwh` or fuel, + `om_cost_per_kwh`) ·
    (1 + `margin`). It is off before the run, unless it is `always_on`.
  keys:
    bus: *bus
    min_kw: The least while it runs
    max_kw: Its rating
    cost_per_h: The term a
    cost_per_kwh: Part of b
    cost_per_kw2h: The term c
    fuel_price: Money for a unit of fuel. With `heat_rate`, instead of `cost_per_kwh`
    heat_rate: Units of fuel for a kWh
    om_cost_per_kwh: Operation and maintenance, part of b
    margin: A share on top of b
    start_cost: For each start
    stop_cost: For each stop
    min_up: The shortest run, rounded up to whole steps
    min_down: The shortest rest, rounded up to whole steps
    ramp_kw_per_h: "Both ways. It starts at, and stops from, at most `min_kw` or one step's ramp, whichever is more. Default: no limit"
    always_on: It never stops, and its first step has no ramp limit
    co2_kg_per_kwh: Of its output
    auto_start: It [starts by itself](local-control.md#generators) before load is shed, under any controller
    start_delay: From the call for an unplanned start to its first power, rounded to the nearest step
    start_failure_probability: Of each start. The draws follow the scenario's `seed`
    repair_time: How long it is out of order after a failed start
    outage_only: It only runs while the grid is down
    fuel: What it burns, and its tank
    grid_forming: *grid_forming
    rating_kva: While it forms the grid, a step with more apparent power is a violation

FuelSpec:
  title: "`generators.*.fuel`"
  about: The fuel's price is part of the generator's costs, and is not added again.
  keys:
    l_per_kwh: Litres for each kWh
    l_per_h: Litres for each hour that it runs, on top
    tank_l: "The tank's size. Default: fuel never runs out"
    initial_l: "In the tank at the start. Default: `tank_l`"
    deliveries: Refills, in an outage too

DeliverySpec:
  title: "`generators.*.fuel.deliveries`"
  keys:
    at: "The time of this delivery, or of one in a series. Default: `every` after the start"
    every: The time between deliveries
    volume_l: "What does not fit is not taken. Default: it fills the tank"

RollingHorizonSpec:
  title: "`controller`: `rolling_horizon`"
  about: "[Control](control.md) explains each controller."
  keys:
    type: The [optimiser](control.md#the-optimiser)
    name: &name Its label in the results
    horizon: The window of a plan
    every: The time between plans, on the local clock from `start`
    forecast: The [forecaster](forecasts.md)
    hedge: "Sends [a policy](policy.md) with each plan, which allows for forecast errors. Default: `true` without an `extension`"
    spread_demand_charges: A window bears [only its share](control.md#the-optimiser) of a usual peak's charge
    defend_demand_kw: "A demand that plans treat as billed already: a number, or one for each month as in `{2024-01: 300}`"
    wear_price: Scales [the price of wear](ageing.md#wear-in-the-plan). 0 ignores wear
    final_soc: With `initial`, windows that reach the run's end aim for at least the initial charge
    network_limits: Plans hold the voltage, line and transformer limits
    price_losses: Plans also minimise the cost of the network's losses
    reserve: Spinning reserve
    commit_ahead: "How far ahead generators are wholly on or off. Beyond, they may be partly on, which is much faster. Default: `horizon`"
    extension: "[Your own constraints and costs](strategies.md#extending-the-optimiser)"
    solver: HiGHS, [GLPK](usage.md#glpk), or a [search algorithm](pareto.md#a-search-as-the-rolling-planner)
    evaluations: A search algorithm's budget for each plan
    time_limit: For each call of the solver
    mip_gap: The relative gap at which the solver stops

ReserveSpec:
  title: "`controller.reserve`"
  keys:
    kw: A fixed part
    demand_share: Plus this share of demand
    duration: How long a battery must be able to hold its part

CodeSpec:
  title: "`controller.extension`"
  keys:
    file: *file
    class: *class
    parameters: *parameters

PythonSpec:
  title: "`controller`: `python`"
  keys:
    type: "[Your own class](strategies.md#your-own-controller)"
    name: "Its label in the results. Default: the class's"
    every: "The time between decisions. Long blocks are much faster. Default: the class's `every`, else the step"
    horizon: The length of `now.forecast`
    forecast: The [forecaster](forecasts.md) behind `now.forecast`
    file: *file
    class: *class
    parameters: *parameters

ScheduleSpec:
  title: "`controller`: `schedule`"
  keys:
    type: Devices follow given setpoints
    name: *name
    setpoints_kw: For each device that it drives

SelfConsumptionSpec:
  title: "`controller`: `self_consumption`"
  keys:
    type: Batteries hold the meter at zero
    name: *name

LoadFollowingSpec:
  title: "`controller`: `load_following`"
  keys:
    type: "[Generators give only what the batteries cannot](local-control.md#the-two-island-rules)"
    name: *name

CycleChargingSpec:
  title: "`controller`: `cycle_charging`"
  keys:
    type: "[A generator that has to start runs flat out](local-control.md#the-two-island-rules), and charges the batteries"
    name: *name
    stop_soc: It runs until the batteries hold this share of their capacity, or are full

IdleSpec:
  title: "`controller`: `idle`"
  keys:
    type: Batteries rest, unless an island or an outage needs them
    name: *name

PlainForecastSpec:
  title: "`controller.forecast`"
  keys:
    type: A [forecaster](forecasts.md) that has no other keys

NoisyForecastSpec:
  title: "`controller.forecast`: `noisy`"
  keys:
    type: The truth with [a seeded error](forecasts.md#noisy)
    demand_error: The relative standard deviation a day ahead
    supply_error: The same for PV and wind
    price_error: The same for prices, relative to their mean size
    correlation: The time in which the error's autocorrelation falls to 1/e

FileForecastSpec:
  title: "`controller.forecast`: `file`"
  keys:
    type: Forecasts as they were issued
    file: A [table of them](forecasts.md#a-file-of-issued-forecasts)
    otherwise: For the series that the file lacks, and the look-ahead beyond its issues
    timezone: "The zone of stamps that have no offset. Default: `time.timezone`"
    date_order: *date_order
    sheet: *sheet
    decimal: *decimal
    encoding: *encoding

PythonForecastSpec:
  title: "`controller.forecast`: `python`"
  keys:
    type: "[Your own class](forecasts.md#your-own-class)"
    file: *file
    class: *class
    parameters: *parameters

EventSpec:
  title: "`events.*`"
  keys:
    type: "[What happens](events.md)"
    at: "Its start, on the boundary of a step. Default: the run's start"
    duration: "In whole steps. Default: the rest of the run"
    mean_time_to_failure: With `mean_time_to_repair`, random episodes in place of `at` and `duration`
    mean_time_to_repair: The mean length of a random episode
    formed_by: "For `outage`, the device that forms the island. Default: [the first that can](events.md#in-an-outage)"
    device: For `trip` and `derate`, a plant, battery or generator
    to: For `derate`, the share that is left
    line: For `line_out`, its name or index, or its buses as in `7-8`
    delay: For `link`, the time until a decision arrives
    jitter: For `link`, up to this much more. The sum goes to the nearest step
    loss: For `link`, the probability that a decision never arrives
    series: For `sensor`, what it measures, such as `bess.soc`
    noise: For `sensor`, the standard deviation of Gaussian noise, in the series' unit
    bias: For `sensor`, an offset, in the series' unit
    frozen: For `sensor`, the controller keeps seeing its last reading

SimulatorSpec:
  title: "`simulators.*`"
  about: A [foreign simulator](simulators.md) needs one of `file`, `python` and `command`.
  keys:
    file: A Python file with a simulator, which runs in this process
    class: "The class in it. Default: the file's only such class"
    python: Or an installed one, as `module:Class`
    command: Or the words that start its process, in the scenario's folder and with no shell. `{address}` is where it connects, on loopback, and `{python}` is Gridloom's interpreter
    timeout: For a process, how long any answer may take
    parameters: For its `init`
    files: More parameters, which are paths from the scenario. The files are kept with the results
    model: The model of its one entity
    model_parameters: For that entity
    inputs: What it reads, by attribute

TapSpec:
  title: "`simulators.*.inputs.*`: from the site"
  keys:
    series: A [series](results.md#series), of which it gets the step before
    unit: The simulator's unit
    sign: &sign 1 if the simulator [counts as Gridloom does](simulators.md#in-a-scenario)

WireSpec:
  title: "`simulators.*.inputs.*`: from a simulator"
  keys:
    simulator: One that is listed earlier
    attribute: Its output, which is passed on as it is

FeedSpec:
  title: Simulator's output
  about: It can stand for a load's `demand_kw` or a plant's `available_kw`.
  keys:
    simulator: A name under `simulators`
    attribute: Its output
    unit: Of that output
    sign: *sign
    max_kw: Its highest value. `serve` needs it to scale the registers

RealTimeSpec:
  title: "`realtime`"
  about: "[Real time](hil.md#real-time) explains lag and overruns."
  keys:
    speed: Simulated seconds for each second of the wall clock
    on_overrun: "`stop` fails the run at the first overrun"
    plan_step: "The optimiser plans on these longer steps. Set it when steps are seconds. It excludes an `extension` and foreign simulators. Forecast errors are not kept, and an event waits for the next such step. Default: `time.step`"
    wait_for_plans: A step waits for its decision, so results are those of a fast run, and the wait is lag

LifetimeSpec:
  title: "`lifetime`"
  about: For [a study of lifetimes](ageing.md#lifetimes). Rates are fractions a year.
  keys:
    years: How many are replayed
    interest: The discount rate
    load_growth: Flexible loads do not grow
    price_escalation: It covers the tariff and generators' costs, and not batteries
    pv_degradation: The loss of PV output
    investment_per_kwh: "The price of each first battery, as in `{bess: 400}`. Default: its `replacement_cost_per_kwh`"

SizingSpec:
  title: "`sizing`"
  about: For [sizing and siting](sizing.md).
  keys:
    years: The service life
    interest: The rate, as a fraction
    batteries: The candidate batteries
    pv: The candidate PV plants
    sites: "The candidate batteries to use. No other is built. Default: chosen"
    max_sites: The most batteries to build
    required_return: The least [δ1](sizing.md#outputs). If no design has it, the error names the highest
    period: The whole series, or [typical days](sizing.md#the-period)
    days_per_month: For `picked`, beside the peak days
    placements: "Whether to size every set of sites, for up to 6. Default: for 2 to 4 sites"
    returns: "The δ1 of the sweep. `[]` leaves it out. Default: up to 10, from 0"
    verify_scales: The other sizes that `--verify` tries
    solver: "`glpk` suits short periods only"
    time_limit: For each design that is sought
    mip_gap: For each design, as a share of its net benefit plus its annuity

BatteryCandidateSpec:
  title: "`sizing.batteries.*`"
  keys:
    max_kwh: The largest size
    min_kwh: The least, if it is built
    unit_kwh: It comes in whole units of this size
    cost_per_kwh: The investment in capacity
    c_rate: Power over capacity. Without it, power is chosen apart
    cost_per_kw: "The investment in power. Required without `c_rate`. Default: 0"
    max_kw: "The most power. Default: no limit"
    fixed_cost: &fixed_cost The investment for using the site at all
    om_per_kwh_year: Fixed O&M, by capacity
    om_per_kw_year: Fixed O&M, by power

PvCandidateSpec:
  title: "`sizing.pv.*`"
  keys:
    max_kw: The largest size
    min_kw: The least, if it is built
    unit_kw: It comes in whole units of this size
    cost_per_kw: The investment
    fixed_cost: *fixed_cost
    om_per_kw_year: Fixed O&M
    years: "Its own life, for its annuity. Default: `sizing.years`"
    series_peak_kw: With `available_kw`, the rating that the series belongs to
