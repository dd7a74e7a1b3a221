"""The registers of one unit."""

from collections.abc import Callable, Sequence
from typing import Protocol

from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.controls import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    Command,
    Controls,
    RefusalError,
    combined,
)
from gridloom.hil.modbus.readout import Reading, Readout
from gridloom.hil.modbus.served_model import Points, ServedModel
from gridloom.version import VERSION


class Bank(Protocol):
    """Reading and writing raise `RefusalError`."""

    @property
    def reversions(self) -> int: ...

    def read(self, now: Reading, address: int, count: int, inputs: bool) -> list[int]:
        """Holding registers, or input registers."""

    def write(self, address: int, words: Sequence[int]) -> None: ...

    def command(self) -> Command: ...


class SunSpecBank:
    """The marker, the common model, the device's own models and the end."""

    def __init__(self, number: int, name: str, kind: str) -> None:
        self._readouts: list[Readout] = []
        self._controls: list[Controls] = []
        self._end = sunspec.BASE + len(sunspec.MARKER)
        self._shown: dict[int, Reading] = {}
        self._command: Command | None = Command()
        common: Points = {"Mn": "Gridloom", "Md": kind, "Opt": "simulated", "Vr": VERSION}
        self.add(Readout(ServedModel(sunspec.COMMON, {**common, "SN": name, "DA": number})))

    @property
    def models(self) -> list[ServedModel]:
        return [model for model, _ in self._readouts]

    @property
    def reversions(self) -> int:
        return sum(controls.reversions for controls in self._controls)

    def add(self, *readouts: Readout) -> None:
        for readout in readouts:
            readout.model.address = self._end
            self._end += len(readout.model.words)
            self._readouts.append(readout)

    def add_controls(
        self, controls: Controls, measure: Callable[[Reading], Points] | None = None
    ) -> None:
        self.add(Readout(controls.model, measure))
        self._controls.append(controls)
        if measure is not None:
            controls.model.measured = set(measure(Reading(0, 0, 0, 0, 0, 0)))

    def read(self, now: Reading, address: int, count: int, inputs: bool) -> list[int]:
        stop = address + count
        if inputs:
            raise RefusalError(ILLEGAL_FUNCTION)
        if address < sunspec.BASE or stop > self._end + 2:
            raise RefusalError(ILLEGAL_ADDRESS)
        self._run_timers()
        words = [*sunspec.MARKER[address - sunspec.BASE :]]
        for model, measure in self._readouts:
            if model.address < stop and address < model.address + len(model.words):
                if measure is not None and self._shown.get(model.number) is not now:
                    model.show(measure(now))
                    self._shown[model.number] = now
                words += model.words[max(address - model.address, 0) :]
        words += (sunspec.END, 0)[max(address - self._end, 0) :]
        return words[:count]

    def write(self, address: int, words: Sequence[int]) -> None:
        self._run_timers()
        for controls in self._controls:
            if (
                0
                <= (at := address - controls.model.address)
                <= len(controls.model.words) - len(words)
            ):
                controls.write(at, words)
                self._command = None
                return
        raise RefusalError(ILLEGAL_ADDRESS)

    def command(self) -> Command:
        self._run_timers()
        if self._command is None:
            self._command = combined(controls.command() for controls in self._controls)
        return self._command

    def _run_timers(self) -> None:
        for controls in self._controls:
            if controls.run_timers():
                self._command = None
