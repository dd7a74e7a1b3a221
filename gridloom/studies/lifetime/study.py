"""How long the batteries last, what they are worth, and what gentler operation is worth."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from gridloom.control.spec import RollingHorizonSpec
from gridloom.core.finance import present_value
from gridloom.devices.battery.model import Battery
from gridloom.devices.flexible_load.model import FlexibleLoad
from gridloom.devices.generator.model import Generator
from gridloom.devices.load.model import Load
from gridloom.devices.renewable.model import Renewable
from gridloom.errors import InputError
from gridloom.outputs.shedding import VALUE_IT, shed_text, sheds_more, unranked, unvalued_kwh
from gridloom.runner import Progress, output_folder
from gridloom.scenario.loading import Scenario, ScenarioSource, load_scenario
from gridloom.studies.batch import MAYBE_STALE, Batch
from gridloom.studies.lifetime.baseline import without_batteries
from gridloom.studies.lifetime.kept import KeptParts
from gridloom.studies.lifetime.life import Life
from gridloom.studies.lifetime.ownership import COSTS
from gridloom.studies.lifetime.ranges import RangeStudy
from gridloom.studies.lifetime.spec import BY_BATTERY, LifetimeSpec
from gridloom.studies.lifetime.warnings import battery_warnings, study_warnings, whole_project
from gridloom.studies.lifetime.year_book import Year
from gridloom.studies.lifetime.years import Project
from gridloom.studies.outcome import Study, save_outcome, working_in

_MAX_WEAR_PRICES = 50


def lifetime(
    scenario: ScenarioSource | Scenario,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    years: int | None = None,
    wear_prices: Sequence[float] = (),
    draws: int | None = None,
    again: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Replay a scenario year after year, for its batteries' life and net present value.

    Ageing is fed back, and a battery is replaced when it reaches its `end_of_life_soh`. Savings
    are against the same site without batteries. If an ageing law is uncertain, life and value are
    also given as a range. A study that was stopped goes on from its finished years.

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
    draws : int, optional
        The draws of an uncertain law. Default: `lifetime.draws`, or 400. With 0 there is no range.
    again : bool, default False
        Do not reuse the years of a study that was stopped.
    workers : int, optional
        Local Dask processes for the range. Default: all work is done in this process.
    scheduler : str, optional
        The address of a running Dask scheduler, instead of `workers`.
    progress : callable, optional
        Is called with the work done and the work in all, as two integers.

    Returns
    -------
    Study
        Its `table` has a row for each year. Its `summary` has `years_to_end_of_life`, and
        `net_present_value` in the scenario's currency. Their P10, P50 and P90 are under `range`.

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
    given = {"lifetime.years": years, "lifetime.draws": draws}
    changes = {key: value for key, value in given.items() if value is not None}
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

    batch = Batch(again, 1 if workers is None and scheduler is None else workers, scheduler)
    kept, projects = (
        KeptParts(folder, again),
        [Project(each, keys.years) for each in (own, *others)],
    )
    ranged = RangeStudy(projects[0], batch, kept)

    def part(number: int) -> Progress | None:
        parts = 1 + len(projects) + bool(ranged.draws)
        return progress and (
            lambda done, work: progress(1000 * number + 1000 * done // work, 1000 * parts)
        )

    with working_in(folder):
        without = without_batteries(own, keys, kept, part(0))
        outcomes = {
            id(each.scenario): _outcome(
                each,
                without,
                each.replay(part(number), kept=kept),
                ranged.add if number == 1 else None,
            )
            for number, each in enumerate(projects, 1)
        }
        swept = [
            {"wear_price": price} | _headline(outcomes[id(each)])
            for price, each in variants.items()
        ]
        shedders = unranked(
            {price: whole_project(outcomes[id(each)]["years"]) for price, each in variants.items()}
        )
        ranked = [each for each in swept if each["wear_price"] not in shedders]
        content = {
            "scenario": own.name,
            "description": own.spec.description,
            "currency": own.spec.currency,
            **keys.model_dump(exclude={"years", "draws", "full_reruns", *BY_BATTERY}),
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
        content["range"] = None
        if ranged.draws:
            baseline = None if content["net_present_value"] is None else without
            content["range"], notes = ranged.figures(baseline, part(1 + len(projects)))
            content["warnings"] += notes
        content["reused"] = kept.reused + batch.reused
        if content["reused"] and any(name.endswith(".py") for name in own.input_hashes):
            content["warnings"].append(MAYBE_STALE)
        study = save_outcome(folder / "lifetime.json", content)
        kept.discard()
        return study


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


def _outcome(
    project: Project,
    without: list[dict[str, Any]] | None,
    replayed: Iterable[Year],
    on_year: Callable[[Year], None] | None,
) -> dict[str, Any]:
    scenario, keys = project.scenario, project.keys
    lives = {battery.name: Life(battery, keys) for battery in scenario.site.batteries}
    years: list[dict[str, Any]] = []
    for year in replayed:
        baseline = saving = None
        if without:
            bare = without[len(years)]
            baseline = bare["total_cost"]
            if not sheds_more(year.summary, unvalued_kwh(bare)):
                saving = baseline - year.summary["total_cost"]
        years.append(year.summary | {"cost_without_batteries": baseline, "saving": saving})
        for life in lives.values():
            life.add(year)
        if on_year is not None:
            on_year(year)

    def present(key: str) -> float:
        return present_value([each[key] for each in years], keys.interest)

    def total(key: str) -> float:
        return math.fsum(getattr(life.ownership, key) for life in lives.values())

    def purchases(key: str) -> list[dict[str, Any]]:
        found = (
            each for life in lives.values() for each in life.listed(getattr(life.ownership, key))
        )
        return sorted(found, key=lambda each: each["elapsed_years"])

    owning = total("net_cost")
    batteries = {name: life.figures() for name, life in lives.items()}
    known = [each["years_to_end_of_life"] for each in batteries.values()]
    has_savings = all(each["saving"] is not None for each in years)
    return {
        "net_present_value": present("saving") - owning if has_savings else None,
        "present_savings": present("saving") if has_savings else None,
        "present_cost": present("total_cost") + owning,
        **{key: total(key) for key in (*COSTS, "residual_value")},
        "years_to_end_of_life": min(filter(None, known), default=None),
        "batteries": batteries,
        **{key: purchases(key) for key in ("replacements", "augmentations")},
        "years": years,
        "warnings": [
            *study_warnings(scenario, years, without, year.repeated_files),
            *(note for name, each in batteries.items() for note in battery_warnings(name, each)),
        ],
    }


def _headline(outcome: Mapping[str, Any]) -> dict[str, Any]:
    keys = "net_present_value", "present_cost", "years_to_end_of_life"
    return {key: outcome[key] for key in keys} | {
        "first_year_saving": outcome["years"][0]["saving"],
        "replacement_count": len(outcome["replacements"]),
        "unvalued_shed_kwh": whole_project(outcome["years"])["unvalued_shed_kwh"],
    }
