"""Forecasts that the user brings, as a file or as a class."""

from typing import Any

import numpy as np
import pandas as pd

from gridloom.control.forecasts.base import Forecaster
from gridloom.control.forecasts.fitted import Fitted
from gridloom.core.arrays import Floats
from gridloom.core.signals import Signal
from gridloom.core.timegrid import TimeGrid
from gridloom.inputs.issued import Issues
from gridloom.usercode import AnswerError, ask, numbers


class Issued:
    """Reads forecasts from the user's file. Where that has none, `otherwise` forecasts."""

    def __init__(self, time: TimeGrid, issues: Issues, otherwise: Forecaster) -> None:
        self._time = time
        self._issues = issues
        self._otherwise = otherwise

    def covers(self, signal: Signal, now: int) -> bool:
        """Whether a forecast for the step had been issued by then, if the file has the series."""
        known = self._issues.known(signal.name, self._time, now, slice(now, now + 1))
        return signal.name not in self._issues.issues[0].series or not np.isnan(known[0])

    def __call__(self, signal: Signal, steps: slice, now: int) -> Floats:
        values = self._issues.known(signal.name, self._time, now, steps)
        beyond = np.isnan(values)
        return (
            np.where(beyond, self._otherwise(signal, steps, now), values)
            if beyond.any()
            else values
        )


class UserForecaster:
    """Calls the user's class with a series' past. If it returns None, `Fitted` forecasts."""

    def __init__(self, time: TimeGrid, user: Any) -> None:
        self.user = user
        self._index = time.index
        self._otherwise = Fitted(time)

    def __call__(self, signal: Signal, steps: slice, now: int) -> Floats:
        def read(answer: Any) -> Floats | None:
            if answer is None:
                return None
            values = numbers(answer, f"the forecast of {signal.name}", self._index[steps])
            if signal.kind in ("pv", "wind") and values.min() < 0:
                raise AnswerError(f"the forecast of {signal.name} is negative ({values.min():g})")
            return values

        values = None
        if steps.start:
            known = slice(steps.start)
            history = pd.Series(
                signal.truth[known], self._index[known], name=signal.name, copy=True
            )
            values = ask(self.user.predict, history, self._index[steps], read=read)
        return self._otherwise(signal, steps, now) if values is None else values
