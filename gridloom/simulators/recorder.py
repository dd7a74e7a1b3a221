"""Hands every settled block to the results."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.outputs.storage.plans import PlanRecord
from gridloom.simulators.base import Blocks, BlockSimulator, Inputs


class Sink(Protocol):
    def add(
        self,
        steps: int,
        series: Mapping[str, np.ndarray],
        plan: PlanRecord | None,
        state: Callable[[], dict[str, Any]],
    ) -> None:
        """Take a settled block, with the plan made at its start. `state` gives that after it."""


class RecorderSimulator(BlockSimulator):
    """Each input attribute is the name of a series, apart from `plan`."""

    MODELS = {"Recorder": {"any_inputs": True, "outputs": ["turn", "series"]}}

    def __init__(
        self,
        site: Site,
        blocks: Blocks,
        recording: Sink,
        on_progress: Callable[[int], None],
        state_after: Callable[[Floats], dict[str, Any]],
    ) -> None:
        super().__init__(site, blocks)
        self._recording = recording
        self._on_progress = on_progress
        self._state_after = state_after

    def begin(self, inputs: Inputs) -> None:
        (received,) = inputs.values()
        series = {name: value for name, sources in received.items() for value in sources.values()}
        plan = series.pop("plan")
        if self.blocks.lockstep:
            series = {name: np.array([value]) for name, value in series.items()}
        self._recording.add(
            self.steps, series, plan, lambda: self._state_after(series["meter.p_kw"])
        )
        self.announce("Recorder", "series", series)
        self._on_progress(self.block.stop)
        self.announce("Recorder", "turn", self.block.stop)
