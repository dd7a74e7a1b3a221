"""A group of like devices whose total power the site's fast reaction can bound."""

import math
from collections.abc import Iterable
from itertools import repeat
from typing import NamedTuple, Protocol

from gridloom.models.arrays import Floats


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


class Bounds(NamedTuple):
    """On a fleet's total power into the microgrid, in each step."""

    min_kw: Floats
    max_kw: Floats
    urgent_kw: Floats
    """Below this, load would be shed. Backup energy may be used to reach it."""
    demand: Demand | None = None


class Response(NamedTuple):
    """A fleet's total in each step, and what else it could have been after the steps before."""

    total_kw: Floats
    free_kw: Floats
    """Without bounds."""
    least_kw: Floats
    most_kw: Floats
    utmost_kw: Floats
    """With backup energy."""
    exporting_kw: Floats | None = None
    importing_kw: Floats | None = None
    """Under a policy, the totals that it asks for on the two sides of the meter's zero."""


def each_step(bounds: Bounds | None, steps: int) -> Iterable[tuple[float, float, float]]:
    if bounds is None:
        return repeat((-math.inf, math.inf, -math.inf), steps)
    return zip(*(bound.tolist() for bound in bounds[:3]), strict=True)


def share(
    p_kw: list[float], least_kw: list[float], most_kw: list[float], min_kw: float, max_kw: float
) -> list[float]:
    """Bring one step's total within bounds. Each device moves in proportion to its room."""
    total_kw = sum(p_kw)
    if min_kw <= total_kw <= max_kw:
        return p_kw
    target_kw, limits_kw = (min_kw, most_kw) if total_kw < min_kw else (max_kw, least_kw)
    room_kw = sum(limits_kw) - total_kw
    if abs(room_kw) <= abs(target_kw - total_kw):
        return limits_kw
    used = (target_kw - total_kw) / room_kw
    return [now + used * (limit - now) for now, limit in zip(p_kw, limits_kw, strict=True)]
