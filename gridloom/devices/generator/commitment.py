"""An island's policy for unit commitment: in each step, run what has the lowest cost-to-go.

Its table has a row for each combination of running generators and each of `NODES` stored energies,
with the cost expected after the step. Three more rows hold the highest net demand to stay ready
for, its fastest rise, and the cost of a kWh through the batteries. Where the table is NaN, the
controller's commands hold.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.model import Battery
from gridloom.devices.generator.model import Generator, GeneratorState

NODES = 9
MAX_GENERATORS = 5
_LOST_LOAD_COSTS = 100  # the price of load that is shed, in multiples of the dearest generator's
_TIE_BREAK = 1e-7


def table_rows(generators: int) -> int:
    return 2**generators * NODES + 3


@cache
def combinations(generators: int) -> Floats:
    """Combination by generator: 1 where it runs."""
    return np.array(list(product((0.0, 1.0), repeat=generators)))[:, ::-1]


class IslandStep(NamedTuple):
    """An island's step, before its generators. The fields broadcast together."""

    net_kw: Floats
    stored_kwh: Floats
    usable_kwh: Floats
    discharge_kw: Floats
    charge_kw: Floats
    """The most that the batteries can give and take."""


class Outcomes(NamedTuple):
    """The last two axes are the way to run and the combination. In the three ways the batteries
    give all that they can, rest, and take all that they can."""

    load_share: Floats
    """From 0 at the generators' minimum power to 1 at their maximum."""
    p_kw: Floats
    stored_kwh: Floats
    cost: Floats


