"""Makes a block of many decisions, for a user's controller that decides every step or few."""

from collections.abc import Callable

import numpy as np

from gridloom.control.base import Controller, Setpoints
from gridloom.control.user import UserController
from gridloom.core.measurement import Measurement, Sensors
from gridloom.core.site import Site
from gridloom.errors import RunError
from gridloom.simulators.base import Blocks
from gridloom.simulators.step_ahead import StepAhead, can_step_ahead

# Beyond so many steps a decision, an exchange costs less than stepping through them.
_MAX_STEPS, _MAX_STEPS_WITH_NETWORK = 24, 4
# Checkpoints fall between blocks. A limit on the wall clock would make results vary by rounding.
_MAX_BLOCK_DECISIONS = 96


class ClosedLoop:
    def __init__(
        self, site: Site, controller: UserController, is_stopping: Callable[[], bool]
    ) -> None:
        self._site, self._controller, self._is_stopping = site, controller, is_stopping
        self._decisions = Blocks(controller.edges, lockstep=False)
        self._ahead = StepAhead(site, controller.history)
        self.failure: RunError | None = None
        """The controller's. It is raised once the steps before it are settled."""

    @classmethod
    def of(
        cls, site: Site, controller: Controller, is_stopping: Callable[[], bool]
    ) -> "ClosedLoop | None":
        if not isinstance(controller, UserController) or Sensors(site.events):
            return None
        most = _MAX_STEPS_WITH_NETWORK if site.network else _MAX_STEPS
        pays = np.diff(controller.edges).max() <= min(most, site.time.day_steps / 2)
        return cls(site, controller, is_stopping) if pays and can_step_ahead(site) else None

    def decide(self, measured: Measurement, block_stop: int) -> tuple[Setpoints, int]:
        """As many decisions as it can make before `block_stop`, and the step of the next one."""
        if self.failure is not None:
            raise self.failure
        site, ahead, after = self._site, self._ahead, self._decisions.after
        first, step = int(measured.step), after(measured.step)
        if step >= block_stop or not self._is_plain(first):
            return self._controller.decide(measured, step), step
        block_stop = min(block_stop, first + _MAX_BLOCK_DECISIONS * (step - first))
        setpoints = Setpoints.at_rest(site, after(block_stop - 1) - first)
        ahead.begin(slice(first, block_stop), measured.readings, measured.bill.month_peak_kw)
        step = first
        while True:
            start, step = step, after(step)
            try:
                setpoints = self._controller.decide_into(
                    setpoints, start - first, slice(start, step), ahead.peak_import_kw
                )
            except RunError as error:
                if start == first:
                    raise
                self.failure = error
                return setpoints, start
            steps = range(start - first, step - first)
            if (
                step >= block_stop
                or self._is_stopping()
                or not all(ahead.take(setpoints, at) for at in steps)
            ):
                return setpoints, step

    def _is_plain(self, step: int) -> bool:
        """Whether no fault is active, and no worn battery can have been replaced just now."""
        site = self._site
        if site.events and site.events.faults_at(step):
            return False
        return not (
            any(each.is_replaced for each in site.batteries) and step in site.time.day_edges
        )
