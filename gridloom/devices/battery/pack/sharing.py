"""Rules that split one step's power among modules. All powers are magnitudes."""

import numpy as np

from gridloom.core.arrays import Floats


def equal(total_kw: float, limits_kw: Floats) -> Floats:
    """The same for all, but for those that are at their limit."""
    level_kw = total_kw / len(limits_kw)
    if level_kw > limits_kw.min():
        rising_kw = np.sort(limits_kw)
        left_kw = total_kw - (rising_kw.cumsum() - rising_kw)
        level_kw = (left_kw / np.arange(len(limits_kw), 0, -1)).max()
    return np.minimum(limits_kw, level_kw)


def greedy(total_kw: float, limits_kw: Floats, gentle_kw: Floats, reserve: Floats) -> Floats:
    """As few modules as can do it gently, those with the most `reserve` first.

    If all are at `gentle_kw`, as few as possible go beyond it.
    """
    order = np.argsort(-reserve, kind="stable")
    first_kw = np.minimum(limits_kw, gentle_kw)[order]
    room_kw = np.concatenate([first_kw, limits_kw[order] - first_kw])
    taken_kw = np.minimum(np.maximum(total_kw - (room_kw.cumsum() - room_kw), 0.0), room_kw)
    shares_kw = np.empty_like(limits_kw)
    shares_kw[order] = taken_kw[: len(order)] + taken_kw[len(order) :]
    return shares_kw


def as_planned(total_kw: float, limits_kw: Floats, shares: Floats) -> Floats:
    """By these shares of the total. What a module cannot take goes to the others equally."""
    planned_kw = np.minimum(total_kw * shares, limits_kw)
    rest_kw = total_kw - float(planned_kw.sum())
    if rest_kw <= 1e-12 * total_kw:
        return planned_kw
    return planned_kw + equal(rest_kw, limits_kw - planned_kw)
