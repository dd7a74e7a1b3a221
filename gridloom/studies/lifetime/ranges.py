"""Runs the simulations that a range needs, here or on a Dask cluster."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gridloom.core.finance import present_value
from gridloom.errors import RunError
from gridloom.extras import require
from gridloom.outputs.shedding import sheds_more, unvalued_kwh
from gridloom.outputs.storage import encoding
from gridloom.outputs.text.wording import counted
from gridloom.runner import Progress
from gridloom.scenario.loading import Draft, build_scenario, draft_scenario
from gridloom.studies import Summary
from gridloom.studies.batch import Batch, OnShareDone
from gridloom.studies.cluster import Failure, Result, Task
from gridloom.studies.lifetime.draws import draws_of
from gridloom.studies.lifetime.kept import KeptParts
from gridloom.studies.lifetime.percentiles import draw_figures, over_draws
from gridloom.studies.lifetime.projection import Probe, Projection, SimulatedYear
from gridloom.studies.lifetime.year_book import Year
from gridloom.studies.lifetime.years import Draw, Project
from gridloom.studies.shipping import Packer

_VAGUE = 4
_CHECKED = ("year", "demand_kwh", "unvalued_shed_kwh", "unserved_kwh", "failed_solves")


@dataclass
class _Shipped:
    """A project on its way to a worker."""

    draft: Draft
    files: dict[str, bytes]
    years: int

    @cached_property
    def project(self) -> Project:
        return Project(
            build_scenario(self.draft, self.files, from_disk=False), self.years, self.files
        )


class RangeStudy:
    def __init__(self, project: Project, batch: Batch, kept: KeptParts) -> None:
        self._project, self._batch, self._kept = project, batch, kept
        self.draws = draws_of(project)
        self._projection = Projection(project, self.draws)
        self._shared: Project | _Shipped = project
        if self.draws and batch.workers != 1:  # what would fail later fails before the first year
            require("distributed", "sweep", "Running in parallel")
            packer, draft = Packer(), draft_scenario(project.scenario)
            packer.pack(draft)
            self._shared = _Shipped(draft, packer.files, project.years)

    def add(self, year: Year) -> None:
        """Take a year of the study's own run."""
        if self.draws and not self._project.keys.full_reruns:
            self._projection.add(year)

    def figures(
        self, without: Sequence[Summary] | None, progress: Progress | None
    ) -> tuple[dict[str, Any], list[str]]:
        """And the warnings. `without` has the years without batteries, if there is a saving."""
        keys, warnings, baseline = self._project.keys, [], None
        rows, simulated = self._rerun(progress) if keys.full_reruns else self._projected(progress)
        if without and any(
            sheds_more(each, unvalued_kwh(without[each["year"] - 1])) for each in simulated
        ):
            warnings.append(
                "Some draws shed more load than the site without batteries, which lowers their "
                "bill, so the net present value has no range."
            )
        elif without:
            baseline = present_value([each["total_cost"] for each in without], keys.interest)
        if failed := sum(each.get("failed_solves", 0) for each in simulated):
            warnings.append(
                f"{counted(failed, 'solve')} failed in the further years for the range."
            )
        method = {"full_reruns": keys.full_reruns, "simulated_years": len(simulated)}
        figures = over_draws(rows, baseline)
        for name, battery in figures["batteries"].items():
            low, _, high = battery["years_to_end_of_life"].values()
            if low and (high or math.inf) > _VAGUE * low:
                warnings.append(
                    f"The P90 of {name}'s life is over {_VAGUE} times its P10, so its law says "
                    "little about this duty. Check the fit's report and its data."
                )
        return method | figures, warnings

    def _projected(self, progress: Progress | None) -> tuple[list[dict[str, Any]], list[Summary]]:
        project, projection = self._project, self._projection
        probes = {
            self._path(f"{each.varies}-{each.year + 1}"): each for each in projection.probes()
        }

        def read(path: Path) -> SimulatedYear:
            year = Year.from_state(encoding.load(path))
            return SimulatedYear(project, year, probes[path].draw, self.draws)

        probed = self._finish(_probe, probes, read, progress)
        for probe, year in zip(probes.values(), probed, strict=True):
            projection.add_probe(probe, year)
        rows = [
            draw_figures(
                project, draw, ((each.bill, each.health) for each in projection.years(number))
            )
            for number, draw in enumerate(self.draws)
        ]
        return rows, [each.year.summary for each in probed]

    def _rerun(self, progress: Progress | None) -> tuple[list[dict[str, Any]], list[Summary]]:
        tasks = {self._path(f"draw-{at + 1}"): draw for at, draw in enumerate(self.draws)}
        rows = self._finish(_whole_life, tasks, encoding.load, progress)
        return rows, [year for row in rows for year in row["years"]]

    def _path(self, part: str) -> Path:
        return self._kept.path(self._project.scenario, part)

    def _finish(
        self,
        perform: Callable[[Task, Any, OnShareDone], bytes],
        tasks: Mapping[Path, Task],
        read: Callable[[Path], Result],
        progress: Progress | None,
    ) -> list[Result]:
        outcomes, results = self._batch.finish(perform, tasks, self._shared, read, progress), []
        for path in tasks:
            if isinstance(outcome := outcomes[path], Failure):
                raise RunError(f"a draw of the ageing failed: {outcome.message}")
            results.append(outcome)
        return results


def _project_in(shared: Project | _Shipped) -> Project:
    return shared if isinstance(shared, Project) else shared.project


def _probe(probe: Probe, shared: Project | _Shipped, report: OnShareDone) -> bytes:
    year = _project_in(shared).year(probe.year, probe.starts, probe.draw, report)
    return encoding.packed(year.state())


def _whole_life(draw: Draw, shared: Project | _Shipped, report: OnShareDone) -> bytes:
    project, years, checked = _project_in(shared), [], []
    for year in project.replay(lambda done, work: report(done / work), draw):
        years.append(
            (
                year.summary["total_cost"],
                {name: each.health for name, each in year.batteries.items()},
            )
        )
        checked.append({key: year.summary[key] for key in _CHECKED if key in year.summary})
    return encoding.packed(draw_figures(project, draw, years) | {"years": checked})
