"""Checks of what one part of a scenario says about another."""

import shutil
from collections.abc import Collection

from gridloom.control.spec import RollingHorizonSpec, ScheduleSpec
from gridloom.core.site import Site
from gridloom.core.timegrid import TimeGrid
from gridloom.errors import suggest
from gridloom.hil.checks import check_live
from gridloom.scenario.document import Place
from gridloom.scenario.fields import spell_duration
from gridloom.scenario.schema import DEVICE_SECTIONS, ScenarioSpec
from gridloom.scenario.validation import Problems
from gridloom.studies.lifetime.spec import BY_BATTERY
from gridloom.studies.sizing.checks import check_sizing

MAX_WINDOW_STEPS = 200_000
_RESERVED_NAMES = ("meter", "grid", "realtime")
_GLPK_MISSING = (
    "glpk needs the program glpsol on the PATH. Install it with `apt install glpk-utils` (Debian, "
    "Ubuntu), `brew install glpk` (macOS) or `conda install -c conda-forge glpk` (also Windows), "
    "or use `solver: highs`, which is built in"
)


def check_consistency(
    spec: ScenarioSpec, set_aside: Collection[Place], site: Site, problems: Problems
) -> None:
    """Parts that were set aside have had their errors, and references to them cause no more."""
    time, faulty = site.time, {str(part[-1]) for part in set_aside}
    _check_names(spec, problems)
    _check_island(spec, faulty, problems)
    _check_lifetime(spec, faulty, problems)
    check_live(spec, faulty, time, problems)
    check_sizing(spec, faulty, time, problems)
    if isinstance(spec.controller, ScheduleSpec):
        _check_schedule(spec, site, spec.controller, faulty, problems)
    elif isinstance(spec.controller, RollingHorizonSpec) and ("controller",) not in set_aside:
        _check_optimiser(spec.controller, time, problems)
        _check_prices(spec, spec.controller, problems)


def _check_names(spec: ScenarioSpec, problems: Problems) -> None:
    section_of: dict[str, str] = {}
    for section in DEVICE_SECTIONS:
        for name in getattr(spec, section):
            if name in _RESERVED_NAMES:
                problems.add((section, name), "this name is reserved; choose another")
            elif not name.strip() or not name.isprintable():
                problems.add((section,), f"{name!r} is not a printable name")
            elif section_of.setdefault(name, section) != section:
                problems.add((section, name), f"is also a name in {section_of[name]}")


def _check_island(spec: ScenarioSpec, faulty: set[str], problems: Problems) -> None:
    former, able = spec.connection.formed_by, [*spec.generators, *spec.batteries]
    if former is not None and former not in able and former not in faulty:
        cause = f"'{former}' is not a generator or battery, so it cannot form the grid"
        problems.add(("connection", "formed_by"), f"{cause}; {suggest(former, able)}")
    if not spec.connection.island:
        return
    for section in ("batteries", "generators"):
        if former in (devices := getattr(spec, section)) and not devices[former].grid_forming:
            problems.add(("connection", "formed_by"), f"'{former}' has `grid_forming: false`")
    for key, value in spec.tariff:
        default = type(spec.tariff).model_fields[key].get_default(call_default_factory=True)
        if value != default and key != "co2_price_per_kg":
            problems.add(("tariff", key), "cannot be used in an island, which has no meter")


def _check_schedule(
    spec: ScenarioSpec, site: Site, schedule: ScheduleSpec, faulty: set[str], problems: Problems
) -> None:
    known = [name for section in DEVICE_SECTIONS for name in getattr(spec, section)]
    refusals = {device.name: device.refuses_setpoints for device in site.devices}
    for name in schedule.setpoints_kw.keys() - faulty:
        place = ("controller", "setpoints_kw", name)
        if name not in known:
            problems.add(place, f"is not a device; {suggest(name, known)}")
        elif reason := refusals.get(name):
            problems.add(place, f"{reason}, so it takes no setpoints")


def _check_optimiser(spec: RollingHorizonSpec, time: TimeGrid, problems: Problems) -> None:
    for key, span in (("every", spec.every), ("horizon", spec.horizon)):
        if span.total_seconds() % time.step_s:
            cause = f"{spell_duration(span)} is not a whole number of steps"
            problems.add(("controller", key), cause)
    window_steps = min(int(spec.horizon.total_seconds()) // time.step_s, time.steps)
    if window_steps > MAX_WINDOW_STEPS:
        cause = f"a window of {window_steps:,} steps is over the limit of {MAX_WINDOW_STEPS:,}"
        problems.add(("controller", "horizon"), cause)
    if spec.solver == "glpk" and shutil.which("glpsol") is None:
        problems.add(("controller", "solver"), _GLPK_MISSING)


def _check_prices(spec: ScenarioSpec, optimiser: RollingHorizonSpec, problems: Problems) -> None:
    priced = any(each.ages and each.replacement_cost_per_kwh for each in spec.batteries.values())
    if priced and optimiser.searches and optimiser.wear_price:
        cause = f"{optimiser.solver} cannot price wear; use highs, or set `wear_price: 0`"
        problems.add(("controller", "solver"), cause)


def _check_lifetime(spec: ScenarioSpec, faulty: set[str], problems: Problems) -> None:
    for key in BY_BATTERY if spec.lifetime else ():
        for name, value in getattr(spec.lifetime, key).items():
            place, battery = ("lifetime", key, name), spec.batteries.get(name)
            if battery is None:
                if name not in faulty:
                    problems.add(place, f"is not a battery; {suggest(name, spec.batteries)}")
            elif key in ("warranty", "fade_uncertainty") and not battery.ages:
                problems.add(place, f"{name} has no `ageing`, so it never fades")
            elif key == "augmentation":
                first_kwh = battery.capacity_kwh * battery.soh_initial
                if (value.hold_kwh or 0) > first_kwh:
                    cause = f"is above the {first_kwh:,.6g} kWh that {name} starts with"
                    problems.add((*place, "hold_kwh"), cause)
