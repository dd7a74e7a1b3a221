"""The files that a scenario names, each read once."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from gridloom.errors import InputError
from gridloom.inputs import series, units
from gridloom.inputs.files import InputFile, from_bytes, read_bytes
from gridloom.inputs.stamps import Stamps, read_stamps
from gridloom.inputs.table import Table, read_table
from gridloom.models.arrays import Floats
from gridloom.models.timegrid import TimeGrid
from gridloom.scenario.bundled import examples_folder
from gridloom.scenario.fields import LARGEST
from gridloom.scenario.series import Series, SeriesFile

_PVLIB_PREFIX = "pvlib:"


class Sources:
    def __init__(self, folder: Path, time: TimeGrid, currency: str) -> None:
        self._folder = folder
        self._time = time
        self._currency = currency
        self._stamped: dict[str, Stamps] = {}
        self.hashes: dict[str, str] = {}
        self.fills: list[dict[str, Any]] = []
        """What was filled on request: file, column, method, intervals, first and last."""

    def stored_bytes(self, name: str) -> bytes:
        """A file relative to the scenario, or with `pvlib:` one of those that pvlib ships."""
        # Backslashes too separate folders, so that a scenario from Windows runs anywhere.
        path = self._folder / name.replace("\\", "/")
        if self._folder == examples_folder() and not path.exists():
            path = Path(name)  # a user's own file, set in a bundled example
        if name.startswith(_PVLIB_PREFIX):
            package = importlib.util.find_spec("pvlib")
            assert package is not None and package.origin is not None
            path = Path(package.origin).parent / "data" / name.removeprefix(_PVLIB_PREFIX)
        return read_bytes(path, name)

    def file(self, name: str) -> InputFile:
        file = from_bytes(self.stored_bytes(name), name)
        self.hashes[name] = file.sha256
        return file

    def series(self, spec: Series, quantity: units.Quantity, signed: bool = True) -> Floats:
        """One value a step, read-only, since simulators share it by reference."""
        if isinstance(spec, SeriesFile):
            values = self._column(spec, quantity, signed)
        elif not signed and np.min(spec) < 0:
            raise InputError(f"must not be negative, but has {np.min(spec):g}")
        elif isinstance(spec, list):
            values = np.resize(np.array(spec, dtype=float), self._time.steps)
        else:
            values = np.array(spec, dtype=float)
        return np.broadcast_to(values, self._time.steps)

    def _column(self, spec: SeriesFile, quantity: units.Quantity, signed: bool) -> Floats:
        if spec.file not in self._stamped:
            self._stamped[spec.file] = read_stamps(read_table(self.file(spec.file)))
        stamps = self._stamped[spec.file]
        table = stamps.table
        column = spec.column or _only_column(table, stamps.header)
        values = table.numbers(column)
        # A scale may be the user's own conversion, so it switches the header's unit off.
        stated = spec.unit or (units.unit_in_header(column, quantity) if spec.scale == 1 else None)
        unit = units.conversion(stated, quantity, self._currency)
        table.refuse(np.abs(values) > LARGEST, column, f"is beyond the limit of {LARGEST:g}")
        values *= spec.scale
        if not signed:
            table.refuse(values < 0, column, "gives a negative value, which is not allowed here")
        place = series.replayed if spec.replay else series.on_steps
        return place(stamps, values, unit, spec.timezone, self._time)


def _only_column(table: Table, time_header: str) -> str:
    others = [header for header in table.headers if header != time_header]
    if len(others) != 1:
        raise InputError(f"say which `column` of {table.name} to read: {', '.join(others)}")
    return others[0]
