"""The last resort in power balancing: curtailing PV and wind, and shedding load."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Bools, Floats, Ints

_ROUNDING_KW = 1e-4  # a meter that rests on its limit must not decide who curtailed a unit


class Curtailment(NamedTuple):
    output_kw: Floats
    wanted_kw: Floats
    """Each unit's output without the network's cap on it."""
    shed_share: Floats
    """For each load."""


@dataclass(frozen=True)
class Headroom:
    """What renewables and loads (device by step) would do without curtailment or shedding."""

    setpoint_kw: Floats
    available_kw: Floats
    curtail_order: Ints
    demand_kw: Floats
    shed_order: Ints
    cap_kw: Floats | None = None
    """The network's cap on each unit."""
    unprofitable: Bools | None = None
    """Where a unit's output costs more than its export earns."""

    @cached_property
    def output_kw(self) -> Floats:
        return (
            self.setpoint_kw if self.cap_kw is None else np.minimum(self.setpoint_kw, self.cap_kw)
        )

    @cached_property
    def held_back_kw(self) -> Floats:
        return np.asarray((self.available_kw - self.output_kw).sum(axis=0))

    def needed_kw(self, meter_kw: Floats, beyond_kw: Floats) -> Floats:
        """The balancing power for a meter that is `beyond_kw` outside its limits.

        It is negative for curtailment, and limited to what renewables and loads can give.
        """
        up_kw = self.held_back_kw + self.demand_kw.sum(axis=0)
        balancing_kw = np.minimum(np.maximum(beyond_kw, -self.output_kw.sum(axis=0)), up_kw)
        if self.unprofitable is None:
            return balancing_kw
        at_a_loss_kw = np.maximum(meter_kw, -(self.output_kw * self.unprofitable).sum(axis=0))
        return np.where(meter_kw < 0, np.minimum(balancing_kw, at_a_loss_kw), balancing_kw)

    def split(self, balancing_kw: Floats) -> Curtailment:
        """Divide the balancing power among renewables and loads. Equal ranks share pro rata.

        Positive power first releases output that was held back, and then sheds loads in
        `shed_order`. Negative power curtails renewables in `curtail_order`.
        """
        output_kw, wanted_kw = self.output_kw, self.setpoint_kw
        shed = np.zeros_like(self.demand_kw)
        if (balancing_kw < 0).any():
            cut = _take_in_order(np.maximum(-balancing_kw, 0.0), output_kw, self.curtail_order)
            output_kw = wanted_kw = output_kw * (1 - cut)
            if self.cap_kw is not None:
                wanted_kw = self._uncapped_kw(output_kw, cut, self.cap_kw)
                output_kw = np.minimum(wanted_kw, self.cap_kw)
                wanted_kw = np.where(balancing_kw < -_ROUNDING_KW, wanted_kw, self.setpoint_kw)
        if (balancing_kw > 0).any():
            short_kw = np.maximum(balancing_kw, 0.0)
            cap_kw = np.inf if self.cap_kw is None else self.cap_kw
            # A line is overloaded before load is shed.
            for top_kw in (np.minimum(self.available_kw, cap_kw), self.available_kw):
                room_kw = np.maximum(top_kw - output_kw, 0.0)
                released, short_kw = take(short_kw, room_kw.sum(axis=0))
                output_kw = output_kw + room_kw * released
            wanted_kw = np.where(balancing_kw > 0, np.maximum(wanted_kw, output_kw), wanted_kw)
            at_cap = (balancing_kw > _ROUNDING_KW) & (output_kw >= cap_kw)
            wanted_kw = np.where(at_cap, np.maximum(self.available_kw, wanted_kw), wanted_kw)
            shed = _take_in_order(short_kw, self.demand_kw, self.shed_order)
        return Curtailment(output_kw, wanted_kw, shed)

    def _uncapped_kw(self, kept_kw: Floats, cut: Floats, cap_kw: Floats) -> Floats:
        """The outputs without the network's caps that would, once capped, add up to `kept_kw`.

        Units of one rank all keep the same share of their setpoints.
        """
        wanted_kw = self.setpoint_kw.copy()
        for tier in np.unique(self.curtail_order):
            rows = self.curtail_order == tier
            setpoint_kw, top_kw, total_kw = wanted_kw[rows], cap_kw[rows], kept_kw[rows].sum(axis=0)
            capped = np.zeros(setpoint_kw.shape, dtype=bool)
            for _ in range(len(setpoint_kw)):
                rest_kw = total_kw - np.where(capped, top_kw, 0.0).sum(axis=0)
                kept, _ = take(rest_kw, (setpoint_kw * ~capped).sum(axis=0))
                capped |= kept * setpoint_kw > top_kw
            wanted_kw[rows] *= np.where(cut[rows] > 1e-12, kept, 1.0)
        return wanted_kw


def _take_in_order(wanted_kw: Floats, room_kw: Floats, rank: Ints) -> Floats:
    shares = np.zeros_like(room_kw)
    for tier in np.unique(rank):
        shares[rank == tier], wanted_kw = take(wanted_kw, room_kw[rank == tier].sum(axis=0))
    return shares


def take(wanted_kw: Floats, room_kw: Floats) -> tuple[Floats, Floats]:
    """The share of `room_kw` that `wanted_kw` uses, and the power that is still wanted."""
    taken_kw = np.minimum(wanted_kw, room_kw)
    share = np.divide(taken_kw, room_kw, out=np.zeros_like(taken_kw), where=room_kw > 0)
    return share, wanted_kw - taken_kw
