"""A generator's fuel: what it burns, and the tank that it burns it from."""

import math
from dataclasses import dataclass

from gridloom.core.arrays import Floats


@dataclass(frozen=True)
class Fuel:
    """While the generator runs, it burns `l_per_h` + `l_per_kwh` · P litres an hour."""

    l_per_h: float
    l_per_kwh: float
    step_h: float
    delivered_l: Floats
    """At each step's start. What does not fit in the tank is not taken."""
    tank_l: float = math.inf
    initial_l: float = math.inf

    def used_l(self, p_kw: float) -> float:
        """In a step that it runs."""
        return (self.l_per_h + self.l_per_kwh * p_kw) * self.step_h

    def refilled_l(self, level_l: float, step: int) -> float:
        return min(level_l + float(self.delivered_l[step]), self.tank_l)

    def p_max_kw(self, level_l: float) -> float:
        """The power that empties the tank in one step. It is negative if it cannot even idle."""
        return (level_l / self.step_h - self.l_per_h) / self.l_per_kwh
