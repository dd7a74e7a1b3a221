"""What each draw of the ageing comes to, and the P10, P50 and P90 over all draws."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gridloom.core.finance import present_value
from gridloom.studies import Summary
from gridloom.studies.lifetime.health import HealthYear
from gridloom.studies.lifetime.ownership import Ownership
from gridloom.studies.lifetime.years import Draw, Project

_MONTHS = np.arange(1, 13) / 12
_SHARES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}


def draw_figures(
    project: Project, draw: Draw, years: Iterable[tuple[float, Mapping[str, HealthYear]]]
) -> dict[str, Any]:
    """From each year's bill and health."""
    keys, bills = project.keys, []
    owners = {
        each.name: Ownership(each, keys, draw[each.name].law if each.name in draw else each.ageing)
        for each in project.scenario.site.batteries
    }
    soh = {name: [owners[name].battery.soh_initial] for name in draw}
    for bill, health in years:
        bills.append(bill)
        for name, owner in owners.items():
            owner.add(health[name])
        for name, by_month in soh.items():
            by_month += np.interp(_MONTHS, health[name].elapsed, health[name].soh[0]).tolist()
    lives = {name: owner.life_years for name, owner in owners.items()}
    owning = math.fsum(each.net_cost for each in owners.values())
    return {
        "years_to_end_of_life": _finite(min(lives.values())),
        "present_cost": present_value(bills, keys.interest) + owning,
        "batteries": {
            name: {
                "years_to_end_of_life": _finite(lives[name]),
                "added_kwh": math.fsum(each.capacity_kwh for each in owners[name].augmentations),
                "warranty_missed_years": (missed := owners[name].warranty_missed)
                and missed.elapsed_years,
                "first_cells_soh": by_month,
            }
            for name, by_month in soh.items()
        },
    }


def over_draws(draws: Sequence[Summary], baseline: float | None) -> dict[str, Any]:
    """`baseline` is the present cost without batteries, if there is a saving to value."""
    rows = [
        {
            "years_to_end_of_life": each["years_to_end_of_life"],
            "net_present_value": None if baseline is None else baseline - each["present_cost"],
            "present_cost": each["present_cost"],
        }
        for each in draws
    ]
    batteries = {
        name: _battery([each["batteries"][name] for each in draws])
        for name in draws[0]["batteries"]
    }
    spread = {key: _percentiles([row[key] for row in rows]) for key in rows[0]}
    return spread | {"batteries": batteries, "draws": rows}


def _battery(draws: Sequence[Summary]) -> dict[str, Any]:
    until_replaced = np.minimum.accumulate([each["first_cells_soh"] for each in draws], axis=1)
    soh = np.quantile(until_replaced, list(_SHARES.values()), axis=0)
    spread = "years_to_end_of_life", "added_kwh", "warranty_missed_years"
    missed = sum(each["warranty_missed_years"] is not None for each in draws)
    return {key: _percentiles([each[key] for each in draws]) for key in spread} | {
        "warranty_missed_share": missed / len(draws),
        "first_cells_soh": dict(zip(_SHARES, soh.round(6).tolist(), strict=True)),
    }


def _percentiles(values: Sequence[float | None]) -> dict[str, float | None]:
    """None stands for never, or for no value."""
    known = [math.inf if value is None else value for value in values]
    with np.errstate(invalid="ignore"):
        found = np.quantile(known, list(_SHARES.values()))
    return dict(zip(_SHARES, map(_finite, found.tolist()), strict=True))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
