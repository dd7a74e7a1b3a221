"""What all simulators share: blocks of steps, and the passes that settle a block."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import mosaik_api_v3
import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.faults import Degraded
from gridloom.core.site import Site

Inputs = dict[str, dict[str, dict[str, Any]]]
"""mosaik's input data: values by entity, attribute and source."""

Models = Mapping[str, Mapping[str, Any]]


class Blocks:
    """Where exchanges begin. In lock-step that is every step, and values are plain scalars."""

    def __init__(
        self,
        edges: Iterable[int],
        lockstep: bool,
        first_step: int = 0,
        sites: Degraded | None = None,
    ) -> None:
        self._edges = sorted({int(edge) for edge in edges})
        self.lockstep = lockstep
        self.first_step = first_step
        """The step at mosaik's time 0. A resumed run starts later."""
        self.sites = sites
        """If the plant can have faults. No block spans a change of them."""
        self._cut = slice(-1, -1)

    def after(self, start: int) -> int:
        if start == self._cut.start:
            return int(self._cut.stop)
        return start + 1 if self.lockstep else self._edges[bisect_right(self._edges, start)]

    def cut(self, block: slice, stop: int) -> slice:
        """End a block early. Only the controller may, since it is the first to take each block."""
        self._cut = slice(block.start, min(block.stop, stop))
        return self._cut


class BlockSimulator(mosaik_api_v3.Simulator):
    """Calls `begin` for the first pass over each block, and `revise` for every later one."""

    MODELS: Models
    """For each model, its `inputs`, the `triggers` that start another pass, and its `outputs`.
    `events` are outputs that are only sent sometimes."""

    def __init__(self, site: Site, blocks: Blocks, devices: Sequence[Any] = ()) -> None:
        models = {name: _model_meta(**parts) for name, parts in self.MODELS.items()}
        super().__init__({"type": "hybrid", "models": models})
        self.site = site
        self.blocks = blocks
        self.devices = devices
        self.now = site
        """What this block's faults leave of the site."""
        self.working = devices
        """The `devices`, as they are in `now`."""
        self.block = slice(blocks.first_step, blocks.first_step)
        self.entities: dict[str, list[str]] = {model: [] for model in self.MODELS}
        self._outputs: dict[str, dict[str, Any]] = {}

    def create(self, num: int, model: str, **model_params: Any) -> Any:
        known = self.entities[model]
        new = [f"{model}-{len(known) + offset}" for offset in range(num)]
        known += new
        return [{"eid": eid, "type": model} for eid in new]

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        self._outputs = {eid: {} for eids in self.entities.values() for eid in eids}
        if (step := time + self.blocks.first_step) == self.block.stop:
            self.block = slice(step, self.blocks.after(step))
            if (
                self.blocks.sites is not None
                and (now := self.blocks.sites.at(step)) is not self.now
            ):
                by_name = {device.name: device for device in now.devices}
                self.now, self.working = now, [by_name[device.name] for device in self.devices]
            self.begin(inputs)
        else:
            self.revise(inputs)
        # Even a triggered simulator names its next step, or mosaik 3.6 takes quadratic time.
        return int(self.block.stop - self.blocks.first_step)

    def get_data(self, outputs: Any) -> Any:
        return self._outputs

    def begin(self, inputs: Inputs) -> None:
        raise NotImplementedError

    def revise(self, inputs: Inputs) -> None:
        raise NotImplementedError(f"{type(self).__name__} takes no part in settling")

    def state(self) -> Any:
        """What it remembers once a block is settled, as plain data."""
        return None

    def restore(self, state: Any) -> None:
        """Take up a `state`, before the world runs."""

    @property
    def steps(self) -> int:
        return int(self.block.stop - self.block.start)

    def receive(self, inputs: Inputs, model: str, attribute: str) -> Floats:
        """An attribute of all entities of a model, entity by step. It is always a copy."""
        eids = self.entities[model]
        if not eids:
            return np.empty((0, self.steps))
        rows = [value for eid in eids for value in inputs[eid][attribute].values()]
        return np.array(rows, dtype=float).reshape(len(eids), -1)

    def send(self, model: str, attribute: str, rows: np.ndarray | Sequence[np.ndarray]) -> None:
        """Publish one row of steps for each entity of a model. Receivers share it by reference."""
        values = np.asarray(rows)[:, 0].tolist() if self.blocks.lockstep and len(rows) else rows
        for eid, value in zip(self.entities[model], values, strict=True):
            self._outputs[eid][attribute] = value

    def announce(self, model: str, attribute: str, *values: Any) -> None:
        """Publish values that belong to the whole block, one for each entity of a model."""
        for eid, value in zip(self.entities[model], values, strict=True):
            self._outputs[eid][attribute] = value

    def told(self, inputs: Inputs, model: str, attribute: str) -> list[Any]:
        """What was announced to the entities of a model."""
        eids = self.entities[model]
        return [value for eid in eids for value in inputs.get(eid, {}).get(attribute, {}).values()]


def _model_meta(
    inputs: Sequence[str] = (),
    triggers: Sequence[str] = (),
    outputs: Sequence[str] = (),
    events: Sequence[str] = (),
    any_inputs: bool = False,
) -> dict[str, Any]:
    return {
        "public": True,
        "params": [],
        "attrs": list(dict.fromkeys([*inputs, *triggers, *outputs, *events])),
        "trigger": list(triggers),
        "non-persistent": list(events),
        "any_inputs": any_inputs,
    }
