"""What the network asks of single devices in a block: inverters' curves, and then protection."""

from typing import NamedTuple

import numpy as np

from gridloom.models.arrays import Bools, Floats
from gridloom.models.inverter_flow import InverterFlow
from gridloom.models.network import Flow
from gridloom.models.powerflow import PowerFlow
from gridloom.models.protection import Protection, breaks_limits
from gridloom.models.site import Site

_SAME_KW = 1e-9


class Wishes(NamedTuple):
    """Device by step, without what the network asks."""

    p_kw: Floats
    q_kvar: Floats
    least_kw: Floats
    most_kw: Floats
    """How far protection may move each device."""
    load_scale: Floats


class NetworkControl:
    """Its answer for a step depends on that step's wishes alone, and not on earlier passes."""

    def __init__(self, site: Site, power_flow: PowerFlow) -> None:
        assert site.network is not None
        self._network, self._devices = site.network, len(site.devices)
        self._has_curves = bool(site.controlled_inverters)
        self._inverters = InverterFlow(site, power_flow)
        protects = site.local.protects and len(site.devices) > len(site.loads)
        self._protection = Protection(site, power_flow, self._inverters) if protects else None

    def begin(self, steps: int) -> None:
        shape = self._devices, steps
        self.curve_kw = np.full(shape, np.nan)
        """The power that an inverter's own control leaves. It is NaN where nothing is asked."""
        self.p_kw, self.q_kvar = np.full(shape, np.nan), np.full(shape, np.nan)
        """The powers after protection too."""
        self.bounds_kw = np.array([np.full(shape, -np.inf), np.full(shape, np.inf)])
        self.redispatch_kvar = np.zeros(steps)
        self.unsettled = np.zeros(steps, dtype=bool)
        self.acting = np.zeros(steps, dtype=bool)
        self._frozen = np.zeros(steps, dtype=bool)
        self._answered = np.full((4 * self._devices + 1, steps), np.inf)

    def freeze(self, step: int) -> None:
        """Where it and the meter's control undo each other, it keeps its last answer."""
        self._frozen[step] = self.unsettled[step] = True

    def concerns(self, flow: Flow) -> Bools:
        """The steps that it has to look at, given the present flow."""
        if self._has_curves:
            return np.ones(len(self.acting), dtype=bool)
        return self.acting | breaks_limits(self._network, flow) if self._protection else self.acting

    def answer(self, wishes: Wishes, steps: Bools) -> Floats:
        """Brings these steps up to date. Returns how far that moves the devices, in kVA by step."""
        given, moved_kva = np.vstack(wishes), np.zeros(len(steps))
        steps = steps & ~self._frozen & (np.abs(given - self._answered).max(axis=0) > _SAME_KW)
        if not steps.any():
            return moved_kva
        self._answered[:, steps] = given[:, steps]
        p_kw, q_kvar, least_kw, most_kw, scale = (values[..., steps] for values in wishes)
        found = curved = self._inverters.solve(p_kw, q_kvar, scale)
        if self._protection is not None:
            found = self._protection.hold(curved, scale, least_kw, most_kw)
        before = [
            np.where(np.isnan(old[:, steps]), new, old[:, steps])
            for old, new in ((self.p_kw, p_kw), (self.q_kvar, q_kvar))
        ]
        moved_kva[steps] = np.abs(np.subtract(before, found[:2])).sum(axis=(0, 1))
        self.curve_kw[:, steps] = _where_moved(curved.p_kw, p_kw)
        self.p_kw[:, steps] = moved_kw = _where_moved(found.p_kw, p_kw)
        self.q_kvar[:, steps] = moved_kvar = _where_moved(found.q_kvar, q_kvar)
        self.bounds_kw[0][:, steps] = np.where(moved_kw > p_kw, moved_kw, -np.inf)
        self.bounds_kw[1][:, steps] = np.where(moved_kw < p_kw, moved_kw, np.inf)
        settable = self._inverters.settable
        self.redispatch_kvar[steps] = np.abs(found.q_kvar - curved.q_kvar)[settable].sum(axis=0)
        self.unsettled[steps] = found.unsettled
        self.acting[steps] = ~(np.isnan(moved_kw) & np.isnan(moved_kvar)).all(axis=0)
        return moved_kva


def _where_moved(found: Floats, wished: Floats) -> Floats:
    return np.where(found != wished, found, np.nan)
