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
    remote: Takes the demand from [a real meter](real-devices.md#read-a-meter). `demand_kw` is then what you expect, for studies and for the history

RemoteMeterSpec:
  title: "`loads.*.remote`"
  about: The meter must support one of SunSpec's models 201 to 204 and 211 to 214, or have a register map with `meter_w`.
  keys:
    host: The meter's host name or address
    port: The Modbus TCP port
    unit: The Modbus unit id
    timeout_s: The timeout of a request. The first connection may take ten times as long
    register_map: A [register map](real-devices.md#describe-a-device-without-sunspec), for a meter without SunSpec
    read_sign: −1 if the meter reads consumption as negative
    includes_batteries: The meter also measures all remote batteries, as one at the grid connection does. Their power is taken out
