"""Voltage and current control in a block: the inverters' own curves, and then protection."""

from typing import NamedTuple

import numpy as np

from gridloom.control.local.protection import BROKEN, Protection, Trim, breaks_limits, limit_excess
from gridloom.core.arrays import Bools, Floats, Ints
from gridloom.core.site import Site
from gridloom.network.inverter_flow import InverterFlow
from gridloom.network.model import Flow
from gridloom.network.powerflow import PowerFlow

_SAME_KW, _ALIKE_KW = 1e-9, 1e-4


class Requests(NamedTuple):
    """What the devices would do without voltage and current control, device by step."""

    p_kw: Floats
    q_kvar: Floats
    p_min_kw: Floats
    p_max_kw: Floats
    """How far protection may move each device."""
    load_scale: Floats


class NetworkControl:
    """Moves devices for the network. A step's result depends only on that step's `Requests`."""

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
        self._trim = Trim(np.zeros(steps, dtype=bool), np.zeros(shape, np.int64), np.zeros(shape))
        self._frozen = np.zeros(steps, dtype=bool)
        self._answered = np.full((4 * self._devices + 1, steps), np.inf)

    def freeze(self, step: int) -> None:
        """Keep the last result for a step in which it and power balancing undo each other."""
        self._frozen[step] = self.unsettled[step] = True

    def concerns(self, flow: Flow) -> Bools:
        """The steps in which it may have to act, given the present flow."""
        if self._has_curves:
            return np.ones(len(self.acting), dtype=bool)
        return self.acting | breaks_limits(self._network, flow) if self._protection else self.acting

    def answer(self, requests: Requests, steps: Bools, flow: Flow, delivered_kw: Floats) -> Floats:
        """Brings these steps up to date. Returns how far that moves the devices, in kVA by step.

        The last two are those of the present pass.
        """
        given, moved_kva = np.vstack(requests), np.zeros(len(steps))
        steps = steps & ~self._frozen
        if (at := np.flatnonzero(steps & self._trim.steps)).size:
            done, moved_kva[at] = self._trimmed(at, requests, flow, delivered_kw)
            steps[done], self._answered[self._devices :, done] = False, np.inf
        steps &= np.abs(given - self._answered).max(axis=0) > _SAME_KW
        if not steps.any():
            return moved_kva
        self._answered[:, steps] = given[:, steps]
        p_kw, q_kvar, p_min_kw, p_max_kw, scale = (values[..., steps] for values in requests)
        found = curved = self._inverters.solve(p_kw, q_kvar, scale)
        if self._protection is not None:
            found, trim = self._protection.hold(curved, scale, p_min_kw, p_max_kw)
            for kept, new in zip(self._trim, trim, strict=True):
                kept[..., steps] = new
            self._trim.steps[steps] &= trim.kw_per_excess.any(axis=0) & (not self._has_curves)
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

    def _trimmed(
        self, at: Ints, requests: Requests, flow: Flow, delivered_kw: Floats
    ) -> tuple[Ints, Floats]:
        """A Newton step on the present flow, where that leads to what a new search would find.

        Returns those of the steps, and how far it has moved each of `at`.
        """
        limit, kw_per_excess = self._trim.limit[:, at], self._trim.kw_per_excess[:, at]
        capped, beyond = kw_per_excess != 0, limit_excess(self._network, flow)[at]
        cap_kw, wanted_kw = self.p_kw[:, at], requests.p_kw[:, at]
        new_kw = cap_kw - kw_per_excess * beyond[np.arange(len(at)), limit]
        same = np.abs(wanted_kw - self._answered[: self._devices, at]) <= _ALIKE_KW
        same &= np.abs(delivered_kw[:, at] - cap_kw) <= _SAME_KW
        same &= (requests.p_min_kw[:, at] < new_kw) & (new_kw < wanted_kw)
        beyond[np.nonzero(capped)[1], limit[capped]] = 0.0
        fits = (same | ~capped).all(axis=0) & ~(beyond > BROKEN).any(axis=1)
        self.p_kw[:, at[fits]] = new_kw[:, fits]
        self.bounds_kw[1][:, at[fits]] = np.where(capped, new_kw, np.inf)[:, fits]
        return at[fits], np.nansum(np.abs(new_kw - cap_kw), axis=0) * fits


def _where_moved(found: Floats, setpoint: Floats) -> Floats:
    return np.where(found != setpoint, found, np.nan)
