"""Keeps the draws of a law on its data, where those hardly tell calendar from cycle ageing.

Such data fix the sum of the two losses, so the likely parameters lie along a curved ridge. Their
covariance describes its tangent, and a draw far along that would lose much more than the data did.
"""

import numpy as np

from gridloom.core.arrays import Floats

# Ages as multiples of each part's `at`, which lies amid the data, under a light and a heavy duty.
_LOG_AGES = np.log([(age, age * duty) for age in (0.15, 0.5, 1, 2.5) for duty in (0.7, 1.4)])
_MISS = 0.01
_ROUNDS, _LONGEST_STEP = 40, 0.3


def onto_ridge(centre: Floats, errors: Floats, deviations: Floats) -> Floats:
    """The nearest errors that change the whole loss only as much as the tangent says.

    Each has the logarithms of the calendar part's loss and exponent, and then the cycle part's.
    `errors` has a row for each draw.
    """
    total, slopes = _log_loss(centre[None])
    wanted, moved = total + errors @ slopes[0].T, errors.copy()
    prior = np.diag(deviations**-2.0)
    for _ in range(_ROUNDS):  # Gauss and Newton's method, for all draws at once
        total, slopes = _log_loss(centre + moved)
        weighted = slopes.swapaxes(1, 2) / _MISS**2
        pull = weighted @ (wanted - total)[..., None] + prior @ (errors - moved)[..., None]
        step = np.linalg.solve(weighted @ slopes + prior, pull)[..., 0]
        moved += step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
    return moved


def _log_loss(parameters: Floats) -> tuple[Floats, Floats]:
    """Draw by point: the logarithm of both parts' loss, and its slope by each parameter."""
    growth = np.exp(parameters[:, None, 1::2].clip(max=2.0)) * _LOG_AGES
    parts = parameters[:, None, ::2] + growth
    total = np.logaddexp(parts[..., 0], parts[..., 1])
    shares = np.exp(parts - total[..., None])
    return total, np.stack([shares, shares * growth], axis=-1).reshape(*total.shape, 4)
