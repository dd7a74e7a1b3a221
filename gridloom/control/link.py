"""A faulty link between the controller and the plant: commands come late, or never."""

from typing import Any

import numpy as np

from gridloom.control.base import Controller, Setpoints, Wrapper
from gridloom.core.events import LinkFault
from gridloom.core.measurement import Measurement
from gridloom.core.site import Site


class CommandLink:
    """Delays and loses decisions. The plant follows the newest that has arrived.

    When that decision runs out, its last step is held.
    """

    def __init__(self, site: Site) -> None:
        assert site.events is not None
        self._site, self._events = site, site.events
        self._episodes = site.events.of(LinkFault)
        self.under_way: list[dict[str, Any]] = []
        """The decisions that still matter, the oldest first."""

    def carry(self, setpoints: Setpoints, start: int, stop: int) -> Setpoints:
        """Send a decision. Returns what the plant has in these steps, unless another is sent."""
        arrived = [at for at, each in enumerate(self.under_way) if each["arrives"] <= start]
        self.under_way = self.under_way[max(arrived, default=0) :]
        if (arrives := self.arrival(start)) is not None:
            self.under_way.append({"sent": start, "arrives": arrives, "arrays": setpoints.arrays()})
        at_rest = Setpoints.at_rest(self._site, stop - start)
        if self._site.local.throttles:  # without a word on the peak, flexible loads draw evenly
            at_rest.power_kw[self._site.rows.flexible] = at_rest.owed_kwh[1] = 0.0
        if any("policy" in decision["arrays"] for decision in self.under_way):
            at_rest = at_rest.with_policy(self._site)
        resting = at_rest.arrays()
        had = {key: values.copy() for key, values in resting.items()}
        for decision in self.under_way:
            steps = np.arange(max(decision["arrives"], start), stop)
            for key in had.keys() - decision["arrays"].keys():
                had[key][..., steps - start] = resting[key][..., steps - start]
            for key, values in decision["arrays"].items():
                columns = np.minimum(steps - decision["sent"], values.shape[-1] - 1)
                had[key][..., steps - start] = values[..., columns]
        return Setpoints.from_arrays(self._site, had, setpoints.plan)

    def arrival(self, step: int) -> int | None:
        """The step in which something that is sent in this one arrives."""
        delay_s = 0.0
        for event, start, stop in self._episodes:
            if start <= step < stop and isinstance(fault := event.effect, LinkFault):
                lost, jitter = self._events.random(event, 1, step).random(2).tolist()
                if lost < fault.loss:
                    return None
                delay_s += fault.delay_s + jitter * fault.jitter_s
        return step + int(delay_s / self._site.time.step_s + 0.5)


class Linked(Wrapper):
    """A controller whose decisions pass through a `CommandLink`."""

    def __init__(self, inner: Controller, site: Site) -> None:
        super().__init__(inner)
        self._site, self._link = site, CommandLink(site)

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        return self._link.carry(self.inner.decide(measured, stop), measured.step, stop)

    def state(self) -> Any:
        return [self.inner.state(), self._link.under_way]

    def restore(self, state: Any) -> None:
        self.inner.restore(state[0])
        self._link.under_way = [
            each | {"arrays": Setpoints.from_arrays(self._site, each["arrays"]).arrays()}
            for each in state[1]
        ]
