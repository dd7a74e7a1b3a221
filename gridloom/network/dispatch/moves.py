"""The moves that a window's plan can make, their power flows, and the cuts that bound them."""

import numpy as np

from gridloom.control.dispatch.part import controls
from gridloom.control.dispatch.terms import Values
from gridloom.control.dispatch.window import Window, auxiliary_kw
from gridloom.control.forecasts.base import Forecast
from gridloom.core.arrays import Floats, Ints
from gridloom.core.site import Site
from gridloom.devices.base import by_device
from gridloom.devices.load.model import served_kvar
from gridloom.network.model import Flow
from gridloom.network.powerflow import Injections, PowerFlow


class Moves:
    def __init__(self, window: Window, power_flow: PowerFlow, limits: Values) -> None:
        """`limits` has the bounds of the model's controls."""
        self._window, self._power_flow = window, power_flow
        site, forecast = window.site, window.forecast
        self.controls = controls(site)
        self.rest = np.zeros((2 * len(site.devices), window.steps))
        self.rest[site.rows.loads] = -forecast.demand_kw
        self.rest[site.rows.renewables] = forecast.available_kw
        self.upper, self.lower = np.zeros((2, *self.rest.shape))
        for control in self.controls:
            bound = self.upper if control.sign > 0 else self.lower
            bound[control.rows] = control.sign * limits[control.limit][:, : window.steps]
        self.reach_kw = np.maximum(self.upper, -self.lower).max(axis=1, initial=0.0)
        self.nudges_kw = {row: 1e-3 * kw for row, kw in enumerate(self.reach_kw.tolist()) if kw}
        """A small change of each row that can move, for finite differences."""
        self._solved = self._injections(np.zeros_like(self.rest), slice(None))
        self.flow = power_flow.solve(*self._solved)
        """Of the move last followed, and at first at rest."""

    def of(self, solution: Values) -> Floats:
        move = np.zeros_like(self.rest)
        for control in self.controls:
            by_step = solution[control.variable].reshape(len(control.rows), -1)
            move[control.rows] += control.sign * by_step[:, : self._window.steps]
        return move

    def follow(self, move: Floats) -> None:
        before, self._solved = self._solved, self._injections(move, slice(None))
        self._power_flow.revise(self.flow, before, self._solved)

    def probe(self, move: Floats, steps: Ints) -> Flow:
        """The flow with one column of `move` in each of `steps`."""
        return self._power_flow.solve(*self._injections(move, steps))

    def losses_at_the_limit_kw(self) -> float:
        """The most that the network loses while flexible loads take all the import that is left."""
        site = self._window.site
        if site.network is None:
            return 0.0
        max_kw, move = by_device(site.flexible, "max_kw"), np.zeros_like(self.rest)
        supply_kw = (
            self._window.connection.import_limit_kw + by_device(site.generators, "max_kw").sum()
        )
        room_kw = supply_kw - self.flow.meter_kw
        move[site.rows.flexible] = -max_kw * (room_kw / (max_kw.sum() or 1.0)).clip(0, 1)
        return float(np.nan_to_num(self.probe(move, np.arange(move.shape[1])).losses_kw).max())

    def _injections(self, move: Floats, steps: slice | Ints) -> Injections:
        return injections(self._window.site, self._window.forecast, move, steps)


def injections(site: Site, forecast: Forecast, move: Floats, steps: slice | Ints) -> Injections:
    """What devices feed in, with one column of `move` in each of a forecast's `steps`."""
    p_kw, q_kvar = np.split(move.copy(), 2)
    loads, flexible = site.rows.loads, site.rows.flexible
    demand = forecast.demand_kw[:, steps], forecast.demand_kvar[:, steps]
    p_kw[loads] -= demand[0]
    p_kw[site.rows.renewables] += forecast.available_kw[:, steps]
    p_kw[site.rows.batteries] -= auxiliary_kw(site, forecast, steps)
    q_kvar[loads] = -served_kvar(-p_kw[loads], *demand)
    q_kvar[flexible] = p_kw[flexible] * by_device(site.flexible, "kvar_per_kw")
    return p_kw, q_kvar, forecast.load_scale[steps]


class CutPool:
    """Cut i says rows[i] · move[:, steps[i]] ≤ upper[i]. Cuts keep their positions."""

    def __init__(self, width: int) -> None:
        self.steps = np.empty(0, dtype=np.int64)
        self.rows = np.empty((0, width))
        self.upper = np.empty(0)

    def add(self, steps: Ints, rows: Floats) -> Ints:
        """The new cuts' positions. Their `upper` is still to be set."""
        known = len(self.steps)
        self.steps = np.append(self.steps, steps)
        self.rows = np.vstack([self.rows, rows])
        self.upper = np.append(self.upper, np.zeros(len(steps)))
        return np.arange(known, len(self.steps))

    def value(self, positions: Ints, move: Floats) -> Floats:
        return (self.rows[positions] * move.T[self.steps[positions]]).sum(axis=1)
