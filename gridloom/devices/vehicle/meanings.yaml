VehicleSpec:
  title: "`vehicles.*`"
  section: Electric vehicles and their charging sessions
  about: One [vehicle](vehicles.md) at its charge point, or one charge point with whatever vehicles come to it.
  keys:
    bus: *bus
    capacity_kwh: The battery's capacity when new. It can be left out if every session states its energy
    charge_kw: The highest charging power, on the site's side of the charger
    min_charge_kw: The least power at which it charges. Below that it pauses
    discharge_kw: The highest power that it can feed back to the site
    charge_efficiency: The share of the drawn energy that is stored
    discharge_efficiency: The share of the stored energy that reaches the site
    soc_min: It does not discharge below this state of charge
    soc_max: It does not charge above this state of charge
    power_factor: Its lagging power factor
    cost_per_kwh: What each discharged kWh costs, such as a payment to its owner
    lost_load_cost_per_kwh: What a kWh of charging that is shed costs. It also sets the [order of shedding](local-control.md)
    charges_in_outage: Whether it goes on charging while the grid is down, even from the batteries' backup energy
    ageing: Its [ageing law](batteries.md), as for a stationary battery
    temperature_c: The cells' temperature, for the ageing law
    end_of_life_soh: The state of health at which its battery counts as used up
    replacement_cost_per_kwh: The price of a new battery. It values the life used, and the plan weighs it against discharging
    sessions: Single sessions, weekly patterns and files, in any mix

SessionSpec:
  title: "`vehicles.*.sessions`: one session"
  about: It needs `energy_kwh` or `soc_arrival`. With both, it leaves with the charge that they add up to.
  keys:
    arrival: When it is plugged in
    departure: When it leaves
    energy_kwh: &session_energy The energy that it has to draw, as the charge point meters it
    soc_arrival: &soc_arrival Its state of charge when it arrives
    soc_departure: &soc_departure "The state of charge that it has to leave with. Default: `soc_max`"

PatternSpec:
  title: "`vehicles.*.sessions`: weekly pattern"
  keys:
    days: The days on which it arrives
    arrival: The usual time of arrival
    departure: The usual time of departure. If that is earlier in the day, it is the next day's
    energy_kwh: *session_energy
    soc_arrival: *soc_arrival
    soc_departure: *soc_departure
    spread: How the sessions vary, drawn from the scenario's `seed`

PatternSpreadSpec:
  title: "`vehicles.*.sessions.spread`"
  about: Standard deviations of normal distributions, which are cut off at three deviations.
  keys:
    arrival: Of the time of arrival
    departure: Of the time of departure
    energy_kwh: Of the energy
    soc_arrival: Of the state of charge at arrival

SessionFileSpec:
  title: "`vehicles.*.sessions`: file"
  about: A table with [a row for each session](vehicles.md#sessions-from-a-file).
  keys:
    file: A CSV, Excel or Parquet file
    where: "Keeps only the rows with these texts in these columns, such as `{Charger: A1}`"
    arrival: "The column of arrivals, or a date column and a time column. Default: detected"
    departure: "The same for departures. Default: detected"
    energy: "The column of the energy drawn. Default: detected"
    unit: "The energy's unit. Default: the header's"
    soc_arrival: "The column of the state of charge at arrival. Default: detected, if there is no energy"
    soc_departure: "The same at departure. Default: detected, if there is no energy"
    timezone: *timezone
    date_order: *date_order
    sheet: *sheet
    decimal: *decimal
    encoding: *encoding
    skip_faulty_rows: Leaves out rows that are incomplete or overlap an earlier one, and counts them
