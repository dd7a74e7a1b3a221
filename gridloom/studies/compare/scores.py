"""Fair scores for the runs of a comparison."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.outputs.results import Results
from gridloom.outputs.shedding import VALUE_IT, shed_text, sheds_more, unranked
from gridloom.outputs.text.warnings import warnings_of
from gridloom.outputs.text.wording import BILL_PARTS
from gridloom.scenario.loading import Scenario
from gridloom.studies import Summary
from gridloom.studies.compare.bound import Bound

_MIN_SAVING = 1e-6  # of the money in play: less is the solver's rounding
_BEATS_BOUND = 1.005
_MIN_BACKUP_KWH = 0.05
_MIN_LEAD = 1e-3  # of the rule's saving: less is a tie


def final_soc_is_free(scenario: Scenario) -> bool:
    return getattr(scenario.spec.controller, "final_soc", None) == "free"


def score(
    scenario: Scenario,
    runs: Mapping[str, Summary],
    foresight: Mapping[str, Results],
    rules: Sequence[str],
    baseline: str,
    bound: Bound | None,
    failure: str,
) -> dict[str, Any]:
    """`foresight` has each optimiser's run with a perfect forecast. `rules` are the simple ones."""
    site = scenario.site
    kwh_values = bound.kwh_values if bound else _mean_refill_prices(scenario)

    def adjusted_cost(run: Summary) -> float:
        return run["total_cost"] + _storage_adjustment(site, run, kwh_values)

    warnings = [f"{name}: {text}" for name, run in runs.items() for text in warnings_of(run)]
    baseline_cost = adjusted_cost(runs[baseline])
    attainable = baseline_cost - bound.cost if bound else None
    shedders = unranked(runs)
    unfair = [
        name
        for name, run in runs.items()
        if name in shedders or (bound and sheds_more(run, bound.unvalued_kwh))
    ]
    if shedders:
        warnings.append(_shedding_warning(shedders, baseline))
    if bound is None:
        warnings.append(f"There is no bound, and so no shares: {failure}.")
    elif unfair:
        those = "any run" if baseline in unfair else ", ".join(unfair)
        warnings.append(
            f"{', '.join(unfair)} left firm demand unserved, which lowers a bill. "
            f"No share is given for {those}.{f' {VALUE_IT}' * (not shedders)}"
        )
    in_play = sum(abs(runs[baseline][part]) for part in BILL_PARTS)
    has_scale = attainable is not None and attainable > _MIN_SAVING * in_play + 1e-9

    scores = {}
    for name, run in runs.items():
        saving = baseline_cost - adjusted_cost(run)
        fair = has_scale and name not in unfair and baseline not in unfair
        scores[name] = {
            "storage_adjustment": adjusted_cost(run) - run["total_cost"],
            "adjusted_cost": adjusted_cost(run),
            "saving": None if name in shedders else saving,
            "share": (share := saving / attainable if fair and attainable else None),
            "life_used": _life_used(site, run),
        }
        if share is not None and share > _BEATS_BOUND:
            warnings.append(f"{name} beats the bound. See what the bound approximates.")
    wins = list(_wins_of_rules(scenario, runs, scores, foresight, rules, _MIN_SAVING * in_play))
    return {
        "bound": bound and bound.cost,
        "bound_parts": bound and {part: float(bound.by_month[part].sum()) for part in BILL_PARTS},
        "bound_months": bound
        and dict(
            zip(map(str, site.time.months), bound.by_month["total_cost"].tolist(), strict=True)
        ),
        "bound_unserved_kwh": bound and bound.unvalued_kwh,
        "baseline": baseline,
        "attainable_saving": attainable,
        "scores": scores,
        "shortfalls": {
            name: {
                "window_cost": adjusted_cost(perfect.summary) - bound.cost,
                "forecast_cost": adjusted_cost(runs[name]) - adjusted_cost(perfect.summary),
                "window_includes": _other_causes(perfect),
            }
            for name, perfect in foresight.items()
            if bound and name not in unfair and not sheds_more(perfect.summary, bound.unvalued_kwh)
        },
        "warnings": [*warnings, *wins],
        "notes": [
            *wins,
            *(_notes(scenario, bound) if bound else ()),
            *(
                f"What {name} loses to its limited horizon includes its {' and its '.join(causes)}."
                for name, perfect in foresight.items()
                if bound and (causes := _other_causes(perfect))
            ),
        ],
    }


def _shedding_warning(shedders: Mapping[str, float], baseline: str) -> str:
    amounts = ", ".join(f"{name} ({shed_text(kwh)})" for name, kwh in shedders.items())
    too_low = f" The others' savings against {baseline} are too low." * (baseline in shedders)
    return (
        f"No saving is given for {amounts}: more load was shed there than in another run, "
        f"and the bill does not count it.{too_low} {VALUE_IT}"
    )


