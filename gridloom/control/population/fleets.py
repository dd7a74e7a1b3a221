"""What the kinds share in their `batch.py`, which steps a whole population of schedules.

After `open`, a fleet has its power `kw` in that step and the range that a correction may use.
"""

import numpy as np

from gridloom.core.arrays import Bools, Floats, clip


class BatchFleet:
    """Arrays of one step are device by candidate."""

    kw: Floats
    p_min_kw: Floats
    p_max_kw: Floats

    def shift(self, wanted_kw: Floats, members: Bools | bool = True) -> Floats:
        """Add to the total, each member in proportion to its room. Returns what was added."""
        limit_kw = np.where(wanted_kw > 0, self.p_max_kw, self.p_min_kw)
        room_kw = (limit_kw - self.kw) * members
        total_kw = room_kw.sum(axis=0)
        used = clip(wanted_kw / np.where(total_kw == 0, np.inf, total_kw), 0.0, 1.0)
        self.kw = self.kw + used * room_kw
        return used * total_kw
