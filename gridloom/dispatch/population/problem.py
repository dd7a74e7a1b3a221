"""A window's dispatch as a problem for the search algorithms."""

from collections.abc import Callable

import numpy as np

from gridloom.dispatch.parts.generators import is_committed
from gridloom.dispatch.population.fleets import clip
from gridloom.dispatch.population.plant import Operation, Plant
from gridloom.dispatch.window import field
from gridloom.models.arrays import Floats
from gridloom.search.problem import Candidates

_OFF = -0.5  # from here to 0, a generator's variable stops it
_LEVELLING_ROUNDS = 3

Score = Callable[[Operation], tuple[Floats, Floats]]
"""Gives the objectives and the violation."""


class DispatchProblem:
    """One variable for each device and step that has a choice, as a share of the device's range.

    A battery's runs from -1 to 1. The device that forms an island has none: it follows the rest.
    """

    def __init__(self, plant: Plant, score: Score, objective_count: int) -> None:
        self.plant, self._score, self.objective_count = plant, score, objective_count
        window, site = plant.window, plant.window.site
        self._batteries = slice(len(site.renewables), len(site.renewables) + len(site.batteries))
        units = slice(self._batteries.stop, None)
        self._least_kw, self._span_kw, lower = np.zeros((3, len(plant.devices), window.steps))
        firm = field(site.renewables, "must_run")
        self._span_kw[: len(firm)] = window.forecast.available_kw * (1 - firm)
        self._span_kw[self._batteries] = field(site.batteries, "power_kw")
        self._least_kw[units] = field(site.generators, "min_kw") + 1e-9
        self._span_kw[units] = field(site.generators, "max_kw") - field(site.generators, "min_kw")
        lower[self._batteries] = -1.0
        lower[units] = np.reshape([_OFF * is_committed(unit) for unit in site.generators], (-1, 1))
        self._stoppable = lower == _OFF
        follows = [device.name == site.connection.former for device in plant.devices]
        self._free = ((self._span_kw > 0) | self._stoppable) & ~np.array(follows, bool)[:, None]
        self.lower = lower[self._free]
        self.upper = np.ones_like(self.lower)

    def evaluate(self, x: Floats) -> Candidates:
        operation = self.operate(x)
        import os
        if os.environ.get("LAM") == "1":
            x = ((operation.p_kw - self._least_kw[:, None]) / np.where(self._span_kw>0,self._span_kw,1)[:, None]).transpose(1,0,2)[:, self._free]
        if os.environ.get("LAM") == "2":
            x = self._last.transpose(1,0,2)[:, self._free]
        return Candidates(x, *self._score(operation))

    def operate(self, x: Floats) -> Operation:
        shares = np.zeros((len(self._free), len(x), self._free.shape[1]))
        shares.transpose(1, 0, 2)[:, self._free] = x
        if self.plant.storage.final_soc is not None:
            shares[self._batteries] = self._levelled(shares[self._batteries])
        self._last = shares
        wish_kw = self._least_kw[:, None] + shares * self._span_kw[:, None]
        return self.plant.operate(np.where(self._stoppable[:, None] & (shares < 0), 0.0, wish_kw))

    def _levelled(self, shares: Floats) -> Floats:
        """Shift all of a battery's steps alike until it ends on its target, by Newton's method.

        Otherwise the repair would put all that is missing into the last steps.
        """
        window, final_soc = self.plant.window, self.plant.storage.final_soc
        batteries, measured = window.site.batteries, window.measured
        step_kwh = np.maximum(field(batteries, "power_kw"), 1e-12) * window.step_h
        capacity_kwh = field(batteries, "capacity_kwh") * measured.soh[:, None]
        wanted = (measured.soc[:, None] - final_soc) * capacity_kwh / step_kwh
        drawn = 1 / field(batteries, "discharge_efficiency")[..., None]
        stored = field(batteries, "charge_efficiency")[..., None]
        for _ in range(_LEVELLING_ROUNDS):
            slope = np.where(shares > 0, drawn, stored)
            missing = (wanted - (slope * shares).sum(axis=2))[..., None]
            movable = (slope * (shares * np.sign(missing) < 1)).sum(axis=2, keepdims=True)
            shares = clip(shares + missing / np.maximum(movable, stored), -1.0, 1.0)
        return shares
