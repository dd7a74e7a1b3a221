"""What the summary says of real time and remote devices."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloom.scenario.loading import Scenario

_LAG_EDGES_S = np.geomspace(1e-6, 1e6, 2778)  # 1 % apart
_COUNTS = {
    "realtime.overrun": "overruns",
    "realtime.held": "held_steps",
    "realtime.reversions": "reversions",
    "realtime.refused": "refused_requests",
}


class LiveBook:
    """It goes by the series, since a study runs a scenario with `realtime` at full speed."""

    def __init__(self, scenario: Scenario) -> None:
        self._spec, self._step_s = scenario.spec.realtime, scenario.site.time.step_s
        self._counts: Counter[str] = Counter()
        self._lags = np.zeros(len(_LAG_EDGES_S), dtype=np.int64)
        self._steps = 0
        self._lag_sum_s = self._lag_moment_s = self._lag_max_s = 0.0

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        if self._spec is None:
            return
        for name, values in series.items():
            if name in _COUNTS or name.endswith((".commanded", ".stale", ".off_setpoint")):
                self._counts[name] += int(values.sum())
        if (lag_s := series.get("realtime.lag_s")) is not None:
            np.add.at(self._lags, np.searchsorted(_LAG_EDGES_S[:-1], lag_s), 1)
            self._lag_sum_s += float(lag_s.sum())
            self._lag_moment_s += float(lag_s @ (self._steps + np.arange(len(lag_s))))
            self._lag_max_s = max(self._lag_max_s, float(lag_s.max()))
            self._steps += len(lag_s)

    def figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        if (steps := self._steps) and self._spec is not None:
            rank = np.searchsorted(self._lags.cumsum(), 0.99 * steps)
            # The rise of a least-squares line, from the first step to the last.
            covariance_s = self._lag_moment_s / steps - (steps - 1) / 2 * self._lag_sum_s / steps
            figures["realtime"] = {
                "speed": self._spec.speed,
                "step_wall_s": self._step_s / self._spec.speed,
                "lag_mean_s": self._lag_sum_s / steps,
                "lag_p99_s": min(float(_LAG_EDGES_S[rank]), self._lag_max_s),
                "lag_max_s": self._lag_max_s,
                "drift_s": 12 * covariance_s / (steps + 1),
                **{
                    key: self._counts[name] for name, key in _COUNTS.items() if name in self._counts
                },
            }
            if "realtime.refused" in self._counts:
                figures["realtime"]["commanded_steps"] = self._by_device(".commanded")
        if stale := self._by_device(".stale"):
            figures["remote"] = {name: {"stale_steps": count} for name, count in stale.items()}
            for name, count in self._by_device(".off_setpoint").items():
                figures["remote"][name]["off_setpoint_steps"] = count
        return figures

    def _by_device(self, ending: str) -> dict[str, int]:
        counts = self._counts.items()
        return {name.removesuffix(ending): count for name, count in counts if name.endswith(ending)}
