"""What the plant would do with each schedule, and by how much that breaks its limits."""

from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridloom.control.dispatch.window import Window, auxiliary_kw
from gridloom.control.population.repair import METER_TOLERANCE_KW, Repair, Repaired
from gridloom.core.arrays import Bools, Floats, clip
from gridloom.core.site import Site
from gridloom.devices.base import by_device
from gridloom.devices.battery.batch import BatteryGoal
from gridloom.devices.battery.model import Battery
from gridloom.devices.flexible_load.model import FlexibleLoad
from gridloom.devices.flexible_operation import operate
from gridloom.devices.generator.model import Generator
from gridloom.devices.load.model import Load
from gridloom.devices.renewable.model import Renewable
from gridloom.errors import InputError
from gridloom.network.model import Flow
from gridloom.network.powerflow import PowerFlow

if TYPE_CHECKING:
    from gridloom.network.blockflow import BlockSolver

_FLOW_PU = 1e-8
# Each is a tenth of what the run's summary lets pass.
_METER_KW, _VOLTAGE_PU, _LOADING = METER_TOLERANCE_KW, 1e-7, 1e-7
_FINAL_SOC = 1e-7
_MAX_PASSES = 10
_MAX_RUNPP_FLOWS = 100_000  # about an hour
_VOLTAGE_REACH_PU = 0.1  # a voltage weighs as if all devices together could move it this far


class Violations(NamedTuple):
    """How far each limit is broken, in kW or as if in kW."""

    meter: Floats
    restriction: Floats
    final_charge: Floats
    voltage: Floats
    loading: Floats
    diverged: Floats


class BatchOperation(NamedTuple):
    """The candidate is the last axis but one of every array."""

    p_kw: Floats
    running: Bools
    soc: Floats
    """Before the self-discharge at each step's end."""
    health: Floats
    final_soh: Floats
    meter_kw: Floats
    demand_kw: Floats
    """Of the loads, standby, cooling and the losses."""
    losses_kw: Floats
    violations: Floats
    """In the order of `Violations`."""

    @property
    def violation(self) -> Floats:
        return self.violations.sum(axis=(0, 2))


def flow_solver(site: Site) -> "BlockSolver | PowerFlow":
    """The block solver alone: a wild candidate that diverges is not worth a call of `runpp`."""
    site.refuse_other_kinds(
        "a search or a front", Load, FlexibleLoad, Renewable, Battery, Generator
    )
    site.refuse_budgets("a search or a front")
    if controlled := [f"'{each.name}'" for each in site.controlled_inverters.values()]:
        raise InputError(
            "a search or a front cannot follow an inverter's own control; leave out `volt_var`, "
            f"`volt_watt` and `power_factor` of {', '.join(controlled)}"
        )
    buses = [device.bus for device in site.devices]
    if site.network is not None:
        from gridloom.network import blockflow

        with suppress(blockflow.NotApplicableError):
            return blockflow.BlockSolver(site.network, buses, _FLOW_PU)
    return PowerFlow(site.network, buses)


def refuse_slow_search(site: Site, solver: "BlockSolver | PowerFlow", flows: int) -> None:
    if site.network is not None and isinstance(solver, PowerFlow) and flows > _MAX_RUNPP_FLOWS:
        raise InputError(
            f"only runpp can solve this network, and a search would call it {flows:,} times, "
            f"more than the {_MAX_RUNPP_FLOWS:,} allowed; do without a search algorithm, or "
            "allow it fewer evaluations"
        )


