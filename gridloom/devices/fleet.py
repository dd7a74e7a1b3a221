"""A group of like devices whose total power the site's fast reaction can bound."""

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
    """What batteries under a policy meet in each step."""

    net_kw: Floats
    """The meter without them."""
    later_kw: Floats
    """What the devices that react after them take off the meter."""
    limiter: Limiter | None


class StartRequest(NamedTuple):
    """What generators that start by themselves go by, in each step."""

    lacking_kw: Floats
    """What would be shed without the fleet. It has a row for each set in merit order, with the
    network's losses as they are when that set is just needed."""
    room_kw: Floats
    """The most that the site can take from the fleet."""
    recharging: Bools
    """Under cycle charging, the batteries are not yet full enough."""
    balance: Floats | None = None
    """The fields of `commitment.Balance`, where the sets may have a policy."""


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
    """The least and the most that the network lets each device deliver: 2 by device by step."""


class PowerRanges(NamedTuple):
    """What each device does and could do, device by step."""

    p_kw: Floats
    wanted_kw: Floats
    """Without the network's bounds on it."""
    p_min_kw: Floats
    p_max_kw: Floats
    p_backup_kw: Floats
    """With backup energy, or for a generator if it is called."""
    called: Bools | None = None
    """The generators that only run for that."""


class Response(NamedTuple):
    """A fleet's total in each step, and what else it could have been after the steps before."""

    total_kw: Floats
    """Before the network's bounds on single devices."""
    free_kw: Floats
    """Without any bounds."""
    p_min_kw: Floats
    p_max_kw: Floats
    p_backup_kw: Floats
    """With backup energy."""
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


def each_step(bounds: Bounds | None, steps: int) -> Iterable[tuple[float, float, float]]:
    if bounds is None:
        return repeat((-math.inf, math.inf, -math.inf), steps)
    return zip(*(bound.tolist() for bound in bounds[:3]), strict=True)


def device_bounds(bounds: Bounds | None) -> dict[int, list[list[float]]]:
    """The devices' least and most powers, for the steps that have any."""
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
    """Hold each device to what the network allows, but shed no load and cause no surplus for it."""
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
