BatterySpec:
  title: "`batteries.*`"
  section: Battery storage
  about: "[Batteries and ageing](batteries.md) explains laws, modules, cells and heat."
  keys:
    bus: *bus
    capacity_kwh: The capacity when new
    power_kw: The AC power rating in both directions
    charge_kw: "A lower rating for charging. Default: `power_kw`"
    discharge_kw: "A lower rating for discharging. Default: `power_kw`"
    charge_efficiency: The efficiency from AC to stored energy
    discharge_efficiency: The efficiency from stored energy to AC
    soc_min: The minimum state of charge
    soc_max: The maximum state of charge
    soc_initial: The initial state of charge
    soh_initial: The initial state of health of [a used battery](batteries.md#a-used-battery)
    budget: A [limit on its use](control.md#budgets) in each year, such as a warranty's
    backup_soc: "The backup reserve: charge below this level is used only to avoid load shedding"
    backup_refill_kw: "The power at which the optimiser [refills the backup reserve](events.md#backup-reserve). Default: `power_kw`, or under a demand charge a refill in 24 hours"
    grid_charging: "`false` forbids charging while the site imports. Not for islands"
    grid_export: "`false` forbids discharging while the site exports. Not for islands"
    pv_charging_only: Limits charging to the PV output, even while the site imports. On a shared inverter only that PV unit counts. Several such batteries divide the other units by their ratings
    grid_forming: &grid_forming Whether it can [form an island's grid](local-control.md#islands)
    cost_per_kwh: A cost per kWh charged or discharged
    bid_per_kwh: A price that is paid per kWh discharged, and earned per kWh charged
    rating_kva: The inverter's apparent power. With a `grid`, the optimiser may use it for reactive power. Not with a shared inverter
    volt_var: *volt_var
    volt_watt: *volt_watt
    power_factor: *power_factor
    shared_inverter: DC coupling with a PV unit, so that the battery can store clipped output
    ageing: The [ageing law](batteries.md#ageing-laws), such as `lfp`
    temperature_c: The cell temperature, if there is no `heat` model
    replacement_cost_per_kwh: The replacement cost, from which `ageing_cost` and the price of wear follow
    end_of_life_soh: The state of health at the end of life
    modules: The number of modules, which divide the capacity and power
    wiring: "`independent` modules have their own limits. A `string` carries one current"
    sharing: How independent modules [share the power](batteries.md#sharing-power-between-modules). A name is short for its `type`
    spread: The variation between modules
    cell: An equivalent circuit, instead of the two efficiencies. A name is short for its `type`
    heat: A thermal model, instead of `temperature_c`
    bms: The [battery management's limits](batteries.md#temperature) by temperature. `false` lifts them
    standby_kw: The constant auxiliary consumption
    self_discharge_per_month: The share of the charge lost per month
    remote: Makes the battery [a real device](real-devices.md)
    external: Makes the battery [your own model](simulators.md#your-own-battery-model). Its other keys are then what the controller plans with
    response_delay: *response_delay
    ramp_kw_per_s: *ramp

BatteryBudgetSpec:
  title: "`batteries.*.budget`"
  about: It needs either `cycles` or `discharge_kwh`.
  keys:
    cycles: Full cycles, counted as the energy drawn from storage over `capacity_kwh`
    discharge_kwh: The energy delivered, at the AC side
    per: The period. Years count from the run's start, and part of a year gets its share

SharedInverterSpec:
  title: "`batteries.*.shared_inverter`"
  keys:
    pv: The PV unit's name
    limit_kw: The AC limit for the battery and the PV unit together

LawSpec:
  title: "`batteries.*.ageing`"
  about: Here `file` may also be a `law.yaml`, as `gridloom fit` writes it.
  keys:
    type: "The [kind of law](batteries.md#ageing-laws). Default: implied by the other keys"
    stress_c_rate: For `throughput`, the C-rate above which stress is high
    cycles: The data sheet's cycle life, as `[depth, cycles]` points
    calendar_life_years: The data sheet's calendar life
    rated_soh: The state of health at which the data sheet's lives end
    tested: The valid range of a data sheet or class. Hours outside it give a warning
    file: &file A Python file with your class
    class: &class "The class's name. Default: the file's only suitable class"
    parameters: &parameters Keyword arguments for the class. Each run creates a new object

TestedSpec:
  title: "`batteries.*.ageing.tested`"
  keys:
    temperature_c: The lowest and highest temperature
    soc: The lowest and highest state of charge
    c_rate: The lowest and highest C-rate. Discharge is positive

SharingSpec:
  title: "`batteries.*.sharing`"
  keys:
    type: The [sharing rule](batteries.md#sharing-power-between-modules)
    population: For `genetic`, the candidates per generation
    generations: For `genetic`, the generations per decision

SpreadSpec:
  title: "`batteries.*.spread`"
  about: The random variation depends on the scenario's `seed` and the battery's name.
  keys:
    capacity: The relative standard deviation of capacity
    resistance: The relative standard deviation of resistance. It needs a `cell`
    ageing: The relative standard deviation of the ageing rate
    temperature_c: How much warmer the last module is than the first. The mean is unchanged

CellSpec:
  title: "`batteries.*.cell`"
  about: These keys describe [a single cell](models.md#cells).
  keys:
    type: A [built-in cell](../scenarios/data/NOTICE.md#the-cells), whose values the other keys override. `nmc` needs `resistance_ohm`
    open_circuit_v: Open-circuit voltages at even steps from empty to full. Required without a `type`
    resistance_ohm: The resistance when new, at 25 °C. Required without a `type`
    capacity_ah: The capacity when new. Required without a `type`
    min_v: "The lowest terminal voltage. Default: the type's, else no limit"
    max_v: "The highest terminal voltage. Default: the type's, else no limit"
    max_charge_c: "The highest C-rate of charge. Default: the type's, else no limit"
    max_discharge_c: "The highest C-rate of discharge. Default: the type's, else no limit"
    activation_kj_per_mol: How steeply [the resistance rises in the cold](models.md#cells). With 0 it ignores temperature
    inverter_efficiency: One number, or `[share of power_kw, efficiency]` points

BmsSpec:
  title: "`batteries.*.bms`"
  keys:
    charge: "`[temperature, share of power_kw]` points. Default: `[[0, 0], [10, 1], [45, 1], [55, 0]]`, or with `ageing: lto` the default for discharge"
    discharge: "The same for discharging. Default: `[[-30, 0], [-10, 1], [50, 1], [60, 0]]`"

HeatSpec:
  title: "`batteries.*.heat`"
  keys:
    ambient_c: "The ambient temperature. Default: the weather's"
    capacity_wh_per_k_kwh: The [heat capacity](models.md#heat) per kWh
    time_constant: The thermal time constant
    loss_share: Without a `cell`, the share of the losses that heats the modules
    cooling: Active cooling

CoolingSpec:
  title: "`batteries.*.heat.cooling`"
  keys:
    above_c: Cooling holds the modules at or below this temperature
    cop: "The coefficient of performance: heat removed per unit of electricity"
    max_kw: "The highest electrical power for cooling. Default: no limit"

RemoteSpec:
  title: "`batteries.*.remote`"
  about: "[Real devices](real-devices.md) lists what the device must support, and how it is watched."
  keys:
    host: The device's host name or address
    port: The Modbus TCP port
    unit: The Modbus unit id
    timeout_s: The timeout of a request. The first connection may take ten times as long
    register_map: A [register map](real-devices.md#describe-a-device-without-sunspec), for the readings, the commands or both
    read_sign: −1 if the device reads charging as positive
    write_sign: −1 if a positive setpoint charges the device
    control_model: "The SunSpec model that takes the setpoint. Default: 704 if it has a setpoint, else 124"
    power_model: "The SunSpec model that gives the battery's power; 103 stands for 101 to 103 and 111 to 113. Default: [the likeliest](real-devices.md#what-a-device-must-support)"
    revert_after_s: The device's reversion timeout. Setpoints are repeated three times within it. 0, or a device without a timer, gives a warning
    safe_state: "The state to leave the device in: `idle` holds 0 kW, and `release` returns it to its own control"
    read_only: Only reads, and needs no `--allow-writes`
    response_s: The longest time that the device may take to begin following a setpoint
    power_tolerance: The share of `power_kw` by which its power may differ from the setpoint
    soc_tolerance: How far its state of charge may move without cause, or beyond its limits
