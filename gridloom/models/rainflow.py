"""Rainflow counting (ASTM E1049) of a charge trace that arrives piece by piece."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple


class HalfCycle(NamedTuple):
    """One sweep of the state of charge. A full cycle is two of them."""

    soc_from: float
    soc_to: float
    c_rate: float
    """The mean over the charge moved, so that rests do not dilute it."""

    @property
    def depth(self) -> float:
        return abs(self.soc_to - self.soc_from)


def count(
    residue: Iterable[HalfCycle], soc: Iterable[float], step_h: float
) -> tuple[list[HalfCycle], list[HalfCycle]]:
    """Continue a count along `soc`, whose first value is the last one of the piece before.

    Returns the half cycles that are now final, and the new residue: the sweeps still open,
    which count as half cycles if the trace ends here.
    """
    closed: list[HalfCycle] = []
    sweeps = list(residue)
    for before, now in pairwise(soc):
        if now == before:
            continue
        c_rate = abs(now - before) / step_h
        if sweeps and (sweeps[-1].soc_to > sweeps[-1].soc_from) == (now > before):
            sweeps[-1] = _extended(sweeps[-1], now, c_rate)
        else:
            sweeps.append(HalfCycle(before, now, c_rate))
        while len(sweeps) > 1 and sweeps[-1].depth >= sweeps[-2].depth:
            if len(sweeps) == 2:
                closed.append(sweeps.pop(0))
                break
            back, out = sweeps.pop(), sweeps.pop()
            # What overshoots the closed loop happened in this step, at this step's rate.
            overshoot = back.depth - out.depth
            back_rate = (back.c_rate * back.depth - c_rate * overshoot) / out.depth
            closed += [out, HalfCycle(out.soc_to, out.soc_from, max(back_rate, 0.0))]
            sweeps[-1] = _extended(sweeps[-1], now, c_rate)
    return closed, sweeps


def _extended(sweep: HalfCycle, soc_to: float, c_rate: float) -> HalfCycle:
    added = abs(soc_to - sweep.soc_to)
    mean_rate = (sweep.c_rate * sweep.depth + c_rate * added) / (sweep.depth + added)
    return HalfCycle(sweep.soc_from, soc_to, mean_rate)
