"""How long the batteries last, what they are worth, and what gentler operation is worth."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from gridloom.control.spec import RollingHorizonSpec, ScheduleSpec
from gridloom.core.events import Random
from gridloom.core.finance import discounted
from gridloom.devices.battery.model import Battery
from gridloom.devices.flexible_load.model import FlexibleLoad
from gridloom.devices.generator.model import Generator
from gridloom.devices.load.model import Load
from gridloom.devices.renewable.model import Renewable
from gridloom.errors import InputError
from gridloom.outputs.shedding import VALUE_IT, shed_text, sheds_more, unranked, unvalued_kwh
from gridloom.outputs.text.warnings import COUNTED_WARNINGS, warnings_of
from gridloom.outputs.text.wording import (
    LONGEST_TESTED_LIFE_Y,
    beyond_tests_warning,
    counted,
    foresight_note,
    untested_warning,
)
from gridloom.runner import Progress, output_folder
from gridloom.scenario.loading import Scenario, ScenarioSource, load_scenario
from gridloom.studies.lifetime.life import Life
from gridloom.studies.lifetime.spec import LifetimeSpec
from gridloom.studies.lifetime.years import replay_years
from gridloom.studies.outcome import Study, save_outcome, working_in

_MAX_WEAR_PRICES = 50


def lifetime(
    scenario: ScenarioSource | Scenario,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    years: int | None = None,
    wear_prices: Sequence[float] = (),
    progress: Progress | None = None,
) -> Study:
    """Replay a scenario year after year, for its batteries' life and net present value.

    Ageing is fed back, and a battery is replaced when it reaches its `end_of_life_soh`. Savings
    are against the same site without batteries.

    Parameters
    ----------
    scenario : str, path, mapping or Scenario
        A scenario file, the name of a bundled example, or the scenario's keys.
    output : str or path, optional
        The output folder. Default: `outputs/<name>-lifetime`.
    overrides : mapping, optional
        Changed keys by their dotted names, such as `{"time.days": 7}`.
    years : int, optional
        The number of years. Default: the scenario's `lifetime.years`, or 20.
    wear_prices : sequence of float, optional
        Repeat the study with each of these prices on wear, as multiples of the replacement cost.
    progress : callable, optional
        Is called with the work done and the work in all, as two integers.

    Returns
    -------
    Study
        Its `table` has a row for each year. Its `summary` has `years_to_end_of_life`, and
        `net_present_value` in the scenario's currency.

    Raises
    ------
    InputError
        If the scenario is invalid, has no battery, or cannot use `wear_prices`.
    RunError
        If a year's run fails.

    Examples
    --------
    >>> import gridloom
    >>> study = gridloom.lifetime("arbitrage", years=1)
    >>> study.table.index.tolist()
    [1]
    """
    changes = {} if years is None else {"lifetime.years": years}
    own = load_scenario(scenario, {**(overrides or {}), **changes})
    own.site.refuse_other_kinds(
        "a lifetime study", Load, FlexibleLoad, Renewable, Battery, Generator
    )
    if not own.site.batteries:
        raise InputError(f"{own.name} has no battery, so it has no lifetime to study")
    keys = own.spec.lifetime or LifetimeSpec()
    variants = _variants(own, wear_prices)
    others = [each for each in variants.values() if each is not own]
    folder = output_folder(output, own.name, "lifetime")

    def part(number: int) -> Progress | None:
        parts = 2 + len(others)
        return progress and (lambda done, steps: progress(number * steps + done, parts * steps))

    with working_in(folder):
        without = _without_batteries(own, keys, part(0))
        outcomes = {
            id(each): _outcome(each, keys, without, part(number))
            for number, each in enumerate([own, *others], 1)
        }
        swept = [
            {"wear_price": price} | _headline(outcomes[id(each)])
            for price, each in variants.items()
        ]
        shedders = unranked(
            {price: _whole(outcomes[id(each)]["years"]) for price, each in variants.items()}
        )
        ranked = [each for each in swept if each["wear_price"] not in shedders]
        content = {
            "scenario": own.name,
            "description": own.spec.description,
            "currency": own.spec.currency,
            **keys.model_dump(exclude={"years", "investment_per_kwh"}),
            **outcomes[id(own)],
            "wear_prices": swept,
            "best_wear_price": min(ranked, key=lambda each: each["present_cost"])["wear_price"]
            if ranked
            else None,
        }
        content["warnings"] += [
            f"A wear price of {price:g} sheds {shed_text(kwh)}, more than another, so it is not "
            f"ranked. {VALUE_IT}"
            for price, kwh in shedders.items()
        ]
        content["warnings"] += [
            f"With a wear price of {price:g}: {warning}"
            for price, each in variants.items()
            for warning in outcomes[id(each)]["warnings"]
            if each is not own and ("solve" in warning or "net present value" in warning)
        ]
        return save_outcome(folder / "lifetime.json", content)


def _variants(own: Scenario, wear_prices: Sequence[float]) -> dict[float, Scenario]:
    if not len(wear_prices):
        return {}
    spec = own.spec.controller
    if not isinstance(spec, RollingHorizonSpec):
        raise InputError(f"wear prices are for the controller rolling_horizon, not {spec.type}")
    if not any(each.ageing and each.replacement_cost_per_kwh for each in own.site.batteries):
        raise InputError("wear prices need a battery with `ageing` and `replacement_cost_per_kwh`")
    if len(wear_prices) > _MAX_WEAR_PRICES:
        raise InputError(f"{len(wear_prices)} wear prices are more than {_MAX_WEAR_PRICES}")
    loaded = [
        own if price == spec.wear_price else load_scenario(own, {"controller.wear_price": price})
        for price in wear_prices
    ]
    return dict(sorted(zip(map(float, wear_prices), loaded, strict=True), key=lambda each: each[0]))


def _without_batteries(
    own: Scenario, keys: LifetimeSpec, progress: Progress | None
) -> list[dict[str, Any]] | None:
    """Each year's summary. None for an island that only batteries can form."""
    site = own.site
    formers = [name for name in site.formers(site.connection.former) if name in own.spec.generators]
    if own.spec.connection.island and not formers:
        return None
    bare = load_scenario(own, _keys_without_batteries(own, formers))
    bare = replace(bare, name=f"{own.name} without batteries")
    years, time = keys.years, site.time
    events = bare.site.events.events if bare.site.events else ()
    drawn_anew = any(isinstance(event.timing, Random) for event in events)
    if not (keys.load_growth or keys.price_escalation or keys.pv_degradation or drawn_anew):
        years = min(years, max(math.floor(time.steps * time.step_h / 8759), 1))  # they only repeat
    summaries = [year.summary for year in replay_years(bare, years, progress)]
    return [summaries[number % years] for number in range(keys.years)]


