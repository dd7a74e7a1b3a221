"""Weather from TMY3, EPW or a plain table, on the record's own intervals."""

import csv
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridloom.errors import CoverageError, InputError
from gridloom.inputs.files import InputFile
from gridloom.inputs.stamps import read_stamps
from gridloom.inputs.table import Table, read_table
from gridloom.models.arrays import Floats, Ints
from gridloom.models.timegrid import HOUR_S, TimeGrid


class _Variable(NamedTuple):
    plain_headers: tuple[str, ...]
    tmy3_header: str
    epw_field: int
    least: float
    most: float
    unit: str


# The ranges also catch the codes for missing values: -9900, -999, 9999, 999 and 99.9.
_VARIABLES = {
    "ghi": _Variable(("ghi", "ghi_w_m2"), "GHI (W/m^2)", 13, -50, 2000, "W/m²"),
    "dni": _Variable(("dni", "dni_w_m2"), "DNI (W/m^2)", 14, -50, 2000, "W/m²"),
    "dhi": _Variable(("dhi", "dhi_w_m2"), "DHI (W/m^2)", 15, -50, 2000, "W/m²"),
    "temp_air": _Variable(("temp_air", "temp_air_c"), "Dry-bulb (C)", 6, -90, 70, "°C"),
    "wind_speed": _Variable(("wind_speed", "wind_speed_m_s"), "Wspd (m/s)", 21, 0, 120, "m/s"),
}
_EPW_HEADER_LINES = 8


class Location(NamedTuple):
    latitude: float
    longitude: float
    altitude_m: float


@dataclass(frozen=True)
class Weather:
    """Row `rows[i]` of the table holds from `edges_s[i]` to `edges_s[i + 1]`."""

    table: Table
    rows: Ints
    edges_s: Ints
    location: Location | None

    def has(self, variable: str) -> bool:
        return self._header(variable) is not None

    def __getitem__(self, variable: str) -> Floats:
        """A variable by pvlib's name. Only those that a model asks for need to be sound."""
        header = self._header(variable) or variable
        limits = _VARIABLES[variable]
        values = self.table.numbers(header)
        bad = np.zeros(len(values), dtype=bool)
        bad[self.rows] = ((values < limits.least) | (values > limits.most))[self.rows]
        cause = f"is a missing value, or outside {limits.least} to {limits.most} {limits.unit}"
        self.table.refuse(bad, header, cause)
        # Pyranometers read slightly below zero at night.
        return values[self.rows] if variable == "temp_air" else np.maximum(values[self.rows], 0.0)

    def _header(self, variable: str) -> str | None:
        return self.table.find(
            *_VARIABLES[variable].plain_headers, _VARIABLES[variable].tmy3_header
        )


def read_weather(file: InputFile, timezone: str | None, time: TimeGrid) -> Weather:
    """Recognise the layout by its content. `timezone` is that of a plain table's stamps."""
    first_line, second_line = [*file.text.split("\n", 2), ""][:2]
    if first_line.upper().lstrip('"').startswith("LOCATION"):
        return _read_epw(file, first_line, time)
    if "date (mm/dd/yyyy)" in second_line.casefold():
        return _read_tmy3(file, first_line, time)
    table = read_table(file)
    intervals = read_stamps(table).intervals(timezone or time.timezone)
    needed = intervals.covering(time)
    edges_s = intervals.edges_s[needed.start : needed.stop + 1]
    return Weather(table, intervals.order[needed], edges_s, None)


# pvlib's readers for these two formats would turn a damaged cell into NaN or a traceback that
# names no row, so the rows go through the same table reader as every other file.
def _read_tmy3(file: InputFile, first_line: str, time: TimeGrid) -> Weather:
    table = read_table(file, skip_lines=1)
    offset_h, *location = _header_numbers(file, first_line, table.delimiter, (3, 4, 5, 6))
    dates = pd.to_datetime(table.text("Date (MM/DD/YYYY)"), format="%m/%d/%Y", errors="coerce")
    table.refuse(np.asarray(dates.isna()), "Date (MM/DD/YYYY)", "is not a date")
    hours = [cell.removesuffix(":00").removesuffix(":00") for cell in table.text("Time (HH:MM)")]
    hour_ending = np.array([int(hour) if hour.isdecimal() else 0 for hour in hours])
    calendar = np.array([dates.month, dates.day, hour_ending])
    return _typical_year(table, "Time (HH:MM)", calendar, offset_h, Location(*location), time)


def _read_epw(file: InputFile, first_line: str, time: TimeGrid) -> Weather:
    names = {1: "month", 2: "day", 3: "hour"}
    names |= {variable.epw_field: name for name, variable in _VARIABLES.items()}
    headers = [names.get(field, f"field {field + 1}") for field in range(max(names) + 1)]
    table = read_table(file, _EPW_HEADER_LINES, headers)
    offset_h, *location = _header_numbers(file, first_line, table.delimiter, (8, 6, 7, 9))
    calendar = np.array([table.numbers(name) for name in ("month", "day", "hour")])
    for name, values, most in (("month", calendar[0], 12), ("day", calendar[1], 31)):
        table.refuse((values < 1) | (values > most), name, f"is not a {name}")
    whole = calendar.clip(0, 99).astype(np.int64)
    return _typical_year(table, "hour", whole, offset_h, Location(*location), time)


def _header_numbers(
    file: InputFile, line: str, delimiter: str, positions: tuple[int, ...]
) -> tuple[float, float, float, float]:
    try:
        fields = next(csv.reader([line], delimiter=delimiter))
        offset_h, latitude, longitude, altitude_m = (float(fields[at]) for at in positions)
        if (
            abs(offset_h) <= 14
            and abs(latitude) <= 90
            and abs(longitude) <= 180
            and abs(altitude_m) < 9000
        ):
            return offset_h, latitude, longitude, altitude_m
    except (IndexError, ValueError, csv.Error):
        pass
    raise InputError(
        f"{file.name}, row 1: the time zone, latitude, longitude or altitude is invalid"
    )


def _typical_year(
    table: Table,
    hour_header: str,
    calendar: Ints,
    offset_h: float,
    location: Location,
    time: TimeGrid,
) -> Weather:
    """Lay hour-ending rows in standard time over the run's own years."""
    month, day, hour_ending = calendar
    table.refuse((hour_ending < 1) | (hour_ending > 24), hour_header, "is not an hour from 1 to 24")
    repeated = np.asarray(pd.MultiIndex.from_arrays(list(calendar)).duplicated())
    table.refuse(repeated, hour_header, "repeats an hour; the file must have one row an hour")
    row_at = np.full((13, 32, 24), -1)
    row_at[month, day, hour_ending - 1] = np.arange(len(month))
    if (row_at[2, 29] < 0).all():
        row_at[2, 29] = row_at[2, 28]

    offset_s = round(offset_h * HOUR_S)
    first_s = (time.start_s + offset_s) // HOUR_S * HOUR_S
    edges_s = np.arange(first_s, time.end_s + offset_s + HOUR_S, HOUR_S)
    hours = pd.to_datetime(edges_s[:-1], unit="s")
    rows = row_at[hours.month, hours.day, hours.hour]
    if (rows < 0).any():
        missing = hours[np.argmax(rows < 0)]
        raise CoverageError(
            f"{table.name} has no row for the hour from {missing:%d %B %H:%M} (UTC{offset_h:+g}), "
            "which the run needs"
        )
    return Weather(table, rows, edges_s - offset_s, location)
