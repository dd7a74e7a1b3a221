"""A run that waits for its caller at each decision."""

import queue
import threading
import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gridloom.control.observation import Observation
from gridloom.control.spec import PythonSpec
from gridloom.control.user import UserController
from gridloom.errors import RunError
from gridloom.outputs.accounts import Accounts
from gridloom.outputs.series import completed
from gridloom.outputs.storage.plans import PlanRecord
from gridloom.outputs.summary import Ledger
from gridloom.scenario.loading import Scenario
from gridloom.simulators.world import simulate


class Pause(NamedTuple):
    now: Observation
    cost: float
    """The total cost so far, and the value of the battery life used."""
    summary: dict[str, Any] | None
    """Once the run has ended."""
    unvalued_shed_kwh: float


class _Relay:
    """In the world's thread, it stands in for the user's controller and for the recording."""

    def __init__(self, scenario: Scenario) -> None:
        self.pauses: queue.SimpleQueue[Pause | BaseException] = queue.SimpleQueue()
        self.answers: queue.SimpleQueue[Mapping[str, Any] | None] = queue.SimpleQueue()
        self._scenario = scenario
        self._ledger = Ledger(scenario)
        self._steps, self._shed_kwh = 0, 0.0
        self._ahead: tuple[Accounts, float] | None = None

    def run(self) -> None:
        scenario = self._scenario
        try:
            assert isinstance(scenario.spec.controller, PythonSpec)
            controller = self._controller = UserController(scenario, scenario.spec.controller)
            controller.user = self
            lockstep = scenario.spec.exchange == "lockstep"
            simulate(scenario.site, controller, self, lockstep, lambda _: None)
            controller.history.add(self._last)
            summary = self._ledger.summary(finished=True)
            peak_kw = list(summary["months"].values())[-1]["peak_import_kw"]
            now = controller.observation(slice(self._steps, self._steps), peak_kw)
            self.pauses.put(Pause(now, self._ledger.cost_with_ageing(), summary, self._shed_kwh))
        except BaseException as error:
            self.pauses.put(error)

    def decide(self, now: Observation) -> Mapping[str, Any]:
        self.pauses.put(Pause(now, self._cost(), None, self._shed_kwh))
        if (answer := self.answers.get()) is None:
            raise RunError("abandoned")
        return answer

    def add(
        self, steps: int, series: Mapping[str, np.ndarray], plan: PlanRecord | None, state: object
    ) -> None:
        span, self._last = slice(self._steps, self._steps + steps), series
        self._ledger.add_steps(completed(self._scenario.site, span, series))
        self._steps, self._ahead = span.stop, None
        self._shed_kwh = self._ledger.energies_kwh()["unvalued_shed_kwh"]

    def _cost(self) -> float:
        """With the steps that the plant has yet to settle. Wear is only booked at a day's end."""
        history = self._controller.history
        if history.known_steps == self._steps:
            return self._ledger.cost_with_ageing()
        if self._ahead is None:
            accounts = self._ledger.accounts.copy()
            self._ahead = accounts, self._ledger.cost_with_ageing() - accounts.total_cost
        accounts, ageing_cost = self._ahead
        accounts.add(history.since(accounts.steps))
        return accounts.total_cost + ageing_cost


class SteppedRun:
    """The mosaik world runs in a thread of its own, but never at the same time as the caller."""

    def __init__(self, scenario: Scenario) -> None:
        self._relay = relay = _Relay(scenario)
        thread = threading.Thread(target=relay.run, name="gridloom world", daemon=True)
        thread.start()
        self.close = weakref.finalize(self, _abandon, relay, thread)
        self.pause = self._wait()

    def advance(self, setpoints: Mapping[str, Any]) -> Pause:
        self._relay.answers.put(setpoints)
        self.pause = self._wait()
        return self.pause

    def _wait(self) -> Pause:
        if isinstance(pause := self._relay.pauses.get(), BaseException):
            self.close()
            raise pause
        return pause


def _abandon(relay: _Relay, thread: threading.Thread) -> None:
    relay.answers.put(None)
    if thread is not threading.current_thread():
        thread.join()