class Commitment:
    """The costs that the plant and the controller's dynamic programme share."""

    def __init__(
        self,
        generators: Sequence[Generator],
        batteries: Sequence[Battery],
        step_h: float,
        co2_price_per_kg: float,
    ) -> None:
        self._units, self._step_h = generators, step_h
        self.running = on = combinations(len(generators))
        curves = [
            (unit.cost_per_h, unit.linear_cost_per_kwh(co2_price_per_kg), unit.cost_per_kw2h)
            for unit in generators
        ]
        self._curves = np.array(curves).T
        self.max_kw = np.array([unit.max_kw for unit in generators])
        starts, stops = np.array([(unit.start_cost, unit.stop_cost) for unit in generators]).T
        change = on[None] - on[:, None]
        self.switching = change.clip(0.0) @ starts - change.clip(None, 0.0) @ stops
        """From one combination to another."""
        weights = [battery.capacity_kwh for battery in batteries]
        self._into, self._out = np.average(
            [(each.charge_efficiency, each.discharge_efficiency) for each in batteries], 0, weights
        )
        self._rated_kw = sum(battery.discharge_kw for battery in batteries)
        dearest = max(abs(unit.full_load_cost_per_kwh(co2_price_per_kg)) for unit in generators)
        self._scale = (dearest or 1.0) * step_h
        self._ties = _TIE_BREAK * self._scale * np.arange(3 * len(on)).reshape(-1, 3).T
        self.locked_steps = max(unit.min_down_steps for unit in generators) - 1
        """For how long after the step of its stop a generator may be unable to start."""

    def limits_kw(self, stored_kwh: Floats, usable_kwh: float) -> tuple[Floats, Floats]:
        """What the batteries' charge lets them give and take in a step."""
        room_kwh = usable_kwh - stored_kwh
        return stored_kwh * self._out / self._step_h, room_kwh / self._into / self._step_h

    def outcomes(
        self, balance: IslandStep, p_min_kw: Floats, p_max_kw: Floats, cycling_per_kwh: float
    ) -> Outcomes:
        """`p_min_kw` and `p_max_kw` are each generator's, if it runs."""
        net_kw, stored_kwh, _, out_kw, in_kw = (
            np.asarray(each)[..., None, None] for each in balance
        )
        on, span_kw, (a, b, c) = self.running, p_max_kw - p_min_kw, self._curves
        needed_kw = np.concatenate(np.broadcast_arrays(net_kw - out_kw, net_kw, net_kw + in_kw), -2)
        low_kw, room_kw = on @ p_min_kw, on @ span_kw
        share = ((needed_kw - low_kw) / np.maximum(room_kw, 1e-9)).clip(0.0, 1.0)
        p_kw = low_kw + share * room_kw
        battery_kw = np.minimum(np.maximum(net_kw - p_kw, -in_kw), out_kw)
        per_h = on @ (a + b * p_min_kw + c * p_min_kw**2) + share * (
            on @ ((b + 2 * c * p_min_kw) * span_kw) + share * (on @ (c * span_kw**2))
        )
        cost = (per_h + cycling_per_kwh * np.abs(battery_kw)) * self._step_h + self._ties
        cost += self.lost_cost(net_kw - p_kw - battery_kw)
        drawn_kwh = np.maximum(battery_kw / self._out, battery_kw * self._into) * self._step_h
        return Outcomes(share, p_kw, stored_kwh - drawn_kwh, cost)

    def lost_cost(self, lacking_kw: Floats) -> Floats:
        return _LOST_LOAD_COSTS * self._scale * np.maximum(lacking_kw, 0.0)

    def choose(
        self,
        states: Sequence[GeneratorState],
        step: int,
        column: Floats,
        balance: IslandStep,
        room_kw: float,
    ) -> tuple[list[bool], list[float]]:
        """The commands and setpoints for one step. `room_kw` is the most that the site can take."""
        may, must, p_min_kw, p_max_kw, back = np.array(
            [_freedom(unit, state, step) for unit, state in zip(self._units, states, strict=True)]
        ).T
        on, (peak_kw, rise_kw, cycling_per_kwh) = self.running, column[-3:]
        share, p_kw, stored_kwh, cost = self.outcomes(balance, p_min_kw, p_max_kw, cycling_per_kwh)
        cost += self.lost_cost(p_kw - room_kw)
        cost += after(
            column[:-3].reshape(-1, NODES), stored_kwh / max(float(balance.usable_kwh), 1e-9)
        )
        cost += self.switching[sum(state.running << at for at, state in enumerate(states))]
        if self.locked_steps:  # a generator that stops now leaves the worst case to the others
            held_kw = stored_kwh * self._out / (self.locked_steps * self._step_h)
            spare_kw = np.maximum(on, back) @ self.max_kw + np.minimum(held_kw, self._rated_kw)
            ready_kw = min(peak_kw, float(balance.net_kw) + rise_kw, self.max_kw.sum())
            cost += self.lost_cost(ready_kw - spare_kw)
        cost[:, ((on > may) | (on < must)).any(axis=1)] = np.inf
        way, chosen = divmod(int(cost.argmin()), len(on))
        setpoints_kw = on[chosen] * (p_min_kw + share[way, chosen] * (p_max_kw - p_min_kw))
        return (on[chosen] > 0).tolist(), setpoints_kw.tolist()


def after(costs: Floats, share: Floats) -> Floats:
    """`costs` end in combination by node. Their values at these shares of the usable energy."""
    place = share.clip(0.0, 1.0 - 1e-12) * (NODES - 1)
    node = place.astype(np.int64)
    index = node + NODES * np.arange(costs.shape[-2])
    if costs.ndim > 2:  # one table for each along the first axis
        index += (costs[0].size * np.arange(len(costs))).reshape(-1, *[1] * (index.ndim - 1))
    low, high = costs.ravel()[index], costs.ravel()[index + 1]
    return np.asarray(low + (place - node) * (high - low))


def _freedom(
    unit: Generator, state: GeneratorState, step: int
) -> tuple[bool, bool, float, float, bool]:
    """Whether it may and must run, its range, and whether it could start after a step at rest."""
    ahead = unit.next_step(state, step, True, False)
    if ahead.failed:  # nobody knows that before the attempt
        ahead = ahead._replace(running=True, p_min_kw=unit.min_kw, p_max_kw=unit.switching_kw)
    rested = (0 if state.running else state.held_steps) + 1 >= unit.min_down_steps
    must = unit.next_step(state, step, False, False).running
    return ahead.running, must, ahead.p_min_kw, ahead.p_max_kw, rested and state.repair_steps <= 1
