"""The site's last resort at the connection's limits: curtailing, or releasing and shedding."""

from dataclasses import dataclass

import numpy as np

from gridloom.models.arrays import Bools, Floats


@dataclass(frozen=True)
class Offer:
    """What renewables and loads (device by step) would do without relief."""

    output_kw: Floats
    available_kw: Floats
    must_run: Bools
    demand_kw: Floats
    shed_cost_per_kwh: Floats
    """For each load. It is infinite for those that must be served."""

    def clip(self, relief_kw: Floats) -> Floats:
        """Relief is power gained for the microgrid, so curtailment is negative."""
        output_kw = self.output_kw.sum(axis=0)
        most_kw = self.available_kw.sum(axis=0) - output_kw + self.demand_kw.sum(axis=0)
        return np.minimum(np.maximum(relief_kw, -output_kw), most_kw)

    def split(self, relief_kw: Floats) -> tuple[Floats, Floats]:
        """Turn relief into each renewable's output and the share of each load to shed.

        Positive relief first releases output that the controller held back, then sheds the
        cheapest loads first. Negative relief curtails, must-run plants last. Equals share pro rata.
        """
        held_back_kw = self.available_kw - self.output_kw
        released, short_kw = take(np.maximum(relief_kw, 0.0), held_back_kw.sum(axis=0))
        shed = _take_in_order(short_kw, self.demand_kw, self.shed_cost_per_kwh)
        cut = _take_in_order(np.maximum(-relief_kw, 0.0), self.output_kw, self.must_run)
        return self.output_kw * (1 - cut) + held_back_kw * released, shed


def _take_in_order(wanted_kw: Floats, room_kw: Floats, rank: Floats | Bools) -> Floats:
    shares = np.zeros_like(room_kw)
    for tier in np.unique(rank):
        shares[rank == tier], wanted_kw = take(wanted_kw, room_kw[rank == tier].sum(axis=0))
    return shares


def take(wanted_kw: Floats, room_kw: Floats) -> tuple[Floats, Floats]:
    """The share of the room that is used, and what is still wanted."""
    taken_kw = np.minimum(wanted_kw, room_kw)
    share = np.divide(taken_kw, room_kw, out=np.zeros_like(taken_kw), where=room_kw > 0)
    return share, wanted_kw - taken_kw
