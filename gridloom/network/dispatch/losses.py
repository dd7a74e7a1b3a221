"""Priced losses. They are convex in the move, so tangents bound them from below."""

import numpy as np

from gridloom.control.dispatch.window import Window
from gridloom.core.arrays import Floats
from gridloom.network.dispatch.moves import CutPool, Moves


class LossCuts:
    """These cuts also take away the step's `extra_losses_kw`."""

    def __init__(self, window: Window, moves: Moves, pool: CutPool) -> None:
        self._moves, self._pool = moves, pool
        self._first = True
        self.tolerance = 1e-3
        """Of the window's losses. A step within a tenth of it gets no new tangent."""
        self.priced = window.import_cost_per_kwh >= 0
        """Where consuming pays, the plan would invent losses, so there they stay constants."""
        self.positions = np.empty(0, dtype=np.int64)
        self.span_kw = np.zeros(window.steps)
        """How far the next solve may move each step's losses."""

    def accepts(self, move: Floats, more_losses_kw: Floats, planned_more_kw: Floats) -> bool:
        """Whether the plan foresaw its losses closely enough. If not, tangents are added."""
        moves, pool, flow = self._moves, self._pool, self._moves.flow
        pool.upper[self.positions] += more_losses_kw[pool.steps[self.positions]]
        losses_kw = np.nan_to_num(flow.losses_kw)
        wanted = self.priced & ~flow.diverged
        self.span_kw = np.where(wanted, losses_kw, 0.0)
        if not self._first:
            error_kw = more_losses_kw - planned_more_kw
            wanted &= error_kw > self.tolerance / 10 * losses_kw
            if error_kw[wanted].sum() <= self.tolerance * losses_kw.sum():
                return True
        self._first = False
        steps = np.flatnonzero(wanted)
        if not len(steps):
            return True
        rows = np.zeros((len(steps), len(move)))
        for row, nudge_kw in moves.nudges_kw.items():
            nudged = move[:, steps]
            nudged[row] += nudge_kw
            gained_kw = moves.probe(nudged, steps).losses_kw - losses_kw[steps]
            rows[:, row] = np.nan_to_num(gained_kw) / nudge_kw
        added = pool.add(steps, rows)
        pool.upper[added] = pool.value(added, move)
        self.positions = np.append(self.positions, added)
        return False
