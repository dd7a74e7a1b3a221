"""The same site without its batteries, against which savings are measured."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gridloom.control.spec import ScheduleSpec
from gridloom.core.events import Random
from gridloom.runner import Progress
from gridloom.scenario.loading import Scenario, load_scenario
from gridloom.studies.lifetime.kept import KeptParts
from gridloom.studies.lifetime.spec import BY_BATTERY, LifetimeSpec
from gridloom.studies.lifetime.years import Project


def without_batteries(
    own: Scenario, keys: LifetimeSpec, kept: KeptParts, progress: Progress | None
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
    summaries = [year.summary for year in Project(bare, years).replay(progress, kept=kept)]
    return [summaries[number % years] for number in range(keys.years)]


def _keys_without_batteries(own: Scenario, formers: Sequence[str]) -> dict[str, Any]:
    """`formers` are the generators that can form an island's grid."""
    changes: dict[str, Any] = {"batteries": {}, "sizing": None, "expectations": {}}
    changes |= {f"lifetime.{key}": {} for key in BY_BATTERY}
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