class BatchPlant:
    """The plant for many schedules at once. It sheds and moves no load, and sets no kvar."""

    def __init__(
        self, window: Window, storage: BatteryGoal, solver: "BlockSolver | PowerFlow"
    ) -> None:
        self.window, self.storage, self.solver = window, storage, solver
        self.repair = Repair(window, storage)
        site, forecast = window.site, window.forecast
        self.flexible_kw = np.full((len(site.flexible), window.steps), np.inf)
        if site.flexible:
            states = [window.measured.readings[load.name] for load in site.flexible]
            start = site.flexible, states, window.span.start
            self.flexible_kw = operate(*start, self.flexible_kw, window.step_h).draw_kw
        flexible_kvar = self.flexible_kw * by_device(site.flexible, "kvar_per_kw")
        self._loads_kw = -np.vstack([forecast.demand_kw, self.flexible_kw])[:, None]
        self._loads_kvar = -np.vstack([forecast.demand_kvar, flexible_kvar])[:, None]
        self._auxiliary_kw = auxiliary_kw(site, forecast)[:, None]
        self.devices = site.devices[site.rows.consumers.stop :]
        self.rest_kw = np.zeros((len(self.devices), 1, window.steps))
        self.rest_kw[: len(site.renewables), 0] = forecast.available_kw
        self._reach_kw = 1.0 + float(
            forecast.available_kw.max(axis=1, initial=0.0).sum()
            + by_device(site.batteries, "power_kw").sum()
            + by_device(site.generators, "max_kw").sum()
        )
        self.rest_demand_kw = self._demand_kw(self.rest_kw, self.flow(self.rest_kw))

    def injections(self, p_kw: Floats) -> tuple[Floats, Floats, Floats]:
        """For the power flow, to which each step of each candidate is a step of one block."""
        loads, shape = len(self._loads_kw), (len(self.window.site.devices), *p_kw.shape[1:])
        all_kw, all_kvar = np.empty(shape), np.zeros(shape)
        all_kw[:loads], all_kw[loads:], all_kvar[:loads] = self._loads_kw, p_kw, self._loads_kvar
        all_kw[self.window.site.rows.batteries] -= self._auxiliary_kw
        load_scale = np.tile(self.window.forecast.load_scale, shape[1])
        block = shape[0], len(load_scale)
        return all_kw.reshape(block), all_kvar.reshape(block), load_scale

    def flow(self, p_kw: Floats) -> Flow:
        return self.solver.solve(*self.injections(p_kw))

    def operate(self, setpoint_kw: Floats, balanced: bool = False) -> BatchOperation:
        """Repair and check the setpoints of renewables, batteries and generators.

        The repair expects the losses at rest, or with `balanced` those at the setpoints. A
        candidate whose own losses then put its meter out of bounds is repaired again.
        """
        expected_kw = np.repeat(self.rest_demand_kw, setpoint_kw.shape[1], axis=0)
        if balanced:
            expected_kw = self._demand_kw(setpoint_kw, self.flow(setpoint_kw))
        operation = self._check(self.repair(setpoint_kw, expected_kw))
        for _ in range(_MAX_PASSES - 1):
            violations = Violations(*operation.violations)
            surprised = np.abs(operation.demand_kw - expected_kw) > _METER_KW / 2
            surprised &= violations.meter + violations.restriction > 0
            again = np.flatnonzero(surprised.any(axis=1) & ~violations.diverged.any(axis=1))
            if not len(again):
                break
            expected_kw[again] = operation.demand_kw[again]
            revised = self._check(self.repair(setpoint_kw[:, again], expected_kw[again]))
            for values, new in zip(operation, revised, strict=True):
                values[..., again, :] = new
        return operation

    def _demand_kw(self, p_kw: Floats, flow: Flow) -> Floats:
        """A step that diverges counts as lossless."""
        own_kw = flow.own_demand_kw - flow.own_p_kw + np.where(flow.diverged, 0.0, flow.losses_kw)
        loads_kw = self._auxiliary_kw.sum(axis=0) - self._loads_kw.sum(axis=0)
        return own_kw.reshape(p_kw.shape[1:]) + loads_kw

    def _check(self, repaired: Repaired) -> BatchOperation:
        site, repair, p_kw = self.window.site, self.repair, repaired.p_kw
        flow, shape = self.flow(p_kw), p_kw.shape[1:]
        demand_kw = self._demand_kw(p_kw, flow)
        meter_kw = demand_kw - p_kw.sum(axis=0)
        within_kw = clip(meter_kw, *repair.meter_limits_kw)
        violations = np.zeros((len(Violations._fields), *shape))
        by_kind = Violations(*violations)
        by_kind.meter[:] = _beyond(np.abs(meter_kw - within_kw), _METER_KW)
        if repair.slack is not None:
            p_kw[repair.slack - len(site.generators)] = within_kw
            meter_kw = meter_kw - within_kw
        if repair.is_restricted:
            battery_kw = p_kw[len(site.renewables) :][: len(site.batteries)]
            restricted = np.where(
                meter_kw > 0, repair.no_charging[..., None], repair.no_export[..., None]
            )
            against_kw = (np.maximum(-np.sign(meter_kw) * battery_kw, 0.0) * restricted).sum(axis=0)
            by_kind.restriction[:] = _beyond(np.minimum(against_kw, np.abs(meter_kw)), _METER_KW)
        if self.storage.final_soc is not None:
            missed = _beyond(np.abs(repaired.soc[..., -1] - self.storage.final_soc), _FINAL_SOC)
            missed_kwh = missed * by_device(site.batteries, "capacity_kwh")
            by_kind.final_charge[:, -1] = missed_kwh.sum(axis=0) / self.window.step_h
        if site.network is not None:
            self._check_network(flow, by_kind)
        losses_kw = np.where(flow.diverged, 0.0, flow.losses_kw).reshape(shape)
        return BatchOperation(*repaired, meter_kw, demand_kw, losses_kw, violations)

    def _check_network(self, flow: Flow, violations: Violations) -> None:
        network, solved = self.window.site.network, ~flow.diverged
        assert network is not None
        outside_pu = network.outside_pu(flow.vm_pu).max(axis=1)
        outside_kw = _beyond(outside_pu, _VOLTAGE_PU) * self._reach_kw / _VOLTAGE_REACH_PU
        violations.voltage.flat[:] = np.where(solved, outside_kw, 0.0)
        overload = network.overload(flow.loading_pct)
        over = np.flatnonzero(solved & (overload.max(axis=1, initial=0.0) > _LOADING))
        limit_kva = np.nan_to_num(network.branch_limit_kva, posinf=0.0)
        violations.loading.flat[over] = np.maximum(overload[over], 0.0) @ limit_kva
        violations.diverged.flat[:] = flow.diverged * 100 * self._reach_kw


def _beyond(excess: Floats, tolerance: float) -> Floats:
    return np.where(excess > tolerance, excess, 0.0)
