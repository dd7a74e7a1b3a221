"""Hands every settled block to the results."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Protocol

import numpy as np

from gridloom.controllers.base import PlanRecord
from gridloom.models.site import Site
from gridloom.simulators.base import Blocks, BlockSimulator, Inputs


class Sink(Protocol):
    def add(self, steps: int, series: Mapping[str, np.ndarray], plan: PlanRecord | None) -> None:
        """Take the next settled block, with the plan that was made at its start."""


class RecorderSimulator(BlockSimulator):
    """Each input attribute is the name of a series, apart from `plan`."""

    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "Recorder": {"any_inputs": True, "outputs": ["turn", "series"]}
    }

    def __init__(
        self, site: Site, blocks: Blocks, recording: Sink, on_progress: Callable[[int], None]
    ) -> None:
        super().__init__(site, blocks)
        self._recording = recording
        self._on_progress = on_progress

    def begin(self, inputs: Inputs) -> None:
        (received,) = inputs.values()
        series = {name: value for name, sources in received.items() for value in sources.values()}
        plan = series.pop("plan")
        if self.blocks.lockstep:
            series = {name: np.array([value]) for name, value in series.items()}
        self._recording.add(self.steps, series, plan)
        self.announce("Recorder", "series", series)
        self._on_progress(self.block.stop)
        self.announce("Recorder", "turn", self.block.stop)
