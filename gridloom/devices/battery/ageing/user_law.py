"""A user's own class as an ageing law."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing.laws import Rates, Tested
from gridloom.errors import InputError, RunError
from gridloom.usercode import AnswerError, UserCode, ask


class UserLaw:
    """Its methods get flat arrays. They are tried at once, to find a fault before a run."""

    def __init__(self, code: UserCode, tested: Tested) -> None:
        self._user, self.tested = code.create(), tested
        if not callable(getattr(self._user, "cycling", None)):
            raise InputError(f"{code.name} has no method `cycling`")
        self.calendar_exponents = self._exponents(code.name, "calendar_exponent")
        self.cycle_exponents = self._exponents(code.name, "cycle_exponent")
        some = np.array([0.2, 0.5, 0.8])
        try:
            self.calendar(some, 25.0)
            self.cycling(some, np.full(3, 0.5), some, np.full(3, 25.0))
        except RunError as error:
            raise InputError(str(error)) from error

    def calendar(self, soc: Floats, cell_c: Floats | float) -> Rates:
        return _asked(self._user.calendar, soc, cell_c)

    def cycling(self, depth: Floats, mean_soc: Floats, c_rate: Floats, cell_c: Floats) -> Rates:
        return _asked(self._user.cycling, depth, mean_soc, c_rate, cell_c)

    def _exponents(self, name: str, key: str) -> tuple[float, float]:
        given = getattr(self._user, key, 1.0)
        pair = given if isinstance(given, tuple) else (given, 1.0)
        if len(pair) != 2 or not all(isinstance(n, int | float) and 0.1 <= n <= 5 for n in pair):
            raise InputError(
                f"{name}.{key} must be a number from 0.1 to 5, or a pair, not {given!r}"
            )
        return float(pair[0]), float(pair[1])


def _asked(method: Callable[..., Any], first: Floats, *others: Floats | float) -> Rates:
    def read(answer: Any) -> Rates:
        pair = answer if isinstance(answer, tuple) else (answer, 0.0)
        try:
            lost, gained = (np.broadcast_to(np.array(each, float), first.size) for each in pair)
        except (TypeError, ValueError):
            raise AnswerError(
                "it must return the capacity lost, one number for each value that it gets, or a "
                "pair of that and the resistance gained"
            ) from None
        if not ((np.abs(lost) <= 1).all() and (np.abs(gained) <= 1).all()):
            raise AnswerError("it must return finite fractions, of at most 1 a day or cycle")
        return lost.reshape(first.shape), gained.reshape(first.shape)

    arguments = (np.broadcast_to(each, first.shape).flatten() for each in (first, *others))
    return ask(method, *arguments, read=read)
