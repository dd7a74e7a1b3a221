"""Fleets: groups of like devices whose total power the local control bounds in each step."""

import math
from collections.abc import Iterable
from itertools import repeat
from typing import NamedTuple, Protocol

import numpy as np

from gridloom.core.arrays import Bools, Floats


class Limiter(Protocol):
    """A bound on the meter that depends on its earlier readings."""

    def rewind(self) -> None: ...

    def allowed_kw(self, step: int) -> float: ...

    def book(self, step: int, meter_kw: float) -> None: ...


class Demand(NamedTuple):
    """The net demand that batteries under a policy react to, in each step."""

    net_kw: Floats
    """The meter without them."""
    later_kw: Floats
    """What the devices that react after them take off the meter."""
    limiter: Limiter | None


class StartRequest(NamedTuple):
    """What decides, in each step, which generators start by themselves."""

    lacking_kw: Floats
    """The load that would be shed without the fleet. It has a row for each generator in merit
    order, with the network's losses as they are when that generator is just needed."""
    room_kw: Floats
    """The most that the site can take from the fleet."""
    recharging: Bools
    """Under cycle charging, the batteries are not yet full enough."""
    balance: Floats | None = None
    """The fields of an `IslandStep`, where the generators may have a policy."""


class Bounds(NamedTuple):
    """On a fleet's total power into the microgrid, in each step."""

    min_kw: Floats
    max_kw: Floats
    urgent_kw: Floats
    """Below this, load would be shed. Backup energy may be used to reach it."""
    demand: Demand | None = None
    start_request: StartRequest | None = None
    room_kw: Floats | None = None
    """What flexible loads can draw within the controller's bounds."""
    device_kw: Floats | None = None
    """The minimum and maximum that the network lets each device deliver: 2 by device by step."""


class PowerRanges(NamedTuple):
    """What each device does and could do, device by step."""

    p_kw: Floats
    wanted_kw: Floats
    """Without the network's bounds on it."""
    p_min_kw: Floats
    p_max_kw: Floats
    p_backup_kw: Floats
    """The maximum with backup energy, or for a generator if it starts by itself."""
    called: Bools | None = None
    """The generators that run only because of a `StartRequest`."""


class Response(NamedTuple):
    """A fleet's total power in each step, and the range that it had after the steps before."""

    total_kw: Floats
    """Before the network's bounds on single devices."""
    free_kw: Floats
    """What the setpoints ask, within the devices' own limits."""
    p_min_kw: Floats
    p_max_kw: Floats
    p_backup_kw: Floats
    """The maximum with backup energy."""
    exporting_kw: Floats | None = None
    importing_kw: Floats | None = None
    """Under a policy, the totals that it asks for on the two sides of the meter's zero."""
    ranges: PowerRanges | None = None
    shift_kw: Floats | float = 0.0
    """What the network's bounds add to the total."""
    managed_kw: Floats | None = None
    """Of flexible loads, the total after throttling and catching up."""
    uncharged_kwh: Floats | None = None
    """Under cycle charging, what batteries lack at each step's start."""
    stored_kwh: Floats | None = None
    """Where generators may have a policy: what batteries hold at each step's start, and can."""

    @classmethod
    def fixed(cls, total_kw: Floats) -> "Response":
        """Of a power that was measured, which the grid cannot change."""
        return cls(total_kw, total_kw, total_kw, total_kw, total_kw)


def each_step(bounds: Bounds | None, steps: int) -> Iterable[tuple[float, float, float]]:
    if bounds is None:
        return repeat((-math.inf, math.inf, -math.inf), steps)
    return zip(*(bound.tolist() for bound in bounds[:3]), strict=True)


def device_bounds(bounds: Bounds | None) -> dict[int, list[list[float]]]:
    """The devices' minimum and maximum powers, for the steps that have any."""
    if bounds is None or bounds.device_kw is None:
        return {}
    steps = np.flatnonzero(np.isfinite(bounds.device_kw).any(axis=(0, 1)))
    return dict(
        zip(steps.tolist(), bounds.device_kw[..., steps].transpose(2, 0, 1).tolist(), strict=True)
    )


def within(
    wanted_kw: list[float],
    p_min_kw: list[float],
    p_max_kw: list[float],
    allowed_kw: list[list[float]],
    urgent_kw: float,
    max_kw: float,
) -> list[float]:
    """Hold each device to the network's bounds, unless that sheds load or causes a surplus."""
    low_kw, high_kw = (list(map(min, map(max, each, p_min_kw), p_max_kw)) for each in allowed_kw)
    p_kw = list(map(min, map(max, wanted_kw, low_kw), high_kw))
    total_kw = sum(wanted_kw)
    ends_kw = min(urgent_kw, total_kw), max(max_kw, total_kw)
    p_kw = share(p_kw, low_kw, high_kw, *ends_kw)
    return share(p_kw, list(map(min, p_kw, wanted_kw)), list(map(max, p_kw, wanted_kw)), *ends_kw)


def share(
    p_kw: list[float], p_min_kw: list[float], p_max_kw: list[float], min_kw: float, max_kw: float
) -> list[float]:
    """Bring one step's total within bounds. Each device moves in proportion to its room."""
    total_kw = sum(p_kw)
    if min_kw <= total_kw <= max_kw:
        return p_kw
    target_kw, limits_kw = (min_kw, p_max_kw) if total_kw < min_kw else (max_kw, p_min_kw)
    room_kw = sum(limits_kw) - total_kw
    if abs(room_kw) <= abs(target_kw - total_kw):
        return limits_kw
    used = (target_kw - total_kw) / room_kw
    return [now + used * (limit - now) for now, limit in zip(p_kw, limits_kw, strict=True)]
