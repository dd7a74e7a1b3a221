"""From a battery's keys to its model."""

import math
import zlib
from dataclasses import replace

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.timegrid import HOUR_S
from gridloom.devices.battery.ageing.builder import build_law
from gridloom.devices.battery.ageing.cells import plates
from gridloom.devices.battery.ageing.fitted import FittedLaw
from gridloom.devices.battery.model import Battery, SharedInverter
from gridloom.devices.battery.pack.bms import CHARGE, DISCHARGE, Bms
from gridloom.devices.battery.pack.cell import Inverter, efficiencies
from gridloom.devices.battery.pack.heat import Cooling, Heat
from gridloom.devices.battery.pack.model import Pack, Sharing, Spread
from gridloom.devices.battery.pack.spec import BmsSpec, HeatSpec, SpreadSpec
from gridloom.devices.battery.spec import BatterySpec
from gridloom.errors import suggest
from gridloom.scenario.context import Context

_RESOLVED_KEYS = {"ageing", "shared_inverter", "remote"}
_TRICKLE_KW = 1e-9  # a policy divides by the rating for discharge


def build(context: Context) -> list[Battery]:
    scenario, problems = context.spec, context.problems
    _check_shared_inverters(context)
    has_pv = scenario.pv or any(part[0] == "pv" for part in context.set_aside)
    for name, spec in scenario.batteries.items():
        if spec.pv_charging_only and not (has_pv or (scenario.grid and scenario.grid.simbench)):
            problems.add(("batteries", name, "pv_charging_only"), "the scenario has no `pv`")
        if scenario.connection.island and not (spec.grid_charging and spec.grid_export):
            problems.add(("batteries", name), "an island has no grid to bar a battery from")
    return [_battery(context, name, spec) for name, spec in scenario.batteries.items()]


def _battery(context: Context, name: str, spec: BatterySpec) -> Battery:
    inverter, pv_names = spec.shared_inverter, list(context.spec.pv)
    place, shared, law, pack = ("batteries", name), None, None, None
    if inverter is not None and inverter.pv in pv_names:
        shared = SharedInverter(pv_names.index(inverter.pv), inverter.limit_kw)
    with context.checking(*place, "ageing"):
        law = build_law(spec.ageing, spec.end_of_life_soh, context.sources)
    if isinstance(law, FittedLaw) and not any(
        "temperature_c" in each.terms for each in law.parts.values()
    ):
        low_c, high_c = law.tested.temperature_c
        if spec.heat is not None or not low_c <= spec.temperature_c <= high_c:
            context.assume(
                (*place, "ageing"),
                "was not fitted to temperature, so heat and cold do not change its ageing.",
            )
    keys = spec.model_dump(include=set(Battery.__annotations__) - _RESOLVED_KEYS)
    if spec.is_pack:
        ambient_c = context.nothing
        if spec.heat is not None:
            ambient_c = context.ambient_c((*place, "heat", "ambient_c"), spec.heat.ambient_c)
        pack = build_pack(name, spec, ambient_c, context.spec.seed)
    battery = Battery(
        name,
        bus=context.bus(place, spec.bus),
        rating_kva=spec.rating_kva,
        control=context.inverter_control(place, spec),
        budget=spec.budget.budget(context.time) if spec.budget else None,
        ageing=law,
        shared_inverter=shared,
        remote=spec.remote is not None,
        external=spec.external.ports() if spec.external else None,
        lag=spec.lag(),
        pack=pack,
        max_charge_kw=spec.charge_kw or math.inf,
        max_discharge_kw=spec.discharge_kw or math.inf,
        **keys,
    )
    if pack is not None and pack.cell is not None:
        charging, discharging = efficiencies(
            pack.cell, pack.inverter, spec.power_kw / 2, spec.capacity_kwh, battery.usual_c()
        )
        battery = replace(battery, charge_efficiency=charging, discharge_efficiency=discharging)
    return battery if battery.remote else _managed(context, battery, spec.bms or BmsSpec())


