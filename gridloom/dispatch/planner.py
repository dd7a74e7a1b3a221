"""Solve windows: as a linear program first, and with binaries only where that cheats."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from gridloom.dispatch.model import Shape, build
from gridloom.dispatch.solvers import SOLVERS, Solution, Solver, Status
from gridloom.dispatch.window import Inputs, Window, ratings
from gridloom.models.arrays import Bools, Floats
from gridloom.models.site import Site

NEGLIGIBLE_KW = 1e-6
_NEGLIGIBLE_SOC = 1e-9


@dataclass(frozen=True)
class Dispatch:
    """Planned values for each step. Arrays of devices are device by step."""

    battery_kw: Floats
    soc: Floats
    curtailed_kw: Floats
    meter_kw: Floats
    peak_kw: Floats
    """The peak of each step's month, or infinity without a demand charge."""


@dataclass(frozen=True)
class Plan:
    status: Status
    message: str
    objective: float
    """In money, with the value of energy left, penalties and tie-breakers. It is not a bill."""
    solve_s: float
    dispatch: Dispatch | None


class Planner:
    def __init__(
        self, site: Site, steps: int, months: int, solver: str, time_limit_s: float, mip_gap: float
    ) -> None:
        """`steps` and `months` are the most that any window spans."""
        self._site = site
        self._solver_type = SOLVERS[solver]
        self._time_limit_s = time_limit_s
        self._mip_gap = mip_gap
        self._solvers: dict[tuple[bool, bool], Solver] = {}
        self._shape = Shape(
            steps=steps,
            step_h=site.time.step_h,
            batteries=site.batteries,
            plants=len(site.renewables),
            months=months if site.tariff.demand_charge_per_kw else 0,
            limited=site.connection.limited,
        )

    def plan(self, window: Window) -> Plan:
        site = self._site
        inputs = Inputs(site, self._shape, window)
        within = window.soc.clip(ratings(site, "soc_min"), ratings(site, "soc_max"))
        recovering = bool((np.abs(window.soc - within) > _NEGLIGIBLE_SOC).any())

        solve_s = 0.0
        whole: dict[str, Bools] = {}
        while True:
            solver = self._solver(recovering, exclusive=bool(whole))
            started_s = time.perf_counter()
            # Each round has the whole limit, so that a plan is not lost to the round before it.
            solution = solver.solve(inputs.values, whole, self._time_limit_s)
            solve_s += time.perf_counter() - started_s
            if solution.status == "failed":
                return Plan("failed", solution.message, math.nan, solve_s, None)
            needed = self._binaries_needed(inputs, solution, whole)
            if needed is None:
                objective = solution.objective / inputs.units_per_money
                dispatch = self._dispatch(window, solution)
                return Plan(solution.status, solution.message, objective, solve_s, dispatch)
            whole = needed

    def _solver(self, recovering: bool, exclusive: bool) -> Solver:
        if (recovering, exclusive) not in self._solvers:
            model = build(replace(self._shape, recovering=recovering, exclusive=exclusive))
            self._solvers[recovering, exclusive] = self._solver_type(model, self._mip_gap)
        return self._solvers[recovering, exclusive]

    def _binaries_needed(
        self, inputs: Inputs, solution: Solution, whole: dict[str, Bools]
    ) -> dict[str, Bools] | None:
        """More binaries, if the solution gains from running both ways in a step that has none."""

        def both(first: str, second: str) -> Bools:
            least_kw = np.minimum(solution.values[first], solution.values[second])
            return least_kw.reshape(-1, self._shape.steps) > NEGLIGIBLE_KW

        import_cost, export_cost = inputs.values["import_cost"], inputs.values["export_cost"]
        resale_pays = import_cost + export_cost < 0
        round_trip = ratings(self._site, "charge_efficiency") * ratings(
            self._site, "discharge_efficiency"
        )
        lossy = (round_trip < 1)[:, None]
        cheats = {
            "importing": both("import_kw", "export_kw") & resale_pays,
            "charging": both("charge_kw", "discharge_kw") & lossy,
        }
        if not any((mask & ~whole.get(name, np.False_)).any() for name, mask in cheats.items()):
            return None
        # Barred from one step, the same trick would only move to the next one like it.
        tempting = {"importing": resale_pays, "charging": lossy & (import_cost < 0)}
        return {
            name: mask | tempting[name] | whole.get(name, np.False_)
            for name, mask in cheats.items()
        }

    def _dispatch(self, window: Window, solution: Solution) -> Dispatch:
        def by_step(name: str) -> Floats:
            return solution.values[name].reshape(-1, self._shape.steps)[:, : window.steps]

        def rounded(power_kw: Floats) -> Floats:
            return np.where(np.abs(power_kw) < 1e-9, 0.0, power_kw)

        peak_kw = np.full(window.steps, np.inf)
        if self._shape.months:
            month = self._site.time.month[window.span]
            peak_kw = solution.values["peak_kw"][month - month[0]]
        capacity_kwh = ratings(self._site, "capacity_kwh") * window.soh
        return Dispatch(
            battery_kw=rounded(by_step("discharge_kw") - by_step("charge_kw")),
            soc=by_step("energy_kwh") / capacity_kwh[:, None],
            curtailed_kw=rounded(by_step("curtailed_kw")),
            meter_kw=(by_step("import_kw") - by_step("export_kw"))[0],
            peak_kw=peak_kw,
        )
