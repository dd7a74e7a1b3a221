"""How wrong a run's forecasts were, by series and lead time."""

import numpy as np

from gridloom.core.arrays import Floats

SUMS = ("count", "error", "absolute_error", "squared_error")


class ForecastErrors:
    def __init__(self) -> None:
        self.sums: dict[str, Floats] = {}
        """For each series, `SUMS` by steps of lead. An error is the forecast less the truth."""

    def add(self, series: str, error: Floats) -> None:
        sums = self.sums.get(series, np.empty((len(SUMS), 0)))
        if sums.shape[1] < len(error):
            sums = self.sums[series] = np.pad(sums, ((0, 0), (0, len(error) - sums.shape[1])))
        sums[0, : len(error)] += 1
        sums[1:, : len(error)] += error, np.abs(error), error * error
