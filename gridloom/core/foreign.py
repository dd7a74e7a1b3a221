"""Other people's mosaik simulators, as a site has them."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gridloom.core.arrays import Floats
from gridloom.errors import RunError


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


class Port(NamedTuple):
    """An attribute of a simulator. Its value times `factor` is in Gridloom's unit and sign."""

    attribute: str
    factor: float


class External(NamedTuple):
    """The simulator that stands for a battery."""

    simulator: str
    setpoint: Port
    power: Port
    soc: Port
    soh: Port | None


class Fmu(NamedTuple):
    archive: bytes
    substeps: int
    outputs: Sequence[str]
    means: Sequence[str]
    """The outputs that are powers, and are averaged over the substeps."""


@dataclass(frozen=True)
class Foreign:
    name: str
    create: Callable[[], Any] | None
    """Makes it in this process. Otherwise it is an `fmu`, or started by `command` in `folder`."""
    command: Sequence[str]
    folder: Path
    timeout_s: float
    parameters: Mapping[str, Any]
    model: str
    model_parameters: Mapping[str, Any]
    taps: Sequence[Tap]
    wires: Sequence[Wire]
    fmu: Fmu | None = None
    battery: External | None = None


class Feed(NamedTuple):
    """An output of a simulator, times `factor`, is a device's demand or available power."""

    simulator: str
    attribute: str
    factor: float
    device: str
    max_kw: float | None
    past_kw: Floats
    """The device's series. It is filled in step by step, for the forecasters."""


def as_number(simulator: str, attribute: str, value: Any) -> float:
    number = math.nan
    with suppress(TypeError, ValueError, OverflowError):
        number = float(value)
    if isinstance(value, bool | str) or not abs(number) < 1e12:
        raise RunError(
            f"the simulator '{simulator}' gave {value!r:.40} as `{attribute}`, "
            "which is not a finite number"
        )
    return number