def _keys_without_batteries(own: Scenario, formers: Sequence[str]) -> dict[str, Any]:
    """`formers` are the generators that can form an island's grid."""
    changes: dict[str, Any] = {"batteries": {}, "sizing": None, "lifetime.investment_per_kwh": {}}
    changes["expectations"] = {}
    changes["events"] = {
        name: event.model_dump(
            exclude_unset=True,
            exclude={"formed_by"} if event.formed_by in own.spec.batteries else None,
        )
        for name, event in own.spec.events.items()
        if (event.device or (event.series or "").rpartition(".")[0]) not in own.spec.batteries
    }
    spec = own.spec.controller
    if own.spec.connection.island:
        changes |= {"controller": {"type": "load_following"}, "connection.formed_by": formers[0]}
        if own.site.network is not None:  # its default follows the controller
            changes["grid.protection"] = own.site.local.protects
    elif isinstance(spec, ScheduleSpec):
        setpoints = spec.model_dump(exclude_unset=True)["setpoints_kw"]
        changes["controller.setpoints_kw"] = {
            name: series for name, series in setpoints.items() if name not in own.spec.batteries
        }
    elif own.control.controller is not None:
        changes["controller"] = {"type": "self_consumption"}
    elif own.control.extension is not None:
        changes["controller.extension"] = None
    return changes


