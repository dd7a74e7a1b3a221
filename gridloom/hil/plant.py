"""Gridloom as the plant: the units that clients see, between the server and the world."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gridloom.control.base import Setpoints
from gridloom.control.link import CommandLink
from gridloom.core.arrays import Floats
from gridloom.core.events import LinkFault
from gridloom.core.signals import at_start
from gridloom.errors import InputError, suggest
from gridloom.hil.modbus.controls import (
    ILLEGAL_FUNCTION,
    NO_SUCH_UNIT,
    Command,
    RefusalError,
    Timing,
)
from gridloom.hil.modbus.der_controls import room_for
from gridloom.hil.modbus.mapped_bank import MappedBank, misfits
from gridloom.hil.modbus.register_map import read_register_map
from gridloom.hil.modbus.units import LatestValues, SourceUnit, Unit, units_of
from gridloom.hil.overrides import Overrides
from gridloom.hil.served_grid import DISCONNECTED, Curves, as_recorded, curve_key, curves_of
from gridloom.inputs.files import read_text
from gridloom.scenario.loading import Scenario

_NO_COMMAND = Command()
_MAX_UNITS = 247


@dataclass(frozen=True)
class Serving:
    host: str = "127.0.0.1"
    port: int = 5020
    read_only: bool = False
    revert_after_s: int = 60
    wait: bool = False
    """The clock starts with a client's first command."""
    nominal_v: float = 400.0
    """Between phases, where the scenario has no network."""
    nominal_hz: float | None = None
    maps: Mapping[str, str] = field(default_factory=dict)
    """The files of register maps, by the devices that serve them in the place of SunSpec."""


class ServedPlant:
    """The server's thread reads and writes, and the world's thread does the rest."""

    def __init__(self, scenario: Scenario, serving: Serving, now_s: Callable[[], float]) -> None:
        self._site = scenario.site
        if not serving.nominal_v * (serving.nominal_hz or 1.0) > 0:
            raise InputError("--nominal-v and --nominal-hz must be numbers above 0")
        self._read_only = serving.read_only
        timing = Timing(serving.revert_after_s, now_s)
        self.units = units_of(scenario, timing, serving.nominal_v, serving.nominal_hz)
        if len(self.units) > _MAX_UNITS:
            raise InputError(
                f"Modbus has {_MAX_UNITS} unit ids, and the batteries, PV units, meter and "
                f"generators need {len(self.units)}"
            )
        for name, path in serving.maps.items():
            self._serve_map(name, path, timing)
        self.sources = [unit for unit in self.units if isinstance(unit, SourceUnit)]
        self._overrides, curves = Overrides(self._site), curves_of(self._site)
        self._curves = [
            (unit, kind, room_for(curve))
            for unit in self.sources
            for kind, curve in curves.get(unit.row, {}).items()
        ]
        self._lock = threading.Lock()
        self._readings: LatestValues = {}
        self.commands: dict[str, Command] = {}
        """Those of the present step, for the devices that have one."""
        self._link = CommandLink(self._site) if self._site.has_events(LinkFault) else None
        self._under_way: list[tuple[int, dict[str, Command]]] = []
        self.commanded = threading.Event()
        self.show(at_start(self._site))

    @property
    def reversions(self) -> int:
        return sum(unit.bank.reversions for unit in self.sources)

    def read(self, unit: int, address: int, count: int, inputs: bool = False) -> list[int]:
        with self._lock:
            return self._unit(unit).read(self._readings, address, count, inputs)

    def write(self, unit: int, address: int, words: list[int]) -> None:
        with self._lock:
            device = self._unit(unit)
            if self._read_only:
                raise RefusalError(ILLEGAL_FUNCTION)
            device.bank.write(address, words)
            if device.bank.command() != _NO_COMMAND:
                self.commanded.set()

    def show(self, readings: LatestValues, counted: bool = False) -> None:
        """All devices change at once. A step that is `counted` adds to their energy."""
        with self._lock:
            self._readings = {**self._readings, **readings, "commands": self.commands}
            for unit in self.units if counted else ():
                unit.count(self._readings)

    def state(self) -> dict[str, Any]:
        """Without the commands: a device that restarts has none."""
        return {"energy_wh": [list(unit.energy_wh) for unit in self.units]}

    def restore(self, state: dict[str, Any]) -> None:
        # Older checkpoints end with the meter.
        for unit, energy_wh in zip(self.units, state["energy_wh"], strict=False):
            unit.energy_wh = energy_wh

    def override(self, setpoints: Setpoints, step: int) -> None:
        """Put the clients' commands into the setpoints of one step."""
        with self._lock:
            written = {
                unit.name: command
                for unit in self.sources
                if (command := unit.bank.command()) != _NO_COMMAND
            }
        self.commands = written if self._link is None else self._carried(self._link, written, step)
        self._overrides.apply(setpoints, self.commands, self._readings)

    def curves(self) -> Curves:
        """Those that replace the scenario's in the present step."""
        return {
            (unit.row, kind): curve
            for unit, kind, _ in self._curves
            if (curve := getattr(self.commands.get(unit.name), kind, None)) is not None
        }

    def disconnected(self) -> Floats:
        """A flag for each device, in the present step."""
        commands = (self.commands.get(each.name, _NO_COMMAND) for each in self._site.devices)
        return np.array([bool(each.disconnected) for each in commands], dtype=float)

    def recorded(self) -> dict[str, Floats]:
        """The present step's commands beside its setpoints."""
        curves = self.curves()
        arrays = {
            curve_key(unit.row, kind): as_recorded(kind, curves.get((unit.row, kind)), points)
            for unit, kind, points in self._curves
        }
        if self._site.curtails_or_sheds:
            arrays[DISCONNECTED] = self.disconnected()[:, None]
        return arrays

    def _carried(
        self, link: CommandLink, written: dict[str, Command], step: int
    ) -> dict[str, Command]:
        if (arrives := link.arrival(step)) is not None:
            self._under_way.append((arrives, written))
        arrived = [at for at, (due, _) in enumerate(self._under_way) if due <= step]
        del self._under_way[: max(arrived, default=0)]
        return self._under_way[0][1] if arrived else {}

    def _serve_map(self, name: str, path: str, timing: Timing) -> None:
        place, units = f"--map {name}={path}", {unit.name: unit for unit in self.units}
        if (unit := units.get(name)) is None:
            raise InputError(f"{place}: '{name}' is not a served device; {suggest(name, units)}")
        register_map = read_register_map(read_text(Path(path), path))
        if causes := list(misfits(register_map, unit.kind, unit.range_w)):
            raise InputError(*(f"{place}: {cause}" for cause in causes))
        unit.bank = MappedBank(register_map, unit.kind, timing)

    def _unit(self, number: int) -> Unit:
        if not 1 <= number <= len(self.units):
            raise RefusalError(NO_SUCH_UNIT)
        return self.units[number - 1]
