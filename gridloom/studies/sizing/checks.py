"""Checks of the keys of `sizing` against the rest of a scenario."""

import shutil

from gridloom.core.timegrid import TimeGrid
from gridloom.errors import suggest
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.validation import Problems
from gridloom.studies.sizing.spec import SizingSpec

MAX_TABLED_SITES = 6
_FIXED_RATING = "cannot be used on a candidate of `sizing`, whose rating is not known yet"


def check_sizing(spec: ScenarioSpec, faulty: set[str], time: TimeGrid, problems: Problems) -> None:
    """`faulty` names the parts that were set aside, and have had their errors."""
    sizing = spec.sizing
    if sizing is None:
        return
    for section, noun in (("batteries", "battery"), ("pv", "PV unit")):
        devices = getattr(spec, section)
        for name in getattr(sizing, section):
            if name not in devices and not {name, section} & faulty:
                cause = f"is not a {noun} of the scenario; {suggest(name, devices)}"
                problems.add(("sizing", section, name), cause)
            elif name in devices and devices[name].rating_kva is not None:
                problems.add((section, name, "rating_kva"), _FIXED_RATING)
            elif getattr(devices.get(name), "soh_initial", 1) < 1:
                problems.add(
                    (section, name, "soh_initial"), "a candidate of `sizing` is bought new"
                )
    _check_batteries(spec, sizing, problems)
    _check_pv(spec, sizing, problems)
    if sizing.solver == "glpk" and shutil.which("glpsol") is None:
        cause = "glpk needs the program glpsol on the PATH; install GLPK, or use `solver: highs`"
        problems.add(("sizing", "solver"), cause)


def _check_batteries(spec: ScenarioSpec, sizing: SizingSpec, problems: Problems) -> None:
    for name in sizing.sites or ():
        if name not in sizing.batteries:
            cause = f"'{name}' is not a candidate battery; {suggest(name, sizing.batteries)}"
            problems.add(("sizing", "sites"), cause)
    if sizing.placements and len(sizing.batteries) > MAX_TABLED_SITES:
        problems.add(
            ("sizing", "placements"),
            f"{len(sizing.batteries)} sites have too many placements to list; the limit is "
            f"{MAX_TABLED_SITES} sites",
        )
    for name in sizing.batteries.keys() & spec.batteries.keys():
        place = ("sizing", "batteries", name)
        if spec.batteries[name].remote is not None:
            problems.add(place, "is a remote device, whose size is not Gridloom's to choose")
    solar = {name: each for name, each in spec.batteries.items() if each.pv_charging_only}
    if len(solar) > 1 and any(each.shared_inverter is None for each in solar.values()):
        for name in sizing.batteries.keys() & solar.keys():
            problems.add(
                ("batteries", name, "pv_charging_only"),
                "cannot be used on a candidate of `sizing` that divides the PV with another "
                "battery by their ratings; give each a `shared_inverter`",
            )


def _check_pv(spec: ScenarioSpec, sizing: SizingSpec, problems: Problems) -> None:
    for name in sizing.pv.keys() & spec.pv.keys():
        place, unit = ("sizing", "pv", name, "series_peak_kw"), spec.pv[name]
        stated = sizing.pv[name].series_peak_kw is not None
        if unit.available_kw is not None and not stated:
            problems.add(place, "is required: the rating of the plant whose available_kw is given")
        elif unit.available_kw is None and stated:
            problems.add(place, "is only for a plant with available_kw")
        elif unit.available_kw is None and not unit.rated_kw:
            problems.add(("pv", name), "needs a rating above 0, from which its output is scaled")
