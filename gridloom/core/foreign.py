"""Other people's mosaik simulators, as a site has them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gridloom.core.arrays import Floats


class Tap(NamedTuple):
    """A series of the site goes to an input of the simulator, times `factor`."""

    series: str
    attribute: str
    factor: float


class Wire(NamedTuple):
    """An output of another foreign simulator goes to an input, as it is."""

    simulator: str
    output: str
    attribute: str


@dataclass(frozen=True)
class Foreign:
    name: str
    create: Callable[[], Any] | None
    """Makes it in this process. Otherwise it is started by `command`, in `folder`."""
    command: Sequence[str]
    folder: Path
    timeout_s: float
    parameters: Mapping[str, Any]
    model: str
    model_parameters: Mapping[str, Any]
    taps: Sequence[Tap]
    wires: Sequence[Wire]


class Feed(NamedTuple):
    """An output of a simulator, times `factor`, is a device's demand or available power."""

    simulator: str
    attribute: str
    factor: float
    device: str
    max_kw: float | None
    past_kw: Floats
    """The device's series. It is filled in step by step, for the forecasters."""
