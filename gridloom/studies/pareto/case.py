"""A scenario's period as a dispatch problem with objectives. It can be sent to a worker."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.control.forecasts.site import SiteForecaster
from gridloom.control.population.objectives import Objectives
from gridloom.control.population.plant import (
    BatchOperation,
    BatchPlant,
    flow_solver,
    refuse_slow_search,
)
from gridloom.control.population.problem import DispatchProblem
from gridloom.control.search.algorithms import ALGORITHMS
from gridloom.core.arrays import Floats
from gridloom.core.measurement import initial_state
from gridloom.core.site import Site
from gridloom.devices.base import by_device
from gridloom.devices.battery.batch import BatteryGoal, final_target
from gridloom.errors import InputError
from gridloom.studies.pareto.options import DEFAULT_OBJECTIVES, Options

MAX_STEPS = 3000


@dataclass(frozen=True, eq=False)
class ParetoCase:
    site: Site
    objectives: tuple[str, ...]
    """Those that are reported."""
    minimised: tuple[str, ...]
    flat_price: float
    final_soc_free: bool

    @cached_property
    def plant(self) -> BatchPlant:
        site, time = self.site, self.site.time
        structure = ModelStructure(site, time.steps, len(time.months))
        window = Window(structure, initial_state(site), SiteForecaster(site).predict(0, time.steps))
        ages = any(battery.ageing for battery in site.batteries) and (
            len(time.day_edges) > 2 or "ageing_cost" in self.objectives
        )
        storage = BatteryGoal(None if self.final_soc_free else final_target(site), ages)
        return BatchPlant(window, storage, flow_solver(site))

    @cached_property
    def minimised_values(self) -> Objectives:
        return Objectives(self.plant.window, self.minimised, self.flat_price)

    @cached_property
    def reported(self) -> Objectives:
        return Objectives(self.plant.window, self.objectives, self.flat_price)

    @property
    def columns(self) -> list[int]:
        """Where the minimised objectives stand among the reported ones."""
        return [self.objectives.index(name) for name in self.minimised]

    @cached_property
    def problem(self) -> DispatchProblem:
        def score(operation: BatchOperation) -> tuple[Floats, Floats]:
            return self.minimised_values(operation), operation.violation

        return DispatchProblem(self.plant, score, len(self.minimised))

    def setpoints_kw(self, p_kw: Floats) -> dict[str, list[float]]:
        """A valid `schedule` for one candidate's powers, device by step."""
        return {
            device.name: np.where(np.abs(row_kw) < 1e-8, 0.0, row_kw).tolist()
            for device, row_kw in zip(self.plant.devices, p_kw, strict=True)
            if not getattr(device, "must_run", False)
        }


def constant_objectives(site: Site) -> dict[str, str]:
    """Those that no decision can change, each with the cause."""
    emits = (
        site.tariff.import_co2_kg_per_kwh.any()
        or by_device(site.generators, "co2_kg_per_kwh").any()
    )
    wears = any(battery.ageing and battery.replacement_cost_per_kwh for battery in site.batteries)
    causes = {
        "losses_kwh": (site.network is None, "the scenario has no `grid`"),
        "co2_kg": (not emits, "neither imports nor generators have a CO2 factor"),
        "ageing_cost": (not wears, "no battery has both `ageing` and `replacement_cost_per_kwh`"),
    }
    return {name: cause for name, (applies, cause) in causes.items() if applies}


def make_case(site: Site, options: Options) -> ParetoCase:
    if site.time.steps > MAX_STEPS:
        raise InputError(
            f"the scenario's {site.time.steps:,} steps are more than the {MAX_STEPS:,} that can "
            "be dispatched as one window; choose one with --set time.start=... --set time.days=1"
        )
    is_slow = any(device.lag for device in site.devices)
    if site.events or site.foreign or any(each.pack for each in site.batteries) or is_slow:
        raise InputError(
            "a front is found for a plain plant: leave out `events`, `simulators`, response delays "
            "and ramps, and batteries' modules, cell, heat, standby and self-discharge"
        )
    for unit in site.generators:
        if unit.start_fails is not None:
            raise InputError(
                f"generators.{unit.name}.start_failure_probability: a front cannot foresee failed "
                "starts; leave it out"
            )
    objectives = tuple(dict.fromkeys(options.objectives or DEFAULT_OBJECTIVES))
    constant = constant_objectives(site)
    minimised = tuple(name for name in objectives if name not in constant)
    if not minimised:
        raise InputError(*(f"{name} is always zero, since {constant[name]}" for name in objectives))
    for name in options.searches:
        if ALGORITHMS[name].one_objective and len(minimised) > 1:
            if options.objectives is not None or len(options.searches) > 1:
                raise InputError(
                    f"{name} takes one objective, but there are {len(minimised)}; "
                    f"choose one, such as --objectives {minimised[0]}"
                )
            minimised = minimised[:1]
    flat_price = options.flat_price
    if flat_price is None:
        flat_price = float(site.tariff.import_price.mean())
    case = ParetoCase(site, objectives, minimised, flat_price, options.final_soc == "free")
    if options.searches:
        refuse_slow_search(site, case.plant.solver, options.evaluations * site.time.steps)
    if not len(case.problem.lower):
        former = site.connection.former
        raise InputError(
            "there is nothing to decide: the scenario has no battery, no generator with a range, "
            "and no PV or wind that may be curtailed"
            + (f", apart from '{former}', which must balance the island" if former else "")
        )
    return case
