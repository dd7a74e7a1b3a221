"""The power flow of a site, by the fastest solver that applies, and its sensitivities."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridloom.core.arrays import Complexes, Floats, Ints
from gridloom.network.model import Flow, Network

if TYPE_CHECKING:
    from gridloom.network.blockflow import BlockSolver
    from gridloom.network.runpp import RunppSolver


Injections = tuple[Floats, Floats, Floats]
"""The arguments of `PowerFlow.solve`."""


class PowerFlow:
    """Solves blocks of steps, and hands to `runpp` whatever the block solver cannot do."""

    def __init__(
        self, network: Network | None, device_buses: Sequence[int], tolerance_pu: float = 1e-11
    ) -> None:
        self._network = network
        self._device_buses = device_buses
        self._block: BlockSolver | None = None
        if network is not None and not network.force_runpp:
            from gridloom.network import blockflow

            with suppress(blockflow.NotApplicableError):
                self._block = blockflow.BlockSolver(network, device_buses, tolerance_pu)

    @cached_property
    def _runpp(self) -> "RunppSolver":
        from gridloom.network.runpp import RunppSolver

        assert self._network is not None
        return RunppSolver(self._network, self._device_buses)

    def solve(
        self, p_kw: Floats, q_kvar: Floats, load_scale: Floats, near_pu: Complexes | None = None
    ) -> Flow:
        """`p_kw` and `q_kvar` are the devices' injections, device by step.

        `near_pu` are the nodes' voltages in a similar case.
        """
        if self._network is None:
            return Flow.lossless(0.0 - p_kw.sum(axis=0), 0.0 - q_kvar.sum(axis=0))
        if self._block is None:
            return self._runpp.solve(p_kw, q_kvar, load_scale)
        flow = self._block.solve(p_kw, q_kvar, load_scale, near_pu)
        if flow.diverged.any():
            hard = flow.diverged.copy()
            flow.replace_steps(
                hard, self._runpp.solve(p_kw[:, hard], q_kvar[:, hard], load_scale[hard])
            )
        return flow

    def revise(self, flow: Flow, before: Injections, now: Injections) -> None:
        """Bring a block's flow up to date, solving only the steps that have changed."""
        changed = np.abs(np.vstack(before) - np.vstack(now)).max(axis=0) > 1e-11
        if changed.any():
            near_pu = None if flow.nodes is None else flow.nodes.voltage_pu[:, changed]
            p_kw, q_kvar, load_scale = (values[..., changed] for values in now)
            flow.replace_steps(changed, self.solve(p_kw, q_kvar, load_scale, near_pu))


class Sensitivity(NamedTuple):
    """For a kW or a kvar. They are only near the truth, so whatever uses them checks by AC."""

    vm_pu: Floats
    """Power by bus."""
    current_pct: Complexes
    """Power by branch."""


def sensitivity(power_flow: PowerFlow, devices: int, powers: Ints) -> Sensitivity:
    """`powers` are rows among all devices' active powers, followed by their reactive powers."""
    probes = np.zeros((2 * devices, len(powers) + 1))
    probes[powers, np.arange(len(powers)) + 1] = 1.0
    flow = power_flow.solve(probes[:devices], probes[devices:], np.zeros(len(powers) + 1))
    vm_pu, current = flow.vm_pu, current_pct(flow)
    return Sensitivity(np.nan_to_num(vm_pu[1:] - vm_pu[0]), np.nan_to_num(current[1:] - current[0]))


def current_pct(flow: Flow) -> Complexes:
    """Step by branch: the loading, with its phase."""
    return np.asarray(flow.loading_pct * np.exp(1j * np.angle(flow.phasor)))
