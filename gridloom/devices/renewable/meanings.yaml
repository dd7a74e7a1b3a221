PvSpec:
  title: "`pv.*`"
  section: PV units
  about: Give either `available_kw`, or the keys of a [model](models.md#pv-and-wind) and `weather`.
  keys:
    <<: &plant
      bus: *bus
      available_kw: The output before curtailment
      must_run: The optimiser may not curtail this unit
      cost_per_kwh: The cost per kWh produced
      rating_kva: The inverter's apparent power. With a `grid`, the optimiser may use it for reactive power
      volt_var: &volt_var "A [volt-var curve](local-control.md#inverters): `ieee1547`, `ieee1547_a`, or points of pu and a share of `rating_kva`"
      volt_watt: &volt_watt "A volt-watt curve: `ieee1547`, or points of pu and a share of `rating_kva`"
      power_factor: &power_factor A fixed power factor, instead of `volt_var`. A negative one absorbs reactive power
      response_delay: &response_delay The [time until the inverter responds](rehearsals.md#devices-that-respond-slowly) to a request
      ramp_kw_per_s: &ramp "How fast the inverter changes its power. Default: at once"
    night_draw: "`load` counts the negative values of `available_kw`, which the inverter draws at night, as the load `NAME night draw`"
    model: The PV model
    peak_kw: The DC rating. Or give `area_m2` and `efficiency`
    area_m2: The modules' area
    efficiency: The modules' efficiency
    tilt_deg: The tilt from the horizontal
    azimuth_deg: "90 is east, 180 south. Default: towards the equator"
    inverter_kw: "The AC limit. Default: `peak_kw` (`simple`: none)"
    losses: The share of DC power lost (`pvlib` only)
    temperature_coefficient_per_c: "The relative change of power per °C. Default: −0.0037 (`simple`: −0.0047)"

WindSpec:
  title: "`wind.*`"
  section: Wind turbines
  about: Give either `available_kw`, or the keys of a [model](models.md#pv-and-wind) and `weather`.
  keys:
    <<: *plant
    power_curve: The power curve, as `[m/s, kW]` points
    rotor_radius_m: The rotor's radius, instead of a power curve
    power_coefficient: The rotor's Cp
    air_density_kg_m3: The air density, for a rotor
    rated_kw: The rated power. Required for a rotor
    cut_in_m_s: "The cut-in wind speed. Default: 3, or the curve's start"
    cut_out_m_s: "The cut-out wind speed. Default: 25, or the curve's end"
    hub_height_m: "The hub's height. Default: that of the wind data"
    shear_exponent: The exponent of the wind shear power law
