"""The power flow of a site whose inverters follow their own voltage."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Bools, Complexes, Floats
from gridloom.core.site import Site
from gridloom.devices.inverter import within_rating
from gridloom.network.model import Flow
from gridloom.network.powerflow import PowerFlow, sensitivity

_MAX_ROUNDS = 100
_TOLERANCE_PU = 1e-11
_SETTLED_PU = 1e-7
_PROBE_PU = 1e-7


class Equilibrium(NamedTuple):
    p_kw: Floats
    q_kvar: Floats
    flow: Flow
    unsettled: Bools


class InverterFlow:
    """Solves V = V(P(V), Q(V)) by a damped Newton method, each step on its own."""

    def __init__(self, site: Site, power_flow: PowerFlow, keeps_power: bool = False) -> None:
        """With `keeps_power`, only the reactive power follows the curves."""
        assert site.network is not None
        self._keeps_power = keeps_power
        self._power_flow, self._devices = power_flow, len(site.devices)
        self._inverters = site.controlled_inverters
        self._rows = list(self._inverters)
        buses = site.network.supplied_buses
        self._buses = [buses.index(device.bus) for device in self._inverters.values()]
        self.settable = list(site.inverter_kva)
        self._ratings_kva = np.array(list(site.inverter_kva.values()))[:, None]

    def solve(
        self, p_kw: Floats, q_kvar: Floats, load_scale: Floats, near_pu: Complexes | None = None
    ) -> Equilibrium:
        """The powers are the devices' setpoints."""
        if self.settable and not self._keeps_power:
            rows, q_kvar = self.settable, q_kvar.copy()
            q_kvar[rows] = within_rating(q_kvar[rows], self._ratings_kva, p_kw[rows])
        if not self._rows:
            flow = self._power_flow.solve(p_kw, q_kvar, load_scale, near_pu)
            return Equilibrium(p_kw, q_kvar, flow, np.zeros(len(load_scale), dtype=bool))
        wanted = np.array([p_kw[self._rows], q_kvar[self._rows]])
        powers, vm_pu = np.array([p_kw, q_kvar]), np.ones(wanted.shape[1:])
        error_pu, damping = np.full(len(load_scale), np.inf), np.ones(len(load_scale))
        at = np.arange(len(load_scale))
        for done in range(_MAX_ROUNDS):
            output = self._output(wanted[..., at], vm_pu[:, at])
            powers[:, np.array(self._rows)[:, None], at] = output
            part = self._power_flow.solve(powers[0][:, at], powers[1][:, at], load_scale[at])
            if not done:
                flow = part
            else:
                flow.replace_steps(np.isin(np.arange(len(load_scale)), at), part)
            gap_pu = np.nan_to_num(part.vm_pu.T[self._buses] - vm_pu[:, at])
            worst_pu = np.abs(gap_pu).max(axis=0)
            damping[at] = np.minimum(damping[at] * np.where(worst_pu < error_pu[at], 1.5, 0.3), 1.0)
            error_pu[at] = worst_pu
            slopes = (self._output(wanted[..., at], vm_pu[:, at] + _PROBE_PU) - output) / _PROBE_PU
            jacobian = np.eye(len(self._rows)) - np.einsum("kjb,kjt->tbj", self._vm_per_kva, slopes)
            vm_pu[:, at] += damping[at] * np.linalg.solve(jacobian, gap_pu.T[..., None])[..., 0].T
            # `runpp` is less exact than the block solver.
            at = at[worst_pu > np.where(part.by_runpp, _SETTLED_PU / 10, _TOLERANCE_PU)]
            if not len(at):
                break
        return Equilibrium(powers[0], powers[1], flow, error_pu > _SETTLED_PU)

    @cached_property
    def _vm_per_kva(self) -> Floats:
        """For each of the two powers, inverter by inverter's bus."""
        powers = np.add.outer([0, self._devices], self._rows).ravel()
        vm_pu = sensitivity(self._power_flow, self._devices, powers).vm_pu
        return vm_pu[:, self._buses].reshape(2, len(self._rows), -1)

    def _output(self, wanted: Floats, vm_pu: Floats) -> Floats:
        outputs = [
            device.control.output(device.rating_kva or 0.0, wanted[0, at], wanted[1, at], vm_pu[at])
            for at, device in enumerate(self._inverters.values())
            if device.control
        ]
        powers = np.array(outputs).swapaxes(0, 1)
        return np.array([wanted[0], powers[1]]) if self._keeps_power else powers


class PlannedFlow(PowerFlow):
    """For plans: the reactive power follows the curves, and the active power is as planned."""

    def __init__(self, site: Site, plain: PowerFlow) -> None:
        self._inverters = InverterFlow(site, plain, keeps_power=True)

    def solve(
        self, p_kw: Floats, q_kvar: Floats, load_scale: Floats, near_pu: Complexes | None = None
    ) -> Flow:
        return self._inverters.solve(p_kw, q_kvar, load_scale).flow
