"""Money over the years. `interest` is a fraction a year, and payments fall at a year's end."""

import math
from collections.abc import Iterable


def discounted(amount: float, interest: float, years: float) -> float:
    """What an amount that is paid after `years` is worth today."""
    return float(amount / (1 + interest) ** years)


def present_value(amounts: Iterable[float], interest: float) -> float:
    """Of one amount for each year."""
    return math.fsum(discounted(each, interest, year) for year, each in enumerate(amounts, 1))


def annuity_factor(interest: float, years: int) -> float:
    """The yearly payment that repays 1: i / (1 - (1 + i)^-n)."""
    return 1 / sum((1 + interest) ** -year for year in range(1, years + 1))