def _wins_of_rules(
    scenario: Scenario,
    runs: Mapping[str, Summary],
    scores: Mapping[str, Summary],
    optimisers: Iterable[str],
    rules: Sequence[str],
    rounding: float,
) -> Iterator[str]:
    """For each optimiser, the best simple rule that costs less and serves as much."""
    site = scenario.site
    fair = [rule for rule in rules if scores[rule]["saving"] is not None]
    for name in optimisers if fair else ():
        run = runs[name]
        rule = max(fair, key=lambda each: scores[each]["saving"])
        lead = scores[name]["adjusted_cost"] - scores[rule]["adjusted_cost"]
        if lead <= max(_MIN_LEAD * abs(scores[rule]["saving"]), rounding, 0.005):
            continue
        lacking_kwh = _backup_lacking_kwh(site, runs[rule])
        drawbacks = {
            f"leaves {lacking_kwh:,.1f} kWh of the backup (`backup_soc`) unrefilled": (
                lacking_kwh > _backup_lacking_kwh(site, run) + _MIN_BACKUP_KWH
            ),
            "breaks limits in more steps": runs[rule]["violation_steps"] > run["violation_steps"],
            "uses more battery life": runs[rule]["ageing_cost"] > run["ageing_cost"],
        }
        but = " and ".join(text for text, applies in drawbacks.items() if applies)
        yield (
            f"The simple rule {rule} beats the optimiser {name} by {lead:,.2f} "
            f"{scenario.spec.currency}{f', but {but}' if but else ''}."
        )


def _other_causes(perfect: Results) -> list[str]:
    """What keeps an optimiser from the bound, apart from its horizon and its forecast."""
    keys = perfect.scenario["controller"]
    causes = {
        "extension": "extension" in keys,
        "spinning reserve": "reserve" in keys,
        "price on wear": keys["wear_price"] > 0 and perfect.summary["ageing_cost"] > 0,
        "defended demand": "defend_demand_kw" in keys,
        "search": keys["solver"] not in ("highs", "glpk"),
        "failed solves": perfect.summary["failed_solves"] > 0,
    }
    return [cause for cause, applies in causes.items() if applies]


def _storage_adjustment(site: Site, run: Summary, kwh_values: Floats) -> float:
    """Energy that is missing at the end is bought back, and a surplus is credited."""
    return sum(
        value
        * (battery.soc_initial - run["batteries"][battery.name]["soc"])
        * battery.capacity_kwh
        * battery.soh_initial
        for battery, value in zip(site.batteries, kwh_values.tolist(), strict=True)
    )


def _mean_refill_prices(scenario: Scenario) -> Floats:
    site = scenario.site
    price = max(float(site.tariff.import_price.mean()), 0.0) * (not final_soc_is_free(scenario))
    return price / np.array([battery.charge_efficiency for battery in site.batteries])


def _backup_lacking_kwh(site: Site, run: Summary) -> float:
    """At the run's end."""
    return sum(
        max(battery.backup_soc - end["soc"], 0.0) * battery.capacity_kwh * end["soh"]
        for battery in site.batteries
        if battery.has_backup
        for end in [run["batteries"][battery.name]]
    )


def _life_used(site: Site, run: Summary) -> float:
    """The mean over the batteries, by capacity."""
    used_kwh = sum(
        battery.capacity_kwh * run["batteries"][battery.name].get("life_used", 0.0)
        for battery in site.batteries
    )
    return used_kwh / (sum(battery.capacity_kwh for battery in site.batteries) or 1.0)


def _notes(scenario: Scenario, bound: Bound) -> list[str]:
    site, money = scenario.site, scenario.spec.currency
    notes = ["The bound is one optimisation over the whole period, with everything known."]
    if site.batteries and final_soc_is_free(scenario):
        notes.append("With `final_soc: free`, the energy left in storage counts for nothing.")
    elif site.batteries:
        notes.append(
            "It ends with the batteries' initial charge. A run's missing or extra energy is "
            "valued at what a last kWh costs the bound."
        )
    if any(battery.ageing for battery in site.batteries):
        notes.append(
            "Its batteries fade as under the optimiser with a perfect forecast. A gentler "
            "controller keeps slightly more capacity."
        )
    if site.budgeted:
        notes.append(
            "It keeps the budgets as far as the demand allows. A run that exceeds one can beat it."
        )
    if any(battery.pack for battery in site.batteries):
        notes.append(
            "Its batteries have fixed efficiencies and no modules, and only their charge above the "
            "floor self-discharges. A cell model at low power can lose less than they do."
        )
    if site.network is not None:
        notes.append(
            "It carries the AC losses by their tangents. With its exact losses, its plan would "
            f"cost {bound.losses_gap:+,.2f} {money}."
        )
        notes.append(
            "It holds the linearised voltage and loading limits. A controller that breaks them "
            "can save more than is allowed."
            if bound.holds_limits
            else "It holds no voltage or loading limit."
        )
    if site.tariff.rules is not None and not site.tariff.rules.tiers_are_linear:
        notes.append(
            "Its plan approximates tiers that differ between time-of-use periods, so a controller "
            "may beat it slightly."
        )
    if bound.cuts_corners:
        notes.append(
            "The bill is not convex, as under a falling tier or a true-up. The bound takes such "
            "parts at their chords, so no controller can quite reach it."
        )
    if bound.relaxed:
        notes.append(
            "It may run a generator in part, or a battery or the meter both ways in one step, so "
            "no controller can quite reach it."
        )
    return notes
