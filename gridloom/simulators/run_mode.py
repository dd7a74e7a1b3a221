"""How a run is conducted. This is the plain way: at full speed, with every device simulated."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from gridloom.control.base import Controller
from gridloom.outputs.storage.recording import Recording
from gridloom.scenario.loading import Scenario
from gridloom.simulators.recorder import Sink
from gridloom.simulators.wiring import Substitutes


class RunMode:
    """The plain run: at full speed, with every device simulated. `hil` has the other modes."""

    ends_on_request = False
    """Whether a `StopRequest` is an ordinary end, and not an interruption."""

    def __init__(self, scenario: Scenario, controller: Controller, lockstep: bool) -> None:
        self.scenario = scenario
        """As the plant and the results take it."""
        self.controller = controller
        self.lockstep = lockstep

    def open(self, stack: ExitStack, recording: Recording) -> Sink:
        """Called before anything is written. `stack` unwinds as soon as the world has stopped."""
        return recording

    def substitutes(self) -> Substitutes:
        return {}

    def take_up(self, state: Mapping[str, Any], series: Mapping[str, np.ndarray]) -> None:
        """Go on from a checkpoint's state. `series` end with the step before it."""

    def after(self, steps_done: int) -> None:
        """Called between blocks, where a checkpoint can be taken."""
