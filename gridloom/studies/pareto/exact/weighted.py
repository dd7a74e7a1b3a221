"""Solve one window for weighted and bounded objectives, with every limit hard."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridloom.control.dispatch import model
from gridloom.control.dispatch.planner import Dispatch, Planner, planning_power_flow
from gridloom.control.dispatch.solvers.cuts import Cuts
from gridloom.control.dispatch.solvers.solution import Solution
from gridloom.control.dispatch.terms import Model, Values
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.control.population.objectives import Objectives
from gridloom.control.population.plant import BatchOperation, BatchPlant, Violations
from gridloom.core.arrays import Bools, Floats
from gridloom.devices.base import by_device
from gridloom.network.dispatch.check import NetworkCheck
from gridloom.network.dispatch.moves import Moves
from gridloom.studies.pareto.exact import objective_rows

TIME_LIMIT_S = 30.0
MIP_GAP = 1e-6
_MAX_ROUNDS = 60
_LOSS_TOLERANCE = 1e-5
_MARGIN_SHARE = 0.025  # of the rolling controller's margins to the network's limits
_FLOW_PU = 1e-11


class FrontPoint(NamedTuple):
    solution: Solution
    operation: BatchOperation | None
    """Its check by AC power flow, unless the solve failed."""
    settled: bool = False


def checked(plant: BatchPlant, dispatch: Dispatch) -> BatchOperation:
    """What the plant does with a plan."""
    site = plant.window.site
    setpoint_kw = plant.rest_kw[:, 0] + dispatch.move_kw[site.rows.consumers.stop :]
    units = slice(len(setpoint_kw) - len(site.generators), None)
    setpoint_kw[units] = (
        np.maximum(setpoint_kw[units], 1e-12) * dispatch.running[: len(site.generators)]
    )
    return plant.operate(setpoint_kw[:, None], balanced=True)


class WeightedPlanner(Planner):
    """The network's cuts hold for all objectives, so later solves inherit them."""

    def __init__(
        self, plant: BatchPlant, objectives: Objectives, health: Floats | None = None
    ) -> None:
        self._plant, self._objectives = plant, objectives
        site = plant.window.site
        structure = replace(
            plant.window.structure,
            final_soc_free=True,
            price_losses=site.network is not None,
            health=health,
        )
        super().__init__(structure, "highs", TIME_LIMIT_S, MIP_GAP)
        self._window = window = Window(structure, plant.window.measured, plant.window.forecast)
        self._devices = devices = model.device_inputs(window)
        for name in ("shed_max_kw", "shed_cost", "reactive_max_kvar"):
            devices[name] = np.zeros_like(devices[name])
        devices["flexible_max_kw"] = plant.flexible_kw
        devices["floor_kwh"] = np.minimum(devices["min_kwh"], devices["initial_kwh"])
        self._moves = Moves(window, planning_power_flow(site, _FLOW_PU), devices)
        self._network = NetworkCheck(window, self._moves, True, window.steps, _MARGIN_SHARE)
        self._network.losses.tolerance = _LOSS_TOLERANCE
        self._network.losses.priced[:] = True
        outside = objective_rows.outside_limits(window)
        self._whole = {"turned": outside} if outside.any() else {}

    def minimise(self, weights: Floats, bounds: Floats) -> FrontPoint:
        """Both are by objective, with the model's own cost last."""
        batteries, final_soc = self._window.site.batteries, self._plant.storage.final_soc
        capacity_kwh = self._window.capacity_kwh
        goal = {"objective_weight": weights, "objective_bound": bounds}
        if final_soc is None:
            return self._settle(goal)
        point = self._settle(goal | {"final_kwh": capacity_kwh * final_soc})
        if (
            point.operation is None
            or not Violations(*point.operation.violations).final_charge.any()
        ):
            return point
        # A grid restriction can stop the repair from making up for rounding or fade, so aim beyond.
        aim = final_soc + 3 * (final_soc - point.operation.soc[..., -1])
        aim = aim.clip(by_device(batteries, "soc_floor"), by_device(batteries, "soc_max"))
        again = self._settle(goal | {"final_kwh": capacity_kwh * aim})
        return point if again.operation is None else again

    def _settle(self, goal: Values) -> FrontPoint:
        window, network = self._window, self._network
        constant = np.zeros(window.steps, dtype=bool)
        for _ in range(_MAX_ROUNDS):
            before_kw = network.net_demand_kw
            inputs = self._inputs(constant) | goal
            solution, self._whole = self._solve(window, inputs, self._whole, self._cuts(constant))
            if solution.status == "failed":
                return FrontPoint(solution, None)
            settled = network.accepts(solution.values)
            if window.structure.price_losses:
                # Where burning power pays, the plan invents losses. They then stay constants.
                flow, planned_kw = self._moves.flow, solution.values["extra_losses_kw"]
                invented_kw = planned_kw - (network.net_demand_kw - before_kw)
                invents = invented_kw > 1e-3 * (1 + np.nan_to_num(flow.losses_kw))
                constant |= invents | flow.diverged
                settled &= not invents.any()
            if settled:
                break
        dispatch = self._dispatch(window, inputs, solution.values, self._moves, None)
        return FrontPoint(solution, checked(self._plant, dispatch), settled)

    def _inputs(self, constant: Bools) -> Values:
        window, devices, flow = self._window, self._devices, self._moves.flow
        losses_kw = np.nan_to_num(flow.losses_kw)
        span_kw = losses_kw + self._moves.reach_kw.sum()
        span_kw *= window.structure.price_losses & ~constant & ~flow.diverged
        inputs = model.all_inputs(window, devices, self._network.net_demand_kw, span_kw)
        kinds = ("unserved_", "missed_", "lost_", "spilled_")
        last_resorts = {name: 0 * each for name, each in inputs.items() if name.startswith(kinds)}
        flat_cost = inputs["import_cost"]
        if "flat_price_cost" in self._objectives.names:
            flat_cost = flat_cost + self._objectives.flat_surcharge * window.units_per_price
        paid_to_consume = np.maximum(-inputs["import_cost"], inputs["export_cost"]).clip(min=0.0)
        return inputs | {
            **last_resorts,
            **{
                name: devices[name]
                for name in ("curtailed_max_kw", "curtailed_cost", "energy_min_kwh")
            },
            "losses_cost": inputs["losses_cost"] + paid_to_consume,
            "known_losses_kw": losses_kw.sum(),
            "min_extra_kw": -losses_kw,
            "min_import_cost": np.minimum(inputs["import_cost"], flat_cost),
        }

    def _cuts(self, constant: Bools) -> Cuts | None:
        cuts = self._network.cuts(soft=False)
        if cuts is None or not constant.any():
            return cuts
        lifted = constant[cuts.steps] & (cuts.coefficients["extra_losses_kw"][:, 0] != 0)
        return replace(cuts, upper=np.where(lifted, np.inf, cuts.upper))

    def _model(self, structure: ModelStructure) -> Model:
        built = model.build(replace(structure, recovering=False))
        ends_fixed = self._plant.storage.final_soc is not None
        goals = self._objectives
        prices = goals.flat_surcharge, goals.import_co2_kg_per_kwh
        objective_rows.declare(built, self._window, goals.names, *prices, ends_fixed)
        return built

    def _directions(
        self, inputs: Values, values: Values, whole: dict[str, Bools]
    ) -> dict[str, Bools]:
        """Reselling may pay at the flat price where it does not at the true one."""
        lowered = inputs["import_cost"] - inputs["min_import_cost"]
        cheapest = inputs | {key: inputs[key] - lowered for key in ("import_cost", "resale_cost")}
        return super()._directions(cheapest, values, whole)
