FlexibleLoadSpec:
  title: "`flexible_loads.*`"
  section: Loads that can shift in time
  about: >-
    A flexible load, such as a vehicle or a pump, needs a given energy within a recurring time window. If the
    run's start or end cuts a window short, the energy shrinks in proportion.
  keys:
    bus: *bus
    energy_kwh: The energy needed in each window
    max_kw: The power limit
    window: The window in local time. It may cross midnight, as in `18:00-07:00`
    days: The days on which the window opens
    power_factor: The lagging power factor
    lost_load_cost_per_kwh: The value of undelivered energy. It is billed, and sets [the shedding order](local-control.md#load-shedding)
