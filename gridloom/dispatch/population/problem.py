"""A window's dispatch as a problem for the search algorithms."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from gridloom.dispatch.parts.generators import is_committed
from gridloom.dispatch.population.fleets import clip
from gridloom.dispatch.population.headroom import battery_range_kw
from gridloom.dispatch.population.plant import Operation, Plant
from gridloom.dispatch.window import field
from gridloom.models.arrays import Floats
from gridloom.search.problem import Candidates

_OFF = -0.5  # from here to 0, a generator's variable stops it
_LEVELLING_ROUNDS = 3
_LONGEST_WAVE = 1.4  # of the rated power

Score = Callable[[Operation], tuple[Floats, Floats]]
"""Gives the objectives and the violation."""


class DispatchProblem:
    """One variable for each device and step that has a choice, as a share of the device's range.

    The device that forms an island has none: it follows the rest. A battery's variables, from -1
    to 1, are on a network the amplitudes of cosine waves that add up to its power. Losses favour
    smooth schedules, and a search finds those far sooner when short waves have a short reach.
    """

    def __init__(
        self, plant: Plant, score: Score, objective_count: int, network_limits: bool = True
    ) -> None:
        self._score, self.objective_count = score, objective_count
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

        range_kw = battery_range_kw(plant, network_limits)
        self.plant = Plant(window, plant.storage._replace(usual_kw=range_kw), plant.solver)
        rated_kw = np.maximum(self._span_kw[self._batteries], 1e-12)
        self._least, self._most = ((kw / rated_kw)[:, None] for kw in range_kw)
        self._waves = _wave_sizes(window.steps, window.step_h) if site.network else None

    def evaluate(self, x: Floats) -> Candidates:
        return Candidates(x, *self._score(self.operate(x)))

    def operate(self, x: Floats) -> Operation:
        shares = np.zeros((len(self._free), len(x), self._free.shape[1]))
        shares.transpose(1, 0, 2)[:, self._free] = x
        powers = shares[self._batteries]
        if self._waves is not None and len(powers):
            powers = fft.idct(powers * self._waves, norm="ortho")
        shares[self._batteries] = self._levelled(clip(powers, self._least, self._most))
        wish_kw = self._least_kw[:, None] + shares * self._span_kw[:, None]
        return self.plant.operate(np.where(self._stoppable[:, None] & (shares < 0), 0.0, wish_kw))

    def _levelled(self, shares: Floats) -> Floats:
        """Shift all of a battery's steps alike until it ends on its target, by Newton's method.

        Otherwise the repair would put all that is missing into the last steps.
        """
        window, final_soc = self.plant.window, self.plant.storage.final_soc
        if final_soc is None:
            return shares
        batteries, measured = window.site.batteries, window.measured
        step_kwh = np.maximum(field(batteries, "power_kw"), 1e-12) * window.step_h
        capacity_kwh = field(batteries, "capacity_kwh") * measured.soh[:, None]
        wanted = (measured.soc[:, None] - final_soc) * capacity_kwh / step_kwh
        drawn = 1 / field(batteries, "discharge_efficiency")[..., None]
        stored = field(batteries, "charge_efficiency")[..., None]
        for _ in range(_LEVELLING_ROUNDS):
            slope = np.where(shares > 0, drawn, stored)
            missing = (wanted - (slope * shares).sum(axis=2))[..., None]
            has_room = np.where(missing > 0, shares < self._most, shares > self._least)
            movable = np.maximum((slope * has_room).sum(axis=2, keepdims=True), stored)
            shares = clip(shares + missing / movable, self._least, self._most)
        return shares


def _wave_sizes(steps: int, step_h: float) -> Floats:
    """For an orthonormal cosine transform. A day's wave k reaches 1.4 / (k + 1) of the rating."""
    days = steps * step_h / 24
    half_waves_a_day = np.maximum(np.arange(steps) / max(days, 1.0), 1.0)
    return _LONGEST_WAVE / (half_waves_a_day + 1) * math.sqrt(steps / 2 / max(days, 1.0))
