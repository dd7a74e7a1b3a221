"""What faulty sensors make of the plant's series, on the way to the controller."""

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.events import Event, Events, SensorFault


class Sensors:
    """Adds noise, bias and frozen values. Each series must be read in the order of its steps."""

    def __init__(self, events: Events | None) -> None:
        self._faults: dict[str, list[tuple[SensorFault, np.ndarray, Floats]]] = {}
        for event in events.events if events else ():
            if isinstance(event.effect, SensorFault) and events is not None:
                faults = self._faults.setdefault(event.effect.series, [])
                faults.append((event.effect, *_by_step(events, event, event.effect)))
        self.series = set(self._faults)
        self.last: dict[str, float] = {}
        """Each series' latest reading, which a frozen sensor repeats."""

    def __bool__(self) -> bool:
        return bool(self._faults)

    def read(self, series: str, stop: int, values: Floats) -> Floats:
        """`values` are those of the steps that end with `stop`."""
        if series not in self._faults:
            return values
        span, frozen = slice(stop - len(values), stop), np.zeros(len(values), dtype=bool)
        for fault, active, error in self._faults[series]:
            values = values + error[span]
            frozen |= active[span] & fault.frozen
        if series.endswith((".soc", ".soh")):
            values = values.clip(1e-6 * series.endswith(".soh"), 1.0)
        latest = np.maximum.accumulate(np.where(frozen, 0, np.arange(1, len(values) + 1)))
        values = np.append(self.last.get(series, values[0]), values)[latest]
        self.last[series] = float(values[-1])
        return values


def _by_step(events: Events, event: Event, fault: SensorFault) -> tuple[np.ndarray, Floats]:
    active = np.zeros(events.time.steps, dtype=bool)
    for episode in events.episodes:
        active[episode.start : episode.stop] |= episode.event is event
    noise = events.random(event, 1).standard_normal(len(active))
    return active, active * (fault.bias + fault.noise * noise)
