"""Rainflow counting (ASTM E1049) of charge traces that arrive piece by piece."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from gridloom.core.arrays import Floats

HalfCycle = Sequence[float]
"""A sweep of the charge: from, to, C-rate and cell temperature. A full cycle is two of them.

The last two are means over the charge moved, so that rests do not dilute them.
"""


def sweeps(soc: Floats, step_h: Floats | float, cell_c: Floats | float) -> list[list[HalfCycle]]:
    """Each row's movements from one reversal to the next. `soc` has a column before each step."""
    # Sweeps between the same two limits tie, and rounding noise must not decide how they pair up.
    soc = soc.round(8)
    change = soc[:, 1:] - soc[:, :-1]
    rows, steps = moves = np.nonzero(change)
    if not len(rows):
        return [[] for _ in soc]
    change = change[moves]
    heading = 2 * rows + (change > 0)
    firsts = np.flatnonzero(np.concatenate([[True], heading[1:] != heading[:-1]]))
    lasts = np.append(firsts[1:], len(rows)) - 1
    moved, row = np.abs(change), rows[firsts]
    depth = np.add.reduceat(moved, firsts)
    found = np.empty((len(firsts), 4))
    found[:, 0], found[:, 1] = soc[row, steps[firsts]], soc[row, steps[lasts] + 1]
    c_rate = moved / (step_h[steps] if isinstance(step_h, np.ndarray) else step_h)
    found[:, 2] = np.add.reduceat(moved * c_rate, firsts) / depth
    if isinstance(cell_c, np.ndarray):
        cell_c = np.add.reduceat(moved * cell_c[moves], firsts) / depth
    found[:, 3] = cell_c
    listed: list[HalfCycle] = list(found.tolist())
    edges = np.searchsorted(row, np.arange(len(soc) + 1)).tolist()
    return [listed[first:stop] for first, stop in pairwise(edges)]


def count(
    residue: Sequence[HalfCycle], new: Sequence[HalfCycle]
) -> tuple[list[HalfCycle], list[HalfCycle]]:
    """Continue a count. Returns the half cycles that are now final, and the new residue.

    The residue's last sweep may yet go on, so it has closed nothing. See `finish`.
    """
    stack, waiting = list(residue[:-1]), [*residue[-1:], *new]
    if residue and new and (new[0][1] > new[0][0]) == (residue[-1][1] > residue[-1][0]):
        waiting[:2] = [_joined(residue[-1], new[0])]
    return _close(stack, waiting[:-1]), stack + waiting[-1:]


def finish(residue: Sequence[HalfCycle]) -> list[HalfCycle]:
    """The half cycles that a residue stands for, if the trace ends here."""
    stack = list(residue[:-1])
    return _close(stack, residue[-1:]) + stack


def half_cycles(soc: Floats, step_h: float = 1.0) -> Floats:
    """Those of one whole trace, one a row."""
    closed, residue = count([], sweeps(soc[None], step_h, 0.0)[0])
    return np.reshape(closed + finish(residue), (-1, 4))


def cycles_by_depth(soc: Floats, bins: int = 10) -> Floats:
    """The cycles of a trace in equal classes of depth. A class includes its upper end."""
    halves = half_cycles(soc)
    classes = np.ceil((np.abs(halves[:, 1] - halves[:, 0]) * bins).round(6)).astype(int) - 1
    return np.bincount(classes.clip(0, bins - 1), minlength=bins) / 2


def _close(stack: list[HalfCycle], finished: Iterable[HalfCycle]) -> list[HalfCycle]:
    closed: list[HalfCycle] = []
    for sweep in finished:
        while stack:
            out, (start, end, c_rate, cell_c) = stack[-1], sweep
            if end < out[0] if end > start else end > out[0]:
                break
            closed.append(stack.pop())
            if not stack:
                break
            closed.append((start, out[0], c_rate, cell_c))
            sweep = _joined(stack.pop(), (out[0], end, c_rate, cell_c))
        stack.append(sweep)
    return closed


def _joined(first: HalfCycle, second: HalfCycle) -> HalfCycle:
    start, middle, c_rate, cell_c = first
    _, end, next_rate, next_c = second
    share = (end - middle) / (end - start)
    return start, end, c_rate + share * (next_rate - c_rate), cell_c + share * (next_c - cell_c)
