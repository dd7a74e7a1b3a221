# What each scenario key means, by the class that declares it, in the order of docs/scenario.md.
# After a change, run `python docs/make_scenario_reference.py`. Links start from docs/.
# A closing "Default: ..." states one that depends on other keys or on a file.

ScenarioSpec:
  title: Gridloom scenario
  about: >-
    A scenario is a [YAML file](files.md#scenario-files). Keys carry their units, durations are written as
    `15min` or `48h`, and paths are relative to the file. A single item may stand for a list of one. Device
    names must be unique, and cannot be `meter` or `grid`. Gridloom executes any Python files, commands and FMUs that a scenario
    names.
  keys:
    description: A note that is shown with the results
    time: The simulated period and its time step
    currency: The label for all amounts of money
    seed: The seed of all random draws
    exchange: "`lockstep` makes the simulators exchange every single step. It is slower, and gives the same results apart from ties between plans"
    site: "The site's location. Default: the weather file's"
    weather: Weather data for PV, wind and battery temperature
    grid: The site's own network. Without it, all devices share one lossless bus
    connection: "The point of common coupling: its limits, or an island"
    tariff: Prices, charges and CO2
    controller: "The control strategy, chosen by its `type`. Default: `rolling_horizon`"
    events: Outages and faults
    expectations: Conditions that make the run [pass or fail](rehearsals.md)
    simulators: External mosaik simulators and FMUs
    realtime: Paces the run by the wall clock
    sizing: Settings for `gridloom size`
    lifetime: Settings for `gridloom lifetime`

TimeSpec:
  title: "`time`"
  keys:
    start: The start, in local time
    days: The length in local days. Give this or `end`
    end: The end, which is not itself simulated
    step: The time step. It must divide a day, and any clock change in the period
    timezone: An IANA zone, whose clock sets days, months and planning times
    history: "How much [data before `start`](forecasts.md#history) forecasts may learn from, such as `30d`. `auto` takes up to six weeks. Default: none"

SeriesFile:
  title: Series
  about: >-
    A series is a number, a list (one value per step, repeated), or a column of [a file](files.md) with these
    keys.
  keys:
    file: The path of a [table](files.md#tables)
    column: "The column's header or position (`column 3`), or a list to [add](files.md#columns-and-sums). Case, spacing, punctuation and a unit in brackets may differ. Quote a header with brackets or commas. Default: the only numeric column"
    where: "A row filter, such as `{Direction: Import}`. The rows of a list of texts are [added](files.md#columns-and-sums)"
    unit: "The [unit](files.md#units) of the values. Default: the file's, else kW, kvar or per kWh"
    cumulative: "Whether the values are a [meter's running total](files.md#meter-readings). Default: by header and values"
    scale: A factor on every value
    replay: Reuses [a profile from another period](files.md#series)
    clean: "Which kinds of [a logger's noise](files.md#noise) to remove"
    timezone: &timezone "The zone of time stamps without an offset. Default: the file's, else `time.timezone`"
    stamps: &stamps "Whether a time stamp marks the start or the end of its interval. Default: the file's, else `start`"
    date_order: &date_order "The order of day, month and year. Default: detected"
    time_column: &time_column "The column of time stamps. Default: [detected](files.md#time)"
    fill: &fill How to fill [gaps](files.md#gaps), which are otherwise errors
    sheet: &sheet "The workbook's sheet. Default: the one with the column, or with data"
    decimal: &decimal "The decimal mark. Default: detected"
    encoding: &encoding "The text encoding, such as `cp1251` or `gbk`. Default: [detected](files.md#tables)"

WeatherSpec:
  title: "`weather`"
  keys:
    file: A [weather file](files.md#weather). `pvlib:NAME` is one that pvlib ships
    columns: "The headers of variables that are not found by their names, such as `{ghi: Global PSP}`"
    wind_height_m: "The height of the wind measurement. It selects the nearest of several wind columns. Default: the header's, else 10"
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
    altitude_m: Height above sea level

GridSpec:
  title: "`grid`"
  about: Name one [network](files.md#networks). Every device then needs a `bus`.
  keys:
    lines: The path of a table of lines
    voltage_kv: The line-to-line voltage, required with `lines`. With `transformers` it is the meter's, and defaults to 10
    pandapower: A file from pandapower's `to_json` or `to_excel`, or a name from `pandapower.networks` such as `case33bw`
    matpower: A MATPOWER case of version 2, as `.m` or `.mat`
    simbench: A SimBench code such as `1-LV-rural1--0-sw`. It needs the extra `simbench`
    transformers: "[Several transformers](sizing.md#a-park-of-transformers) behind one meter"
    vm_min_pu: "The lower voltage limit of all buses. Default: the network's own for each bus, or 0.9"
    vm_max_pu: "The upper voltage limit of all buses. Default: the network's own for each bus, or 1.1"
    loading_max_pct: "The highest loading of all lines and transformers, in percent of their ratings. Default: the network's own for each, or 100"
    slack_vm_pu: "The voltage of the slack bus. Default: 1, or the file's"
    load_scale: A factor on the network's own loads
    solver: The power flow solver. `pandapower` uses `runpp` in every step
    protection: "The plant [enforces the network's limits](local-control.md#network-protection). Default: the optimiser's `network_limits`, and `false` under other controllers"
    sheet: *sheet
    decimal: *decimal
    encoding: *encoding

TransformerSpec:
  title: "`grid.transformers.*`"
  keys:
    rating_kva: The rated power, which is also the loading limit
    efficiency: The efficiency at rated load
    no_load_loss_kw: "The iron loss. Default: a fifth of the loss at rated load"
    short_circuit_pct: The short-circuit voltage
    tie_limit_kva: "The tie-line's rating at nominal voltage. Default: no limit"
    tie_r_ohm: The tie-line's resistance
    tie_x_ohm: The tie-line's reactance

ConnectionSpec:
  title: "`connection`"
  keys:
    import_limit_kw: "The highest import, [enforced under every controller](local-control.md#the-order-of-reaction). Default: no limit"
    export_limit_kw: "The highest export. Default: no limit"
    island: The site has no grid connection. It needs `formed_by`
    formed_by: The island's [grid-forming](local-control.md#islands) generator or battery. It is always on, and its bus is the slack

TariffSpec:
  title: "`tariff`"
  about: "[Tariffs](tariffs.md) has an example and the rules."
  keys:
    urdb: A [rate from OpenEI](tariffs.md#rates-from-openei), or only its `file`. The other keys replace the rate's
    import_price: The price per kWh imported. It may be negative
    export_price: The payment per kWh exported. It may be negative
    published_at: The local time from which [the next day's prices are known](forecasts.md#published-prices), such as `"13:00"`
    import_fee_per_kwh: Added to the import price
    export_fee_per_kwh: Subtracted from the export price
    import_fee_by_month: Twelve amounts from January, such as fuel adjustments, added to the import price
    tiers: Other import prices for the [energy above a threshold](tariffs.md#tiers)
    periods: Time-of-use periods
    holidays: Dates such as `2024-04-01`, `12-25` for every year, or a [region's public holidays](tariffs.md#time-of-use-periods) such as `US` or `DE-BY`. They count only as the day `holiday`
    fixed_charge_per_month: Billed for each month that the run touches
    fixed_charge_per_day: Billed for each local day that the run touches
    demand_charge_per_kw: A simple demand charge on each month's highest step
    demand_charges: Demand charges with intervals, periods, ratchets or contracts
    minimum_charge_per_month: The [least](tariffs.md#minimum-charges-and-taxes) that a month's bill comes to
    minimum_charge_per_day: Adds to that minimum for each local day that the run touches
    minimum_charge_per_year: The least that twelve months' bills come to
    netting: "The time over which [export offsets import](tariffs.md#netting-and-net-metering). Default: `month` under `net_metering`, else `step`"
    net_metering: Credits that carry over to later months. `true` takes the defaults
    tax_percent: A tax on all charges, or one for each part of the bill
    billing_day: The day of the month on which each [billing period](tariffs.md#billing-periods) begins
    prorate: A partly simulated month has only that share of its monthly charges, minimum and tiers
    import_co2_kg_per_kwh: The grid's emission factor. Exports earn no credit
    co2_price_per_kg: The price on CO2 from imports and generators. It is the only tariff key allowed in an island

UrdbSpec:
  title: "`tariff.urdb`"
  keys:
    file: The path of the JSON file
    label: Which rate to take, if the file holds several
    ignore: Fields of the rate to leave out of the bill. The results name them

TierSpec:
  title: "`tariff.tiers`"
  about: A tier needs a threshold. With one in kWh per kW and another, it begins at the lower.
  keys:
    above_kwh: The month's import from which the tier applies
    above_kwh_per_day: The same for each day of the month
    above_kwh_per_kw: The same for each kW of the month's billed demand
    import_price: The price per kWh in this tier

NetMeteringSpec:
  title: "`tariff.net_metering`"
  keys:
    credit: Whether a surplus is carried over as energy, or as its export revenue
    true_up_month: The month at whose end the credits are settled
    true_up_price: What a kWh of net surplus then earns
    true_up_share: The share of a credit in money that is then paid out

TaxSpec:
  title: "`tariff.tax_percent`"
  keys:
    energy: On imported energy, with its fees
    demand: On demand charges
    fixed: On fixed and minimum charges
    exports: Added to what exports earn

PeriodSpec:
  title: "`tariff.periods.*`"
  keys:
    when: "When the period applies. Default: all remaining times"
    import_price: Added to the tariff's import price
    export_price: Added to the tariff's export price
    tiers: They replace this period's `import_price`

WhenSpec:
  title: "`tariff.periods.*.when`"
  about: A rule applies when all its keys match, in local time.
  keys:
    months: "January is 1. Default: all"
    days: "The kinds of day. Default: all"
    hours: "Such as `16:00-21:00`. `22:00-06:00` is the first six and the last two hours of each matching day. Default: all"

DemandChargeSpec:
  title: "`tariff.demand_charges.*`"
  keys:
    per_kw: The monthly price per kW
    interval: "The averaging interval. It must divide an hour. One below the step is billed by the step, with a warning. Default: the step"
    periods: "The periods in which import counts. Default: all"
    when: The times in which import counts, instead of `periods`
    tiers: Other prices for the demand above a threshold
    seasons: Other prices and tiers in some months
    ratchet: A minimum billed demand, set by earlier months
    contracted_kw: The contracted demand, which is always billed
    excess_per_kw: "The rate for demand above the contract. Default: `per_kw`"

DemandTierSpec:
  title: "`tariff.demand_charges.*.tiers`"
  keys:
    above_kw: The billed demand from which the tier applies
    per_kw: The monthly price per kW in this tier

SeasonSpec:
  title: "`tariff.demand_charges.*.seasons`"
  keys:
    months: January is 1
    per_kw: The monthly price per kW in these months
    tiers: The tiers in these months

RatchetSpec:
  title: "`tariff.demand_charges.*.ratchet`"
  keys:
    share: The billed demand is at least this share of the earlier peak
    months: How many months the ratchet looks back
    earlier_peak_kw: The peak of the month before the run

shared:
  bus: &bus The device's [bus](files.md#networks), if there is a `grid`

# DEVICES: each kind's own meanings.yaml is read in at this line, so all share their anchors.

RollingHorizonSpec:
  title: "`controller`: `rolling_horizon`"
  about: "[Control](control.md) explains each controller."
  keys:
    type: "[Model predictive control](control.md#the-optimiser) (MPC)"
    name: &name The controller's label in the results
    horizon: How far each plan looks ahead
    every: The time between plans, counted in local time from `start`
    forecast: The [forecaster](forecasts.md)
    hedge: "Sends [a policy](policy.md) with each plan, which allows for forecast errors. Default: `true` without an `extension`"
    spread_demand_charges: A plan bears [only its share](control.md#looking-beyond-the-horizon) of the demand charge on a usual peak
    defend_demand_kw: "A peak that plans treat as already billed, and do not shave below: one number, or one per month as in `{2024-01: 300}`"
    wear_price: A factor on [the price of battery wear](batteries.md#wear-in-the-plan). 0 ignores wear
    final_soc: "`initial` aims to end the run with at least the initial state of charge"
    network_limits: Plans hold the voltage, line and transformer limits
    price_losses: Plans also minimise the cost of the network's losses
    reserve: A spinning reserve requirement
    commit_ahead: "How far ahead unit commitment is binary. Beyond that it is relaxed, which is much faster. Default: `horizon`"
    extension: "[Your own constraints and costs](controller-interface.md#extending-the-optimiser)"
    solver: HiGHS, [GLPK](usage.md#glpk), or a [search algorithm](pareto.md#a-search-algorithm-as-the-mpc-solver)
    evaluations: A search algorithm's budget for each plan
    time_limit: The time limit of each solve
    mip_gap: The relative gap at which the solver stops

ReserveSpec:
  title: "`controller.reserve`"
  keys:
    kw: The fixed part of the reserve
    demand_share: An additional reserve, as a share of demand
    duration: How long a battery must be able to sustain its reserve

CodeSpec:
  title: "`controller.extension`"
  keys:
    file: *file
    class: *class
    parameters: *parameters

PythonSpec:
  title: "`controller`: `python`"
  keys:
    type: "[Your own class](controller-interface.md)"
    name: "The controller's label in the results. Default: the class's name"
    every: "The time between decisions. Longer times run much faster. Default: the class's `every`, else the step"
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
    setpoints_kw: A series of setpoints for each controlled device

SelfConsumptionSpec:
  title: "`controller`: `self_consumption`"
  keys:
    type: Batteries store any surplus and cover any deficit
    name: *name

LoadFollowingSpec:
  title: "`controller`: `load_following`"
  keys:
    type: "[Generators supply only what the batteries cannot](local-control.md#the-two-island-rules)"
    name: *name

CycleChargingSpec:
  title: "`controller`: `cycle_charging`"
  keys:
    type: "[A generator that must start runs at full power](local-control.md#the-two-island-rules), and charges the batteries"
    name: *name
    stop_soc: The state of charge at which the generator stops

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
    type: The actual future with [a random error](forecasts.md#noisy)
    demand_error: The relative standard deviation of demand, a day ahead
    supply_error: The same for PV and wind
    price_error: The same for prices, relative to their mean magnitude
    correlation: The time in which the error's autocorrelation falls to 1/e

FileForecastSpec:
  title: "`controller.forecast`: `file`"
  keys:
    type: Forecasts as they were issued
    file: The [table of forecasts](forecasts.md#a-file-of-issued-forecasts)
    otherwise: The forecaster for series and times that the file lacks
    timezone: "The zone of time stamps without an offset. Default: `time.timezone`"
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
    type: The [kind of event](events.md#event-types)
    at: "The start, on a step boundary. Default: the run's start"
    duration: "The length, in whole steps. Default: the rest of the run"
    mean_time_to_failure: The mean time between random episodes, instead of `at` and `duration`
    mean_time_to_repair: The mean length of a random episode
    formed_by: "For `outage`, the grid-forming device. Default: [the first that can](local-control.md#islands)"
    device: For `trip` and `derate`, the name of any device
    to: For `derate`, the remaining share of the rating
    line: For `line_out`, the line's name or index, or its buses as in `7-8`
    delay: For `link`, the time until a decision arrives
    jitter: For `link`, the largest additional random delay. The sum is rounded to a step
    loss: For `link`, the probability that a decision never arrives
    series: For `sensor`, the measured series, such as `bess.soc`
    noise: For `sensor`, the standard deviation of Gaussian noise, in the series' unit
    bias: For `sensor`, an offset, in the series' unit
    frozen: For `sensor`, the controller keeps seeing its last reading

ExpectationSpec:
  title: "`expectations.*`"
  about: An [expectation](rehearsals.md#expectations) needs `series` or `summary`, and `min`, `max` or both.
  keys:
    series: The series that must stay within the limits, such as `meter.p_kw` or `firm_unserved_kw`
    summary: The figure of the summary that must be within the limits, such as `total_cost`
    min: The lowest allowed value
    max: The highest allowed value
    during: "An event, in each of whose episodes the series is judged. Default: the whole run"
    after: Judging begins this long after the start of the run or episode
    until: "Judging ends this long after that start. Default: with the run or episode"
    grace: How long the series may be outside its limits at a stretch

SimulatorSpec:
  title: "`simulators.*`"
  about: An [external simulator](simulators.md) needs one of `file`, `python` and `command`.
  keys:
    file: A Python file with a simulator, which runs in this process, or [an `.fmu` file](simulators.md#fmus)
    class: "The simulator's class. Default: the file's only suitable class"
    python: An installed simulator, as `module:Class`
    command: The command that starts the simulator's process, in the scenario's folder and without a shell. `{address}` is the loopback address to connect to, and `{python}` is Gridloom's interpreter
    timeout: How long a separate process, an FMU or a battery's model may take to answer
    parameters: Arguments for the simulator's `init`, or an FMU's parameters and start values
    files: Further `init` arguments that are file paths. The files are stored with the results
    model: The mosaik model, of which one entity is created. An FMU has none
    model_parameters: Arguments for that entity
    inputs: The source of each input attribute
    substeps: An FMU's communication steps in each step. Its powers are averaged over them

TapSpec:
  title: "`simulators.*.inputs.*`: from the site"
  keys:
    series: A [series](results.md#series) of the site. The simulator gets the previous step's value
    unit: The unit that the simulator expects
    sign: &sign 1 if the simulator [uses Gridloom's signs](simulators.md#in-a-scenario), otherwise −1

WireSpec:
  title: "`simulators.*.inputs.*`: from a simulator"
  keys:
    simulator: A simulator that is listed earlier
    attribute: That simulator's output, passed on unchanged

FeedSpec:
  title: Simulator's output
  about: It can supply a load's `demand_kw`, or a PV or wind unit's `available_kw`.
  keys:
    simulator: A name under `simulators`
    attribute: The output attribute
    unit: The output's unit
    sign: *sign
    max_kw: The output's highest value, which `serve` needs to scale its registers

ExternalSpec:
  title: "`batteries.*.external`"
  keys:
    simulator: A name under `simulators`
    setpoint: The input that takes the step's setpoint
    power: The output with the step's mean power, at the AC side
    soc: The output with the state of charge at the step's end
    soh: "The output with the state of health. Default: the battery does not age"

PowerPortSpec:
  title: "`batteries.*.external.setpoint` and `power`"
  keys:
    attribute: The simulator's attribute, or the FMU's variable
    unit: Its unit
    sign: 1 if discharge is positive, otherwise −1

SharePortSpec:
  title: "`batteries.*.external.soc` and `soh`"
  keys:
    attribute: The simulator's attribute, or the FMU's variable
    unit: 1 for a fraction, or `"%"`

RealTimeSpec:
  title: "`realtime`"
  about: "[Real time](hil.md#real-time) explains lag and overruns."
  keys:
    speed: Simulated seconds for each second of the wall clock
    on_overrun: "`stop` fails the run at the first overrun"
    plan_step: "A longer step for the optimiser, for when steps are seconds. It excludes extensions and external simulators. Forecast errors are not recorded, and the optimiser reacts to events at the next such step. Default: `time.step`"
    wait_for_plans: Steps wait for the controller, so results equal those of an offline run. The wait counts as lag

LifetimeSpec:
  title: "`lifetime`"
  about: These keys set up [a lifetime study](lifetime.md). Rates are fractions per year.
  keys:
    years: The number of years to simulate
    interest: The discount rate
    load_growth: The growth of demand, except flexible loads
    price_escalation: The rise of the tariff and generator costs, but not battery prices
    pv_degradation: The loss of PV output
    battery_price_escalation: The change in the price of replacements and added blocks. It is negative if prices fall
    om_escalation: The rise of the fixed O&M cost
    investment_per_kwh: "Each battery's initial price, as in `{bess: 400}`. Default: its `replacement_cost_per_kwh`"
    om_per_kwh_year: Each battery's fixed cost of operation and maintenance, per kWh installed
    augmentation: Each battery's [added blocks](lifetime.md#augmentation)
    warranty: Each battery's [guaranteed health](lifetime.md#a-guaranteed-curve), as `[year, soh]` points
    fade_uncertainty: For each battery, the standard deviation of the logarithm of its fade. It gives any law [a range](lifetime.md#the-range)
    draws: The draws of an uncertain law, at least 10. With 0 there is no range
    full_reruns: Simulates every year of every draw, instead of projecting them

AugmentationSpec:
  title: "`lifetime.augmentation.*`"
  keys:
    schedule: "`[year, kWh]` points. Each block is added at the end of its year"
    hold_kwh: Blocks are added to keep the capacity at or above this
    block_kwh: "For `hold_kwh`, the size of a block. Default: 5 % of `capacity_kwh`"
    cost_per_kwh: "A block's price in the first year. Default: `replacement_cost_per_kwh`"

SizingSpec:
  title: "`sizing`"
  about: These keys set up [sizing and siting](sizing.md).
  keys:
    years: The service life
    interest: The interest rate, as a fraction
    batteries: The candidate batteries
    pv: The candidate PV units
    sites: "The only candidate batteries that may be built. Default: optimised"
    max_sites: The largest number of batteries to build
    required_return: The minimum rate of return [δ1](sizing.md#outputs). If no design reaches it, the error names the highest
    period: The whole series, or [typical days](sizing.md#typical-days)
    days_per_month: For `picked`, the typical days per month, in addition to peak days
    placements: "Whether to size every combination of sites, for up to 6 sites. Default: for 2 to 4 sites"
    returns: "Required returns δ1 to sweep. `[]` skips the sweep. Default: up to 10 values from 0"
    verify_scales: The multiples of the design's size that `--verify` also simulates
    solver: The solver. `glpk` suits only short periods
    time_limit: The time limit for each design
    mip_gap: The solver's gap, relative to the net benefit plus the annuity

BatteryCandidateSpec:
  title: "`sizing.batteries.*`"
  keys:
    max_kwh: The largest size
    min_kwh: The smallest size, if it is built
    unit_kwh: The size must be a multiple of this
    cost_per_kwh: The investment per kWh
    c_rate: The ratio of power to capacity. Without it, power is sized separately
    cost_per_kw: "The investment per kW. Required without `c_rate`. Default: 0"
    max_kw: "The largest power. Default: no limit"
    fixed_cost: &fixed_cost The fixed investment for building at this site
    om_per_kwh_year: Annual O&M cost per kWh
    om_per_kw_year: Annual O&M cost per kW

PvCandidateSpec:
  title: "`sizing.pv.*`"
  keys:
    max_kw: The largest size
    min_kw: The smallest size, if it is built
    unit_kw: The size must be a multiple of this
    cost_per_kw: The investment per kW
    fixed_cost: *fixed_cost
    om_per_kw_year: Annual O&M cost per kW
    years: "The PV unit's own service life. Default: `sizing.years`"
    series_peak_kw: With `available_kw`, the PV rating that the series represents
