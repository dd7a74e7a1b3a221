"""A fleet of batteries that respond late, or at a limited rate.

The controller and the local control ask of them what they would ask of any battery. What they
deliver instead reaches the balancer as a shift, which the devices after them have to cover.
"""

from collections.abc import Sequence

import numpy as np

from gridloom.devices.battery.model import Battery
from gridloom.devices.fleet import PowerRanges, Response
from gridloom.devices.lag import Follower


class FleetLag:
    """One pass over a block. A fleet that forms an island's grid has to respond `at_once`."""

    def __init__(
        self,
        batteries: Sequence[Battery],
        step_s: int,
        states: Sequence[Sequence[float]] | None,
        at_once: bool,
    ) -> None:
        lags = [battery.lag for battery in batteries if battery.lag]
        states = states or [lag.at_rest(step_s, 0.0) for lag in lags]
        self._followers = [Follower(lag, step_s, it) for lag, it in zip(lags, states, strict=True)]
        self._at_once = at_once
        self._reach_kw: list[float] = []

    def states(self) -> list[list[float]]:
        return [follower.state() for follower in self._followers]

    def follow(
        self,
        asked_kw: list[float],
        p_min_kw: list[float],
        p_max_kw: list[float],
        p_backup_kw: list[float],
    ) -> list[float] | None:
        """Take a step, and return the powers unless they are those that were asked for."""
        delivered_kw = []
        for follower, p_kw, low_kw, high_kw, backup_kw in zip(
            self._followers, asked_kw, p_min_kw, p_max_kw, p_backup_kw, strict=True
        ):
            self._reach_kw.append(follower.mean_kw(backup_kw, low_kw, backup_kw))
            limits_kw = (p_kw, p_kw) if self._at_once else (low_kw, max(high_kw, p_kw))
            delivered_kw.append(follower.move(p_kw, *limits_kw))
        return None if self._at_once else delivered_kw

    def told(self, response: Response) -> Response:
        """The network's protection cannot count on them, and a standby generator only so far."""
        if self._at_once or response.ranges is None:
            return response
        p_kw = response.ranges.p_kw
        reach_kw = np.reshape(self._reach_kw, p_kw.shape[::-1]).T
        return response._replace(ranges=PowerRanges(p_kw, p_kw, p_kw, p_kw, reach_kw))
