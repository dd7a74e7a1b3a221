"""How a network's voltages and currents follow the devices' powers, near no load."""

from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Complexes, Floats, Ints
from gridloom.network.model import Flow
from gridloom.network.powerflow import PowerFlow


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