def _managed(context: Context, battery: Battery, spec: BmsSpec) -> Battery:
    """At a fixed temperature the limits are fixed too, so every planner finds them as ratings."""
    usual = CHARGE if plates(battery.ageing) else DISCHARGE
    bms = Bms(spec.charge or usual, spec.discharge or DISCHARGE)
    if (pack := battery.pack) is not None and pack.heat is not None:
        return replace(battery, pack=replace(pack, bms=bms, rated_kw=battery.power_kw))
    charge, discharge = bms.shares(battery.start.cell_c)
    charge_kw, discharge_kw = charge * battery.power_kw, discharge * battery.power_kw
    if charge_kw >= battery.charge_kw and discharge_kw >= battery.discharge_kw:
        return battery
    context.assume(
        ("batteries", battery.name, "temperature_c"),
        f"is {battery.temperature_c:g} °C, at which the battery management allows "
        f"{100 * charge:.0f} % of power_kw for charging and {100 * discharge:.0f} % for "
        "discharging. Other limits go under `bms`.",
    )
    return replace(
        battery,
        max_charge_kw=min(battery.max_charge_kw, charge_kw),
        max_discharge_kw=min(battery.max_discharge_kw, max(discharge_kw, _TRICKLE_KW)),
    )


def build_pack(name: str, spec: BatterySpec, ambient_c: Floats, seed: int) -> Pack:
    """The name is part of the seed, so that no two batteries have the same modules."""
    own_seed, rule = (seed, zlib.crc32(name.encode())), spec.sharing
    if spec.cell is None:
        curve = np.array([[1.0], [spec.discharge_efficiency], [spec.charge_efficiency]])
    else:
        curve = np.array(spec.cell.inverter_curve())[[0, 1, 1]]
    return Pack(
        _spread(spec.spread or SpreadSpec(), spec.modules, own_seed),
        Sharing(
            "string" if spec.wiring == "string" else rule.type,
            rule.population,
            rule.generations,
            own_seed,
        ),
        Inverter.of(spec.power_kw, *curve),
        spec.cell.cell() if spec.cell else None,
        _heat(spec.heat, ambient_c) if spec.heat else None,
        spec.standby_kw,
        spec.self_discharge_per_month,
    )


def _spread(spec: SpreadSpec, modules: int, seed: tuple[int, int]) -> Spread:
    """Normal up to three deviations, with a mean of exactly 1. Position adds an even gradient."""
    draws = np.random.default_rng(seed).standard_normal((3, modules)).clip(-3, 3)
    factors = 1 + draws * [[spec.capacity], [spec.resistance], [spec.ageing]]
    capacity, resistance, pace = factors / factors.mean(axis=1, keepdims=True)
    return Spread(capacity, resistance, pace, spec.temperature_c * np.linspace(-0.5, 0.5, modules))


def _heat(spec: HeatSpec, ambient_c: Floats) -> Heat:
    cooling = spec.cooling
    return Heat(
        ambient_c,
        spec.capacity_wh_per_k_kwh,
        spec.time_constant.total_seconds() / HOUR_S,
        spec.loss_share,
        Cooling(cooling.above_c, cooling.cop, cooling.max_kw or math.inf) if cooling else None,
    )


def _check_shared_inverters(context: Context) -> None:
    spec, problems = context.spec, context.problems
    faulty = {str(part[-1]) for part in context.set_aside}
    battery_of: dict[str, str] = {}
    for name, battery in spec.batteries.items():
        if battery.shared_inverter is None or battery.shared_inverter.pv in faulty:
            continue
        place, pv_name = ("batteries", name, "shared_inverter", "pv"), battery.shared_inverter.pv
        if pv_name not in spec.pv:
            problems.add(place, f"'{pv_name}' is not a PV unit; {suggest(pv_name, spec.pv)}")
        elif battery_of.setdefault(pv_name, name) != name:
            problems.add(
                place, f"'{pv_name}' already shares an inverter with '{battery_of[pv_name]}'"
            )
        elif spec.grid is not None and str(spec.pv[pv_name].bus) != str(battery.bus):
            problems.add(place, f"'{pv_name}' must have the same bus as the battery")
        elif spec.pv[pv_name].rating_kva is not None:
            problems.add(("pv", pv_name, "rating_kva"), "cannot be used with a shared inverter")
        elif (own_kw := spec.pv[pv_name].inverter_kw) and own_kw < spec.pv[pv_name].rated_kw:
            context.assume(
                ("pv", pv_name, "inverter_kw"),
                f"clips the PV before {name} can store it. If that is the shared inverter, leave "
                "the key out.",
            )