def _outcome(
    scenario: Scenario,
    keys: LifetimeSpec,
    without: list[dict[str, Any]] | None,
    progress: Progress | None,
) -> dict[str, Any]:
    lives = {
        battery.name: Life(battery, keys.investment_per_kwh.get(battery.name), keys.interest)
        for battery in scenario.site.batteries
    }
    years: list[dict[str, Any]] = []
    replacements: list[dict[str, Any]] = []
    for year in replay_years(scenario, keys.years, progress):
        baseline = saving = None
        if without:
            bare = without[len(years)]
            baseline = bare["total_cost"]
            if not sheds_more(year.summary, unvalued_kwh(bare)):
                saving = baseline - year.summary["total_cost"]
        years.append(year.summary | {"cost_without_batteries": baseline, "saving": saving})
        for name, life in lives.items():
            life.add(year.batteries[name], year.summary)
            replacements += [
                {"battery": name, "time": time, "elapsed_years": at}
                for at, time in year.batteries[name].replaced
            ]

    def present(key: str) -> float:
        return math.fsum(discounted(each[key], keys.interest, each["year"]) for each in years)

    capital = {
        key: math.fsum(getattr(life, key) for life in lives.values())
        for key in ("investment", "replacement_cost", "residual_value")
    }
    owning = capital["investment"] + capital["replacement_cost"] - capital["residual_value"]
    batteries = {name: life.figures() for name, life in lives.items()}
    known = [each["years_to_end_of_life"] for each in batteries.values()]
    has_savings = all(each["saving"] is not None for each in years)
    return {
        "net_present_value": present("saving") - owning if has_savings else None,
        "present_savings": present("saving") if has_savings else None,
        "present_cost": present("total_cost") + owning,
        **capital,
        "years_to_end_of_life": min(filter(None, known), default=None),
        "batteries": batteries,
        "replacements": sorted(replacements, key=lambda each: each["elapsed_years"]),
        "years": years,
        "warnings": [
            *_warnings(scenario, years, without, year.repeated_files),
            *(
                beyond_tests_warning(name)
                for name, each in batteries.items()
                if (each["years_to_end_of_life"] or 0) > LONGEST_TESTED_LIFE_Y
            ),
        ],
    }


def _headline(outcome: Mapping[str, Any]) -> dict[str, Any]:
    keys = "net_present_value", "present_cost", "years_to_end_of_life"
    return {key: outcome[key] for key in keys} | {
        "first_year_saving": outcome["years"][0]["saving"],
        "replacement_count": len(outcome["replacements"]),
        "unvalued_shed_kwh": _whole(outcome["years"])["unvalued_shed_kwh"],
    }


def _warnings(
    scenario: Scenario,
    years: list[dict[str, Any]],
    without: list[dict[str, Any]] | None,
    repeated_files: list[str],
) -> list[str]:
    time = scenario.site.time
    notes = []
    if repeated_files:
        days = time.steps * time.step_h / 24
        notes.append(
            f"The {days:g} days of {', '.join(repeated_files)} were repeated to fill a year, "
            "so they have no seasons."
        )
    if years[0]["reads_ahead"]:
        notes.append(foresight_note(years[0]))
    if without is None:
        notes.append("The island has no grid without its battery, so there is no saving to value.")
    else:
        notes += _shedding_warnings(years, without)
        if (surplus_kwh := _whole(without).get("imbalance_kwh", 0.0)) > 1e-3:
            notes.append(
                f"Without the batteries, {surplus_kwh:,.1f} kWh could not be balanced, such as a "
                "generator's minimum."
            )
    notes += [
        f"{battery.name} has no replacement_cost_per_kwh, so its life costs nothing."
        for battery in scenario.site.batteries
        if not battery.replacement_cost_per_kwh
    ]
    untested = {
        name: sum(each["batteries"][name].get("untested_h", {}).get("any", 0.0) for each in years)
        for name in years[0]["batteries"]
    }
    notes += [untested_warning(name, hours) for name, hours in untested.items() if hours >= 0.5]
    return notes + warnings_of(_whole(years))


def _shedding_warnings(years: list[dict[str, Any]], without: list[dict[str, Any]]) -> list[str]:
    whole, bare = _whole(years), _whole(without)
    amounts = (
        f"{shed_text(unvalued_kwh(whole))} are shed with the batteries, and "
        f"{shed_text(unvalued_kwh(bare))} without them."
    )
    if count := sum(each["saving"] is None for each in years):
        return [
            f"{amounts} More is shed with them in {counted(count, 'year')}, which lowers the bill, "
            f"so there is no saving or net present value. {VALUE_IT}"
        ]
    if sheds_more(bare, unvalued_kwh(whole)):
        return [f"{amounts} The saving leaves that gain out. {VALUE_IT}"]
    return []


def _whole(years: list[dict[str, Any]]) -> dict[str, Any]:
    """The first year's summary, with all years' totals for what is warned of."""
    whole: dict[str, Any] = years[0] | {"batteries": {}}
    energies = "demand_kwh", "unserved_kwh", "unvalued_shed_kwh", "imbalance_kwh"
    for key in whole.keys() & {"steps", *energies, *COUNTED_WARNINGS}:
        whole[key] = sum(each[key] for each in years)
    whole["violations"] = {
        kind: sum(each["violations"][kind] for each in years) for kind in whole["violations"]
    }
    return whole
