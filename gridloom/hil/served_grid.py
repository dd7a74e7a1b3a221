"""The grid of a served plant, in which clients can replace curves and disconnect devices."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.events import Faults
from gridloom.core.faults import Degraded
from gridloom.core.site import Site
from gridloom.devices.inverter import VoltageCurve
from gridloom.simulators.base import Inputs
from gridloom.simulators.grid import GridSimulator

_OFF: dict[str, VoltageCurve] = {"volt_var": ((1.0, 0.0),), "volt_watt": ((1.0, 1.0),)}

DISCONNECTED = "disconnected"
"""Among the recorded commands of a site whose plant may move its devices."""

Curves = Mapping[tuple[int, str], VoltageCurve]
"""By a device's row and the kind of curve."""


def curves_of(site: Site) -> dict[int, dict[str, VoltageCurve]]:
    """The scenario's, by row and kind."""
    return {
        row: {kind: curve for kind in _OFF if (curve := getattr(device.control, kind))}
        for row, device in site.controlled_inverters.items()
    }


def curve_key(row: int, kind: str) -> str:
    """Among the recorded commands."""
    return f"{kind}_{row}"


def as_recorded(kind: str, curve: VoltageCurve | None, points: int) -> Floats:
    """One step of voltages and shares in turn, and then NaN. None is the scenario's curve."""
    values = np.full((2 * points, 1), np.nan)
    if curve is not None:
        flat = np.ravel(curve or _OFF[kind])
        values[: len(flat), 0] = flat
    return values


def recorded_curves(
    site: Site, commands: Mapping[str, np.ndarray]
) -> dict[tuple[int, str], Floats]:
    """Those of the commands that are the site's curves."""
    return {
        (row, kind): commands[curve_key(row, kind)]
        for row, kinds in curves_of(site).items()
        for kind in kinds
        if curve_key(row, kind) in commands
    }


def from_recorded(values: Floats) -> VoltageCurve | None:
    flat = values[~np.isnan(values)].tolist()
    return tuple(zip(flat[::2], flat[1::2], strict=True)) or None


class ServedGrid(GridSimulator):
    def __init__(self, curves_at: Callable[[int], Curves], *arguments: Any) -> None:
        """`curves_at` gives those that replace the scenario's in the block that a step begins."""
        super().__init__(*arguments)
        self._curves_at = curves_at
        self._changed: tuple[Site, Curves, Site] | None = None

    @property
    def meter_kvar(self) -> float:
        """In the last step. An island's is its former's."""
        if self.now.connection.is_down or self.site.connection.former is not None:
            return 0.0
        return float(self._flow.meter_kvar[-1])

    def begin(self, inputs: Inputs) -> None:
        step = int(self.block.start)
        self.now = site = self.blocks.sites.at(step) if self.blocks.sites else self.site
        if curves := self._curves_at(step):
            if self._changed is None or self._changed[0] is not site or self._changed[1] != curves:
                self._changed = site, curves, _with_curves(site, curves)
            self.now = self._changed[2]
        super().begin(inputs)


def _with_curves(site: Site, curves: Curves) -> Site:
    devices = list(site.devices)
    for (row, kind), curve in curves.items():
        if (control := devices[row].control) is not None:
            changes: dict[str, Any] = {kind: curve or _OFF[kind]}
            devices[row] = replace(devices[row], control=control._replace(**changes))
    return replace(site, devices=tuple(devices))


class Switched(Degraded):
    """A device that a client has disconnected is as if it had tripped."""

    def __init__(self, site: Site, disconnected_at: Callable[[int], Floats]) -> None:
        """`disconnected_at` gives a step's flag for each device."""
        super().__init__(site)
        self._disconnected_at = disconnected_at

    def at(self, step: int) -> Site:
        site = self._site
        faults = site.events.faults_at(step) if site.events else Faults()
        if len(rows := np.flatnonzero(self._disconnected_at(step) > 0)):
            shares = dict(faults.shares) | {site.devices[row].name: 0.0 for row in rows}
            faults = replace(faults, shares=tuple(shares.items()))
        return self.under(faults)
