"""Charging sessions from a table, as charge-point operators export them."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridloom.core.arrays import Bools, Floats
from gridloom.core.timegrid import DAY_S, epoch_s, local_index
from gridloom.devices.vehicle.spec import SessionFileSpec
from gridloom.errors import CoverageError, InputError, suggest
from gridloom.inputs import units
from gridloom.inputs.tables.numbers import missing
from gridloom.inputs.tables.outline import CellKind
from gridloom.inputs.tables.providers import zone_named_in
from gridloom.inputs.tables.table import InputTable
from gridloom.inputs.times.dates import NONE
from gridloom.inputs.times.readings import read_clock, read_dates, with_zone_column

# What marks a column, once its header is split into lower-case words.
_WORDS = {
    "arrival": r"start\w*|begin\w*|arriv\w*|connect(ed|ion)?|plug ?in|ankunft|début|d[ée]marrage",
    "departure": r"ende?|stop\w*|depart\w*|disconnect\w*|unplug\w*|plug ?out|abfahrt|fin|eind\w*",
    "energy": r"[km]? ?wh|energy|energie|énergie",
    "soc": r"soc|state of charge|battery|batterie",
}
_NOT_DELIVERED = r"request|price|cost|rate|per\b|saving|meter (start|stop)|capacity"
_UNIT = r"(?:([km])|(?<![a-z])(?:([km])[ _])?)wh"
_LONGEST_STAY_S = 30 * DAY_S


class SessionRow(NamedTuple):
    """What a row leaves empty is NaN."""

    source: str
    arrival_s: int
    departure_s: float
    energy_kwh: float
    soc_arrival: float
    soc_departure: float


def read_sessions(
    table: InputTable, spec: SessionFileSpec, zone: str, first_s: int, end_s: int
) -> list[SessionRow]:
    """The rows that touch the period from `first_s` to `end_s`. No fault of the others matters."""
    columns = {
        end: getattr(spec, end) or _time_columns(table, end) for end in ("arrival", "departure")
    }
    need = _need_columns(table, spec)
    # All rows show the order of day and month, also those of other charge points.
    dated = table.take(_filled(table, columns["arrival"]))
    spelt = read_dates(dated, columns["arrival"][0], spec.date_order, daily=True).spelt
    order = spec.date_order or {"day": "dmy", "mon": "mdy", "yea": "ymd"}.get(spelt[:3])
    table = table.where(spec.where or {})
    arrival_s = _instants_s(table, columns["arrival"], "arrival", spec.timezone or zone, order)
    table.refuse(np.isnan(arrival_s), columns["arrival"][0], "is no time of arrival")
    near = (arrival_s < end_s) & (arrival_s > first_s - _LONGEST_STAY_S)
    if not near.any():
        first, last = local_index(np.array([arrival_s.min(), arrival_s.max()], dtype=int), zone)
        raise CoverageError(
            f"{table.name} has sessions from {first:%Y-%m-%d} to {last:%Y-%m-%d}, "
            "and none near the run"
        )
    table, arrival_s = table.take(near), arrival_s[near]
    departure_s = _instants_s(
        table, columns["departure"], "departure", spec.timezone or zone, order
    )
    if columns["departure"][0] == columns["arrival"][0]:  # one date for both, even overnight
        departure_s += DAY_S * (departure_s < arrival_s)
    touches = (departure_s > first_s) | (arrival_s >= first_s)
    if not touches.any():
        return []
    table, blank = table.take(touches), np.full(touches.sum(), np.nan)
    values = [
        _energy_kwh(table, need["energy"], spec.unit) if need["energy"] else blank,
        *(
            _soc(table, header) if (header := need[key]) else blank
            for key in ("soc_arrival", "soc_departure")
        ),
    ]
    if need["soc_departure"] and not need["energy"]:  # an empty cell does not mean a full battery
        values[1] = np.where(np.isnan(values[2]), np.nan, values[1])
    sources = [f"{table.name}, row {row}" for row in table.rows]
    times_s = arrival_s[touches].astype(int).tolist(), departure_s[touches].tolist()
    return list(map(SessionRow, sources, *times_s, *(each.tolist() for each in values)))


def _says(header: str, *topics: str) -> bool:
    spaced = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=Wh)|_", " ", header
    ).lower()
    return all(re.search(rf"\b({_WORDS[topic]})\b", spaced) for topic in topics)


def _one(table: InputTable, key: str, *topics: str, kind: CellKind) -> str | None:
    """The column with these words. If none is of the right kind, reading it names the fault."""
    kinds = {
        header: its
        for header, its in zip(table.headers, table.kinds, strict=True)
        if _says(header, *topics)
        if key != "energy" or not re.search(_NOT_DELIVERED, header, re.IGNORECASE)
    }
    found = [header for header in kinds if kinds[header] == kind]
    if len(found) > 1:
        listed = " and ".join(f"'{header}'" for header in found[:4])
        raise InputError(f"in {table.name}, {listed} could each be the `{key}`; name the right one")
    return next(iter(found or (kinds if kind != CellKind.CLOCK else ())), None)


def _time_columns(table: InputTable, end: str) -> list[str]:
    """A column of times alone goes with the table's only column of dates."""
    if (header := _one(table, end, end, kind=CellKind.DATE)) is None:
        hint = suggest("", table.headers)
        raise InputError(f"{table.name} needs the key `{end}` to name its column; {hint}")
    kinds = dict(zip(table.headers, table.kinds, strict=True))
    dates = [name for name in kinds if kinds[name] == CellKind.DATE]
    return [*dates, header] if kinds[header] == CellKind.CLOCK and len(dates) == 1 else [header]


def _need_columns(table: InputTable, spec: SessionFileSpec) -> dict[str, str | None]:
    """Metered energy comes before charges, which many vehicles do not report."""
    named = {key: getattr(spec, key) for key in ("energy", "soc_arrival", "soc_departure")}
    if all(named.values()):
        raise InputError("name at most two of energy, soc_arrival and soc_departure")
    if not named["energy"] and not (named["soc_arrival"] and named["soc_departure"]):
        named["energy"] = _one(table, "energy", "energy", kind=CellKind.NUMBER)
    for end in () if named["energy"] else ("arrival", "departure"):
        key = f"soc_{end}"
        named[key] = named[key] or _one(table, key, "soc", end, kind=CellKind.NUMBER)
    if not (named["energy"] or named["soc_arrival"]):
        raise InputError(
            f"{table.name} needs the key `energy`, or `soc_arrival` and `soc_departure`, to name "
            f"its columns; {suggest('', table.headers)}"
        )
    return named


def _filled(table: InputTable, headers: list[str]) -> Bools:
    absent = [missing(table.cells(each), np.ones(len(table.rows), dtype=bool)) for each in headers]
    return np.asarray(~np.any(absent, axis=0))


def _instants_s(
    table: InputTable, headers: list[str], end: str, zone: str, order: str | None
) -> Floats:
    """Seconds since 1970, or NaN. Of a doubled hour, the first is taken."""
    instants_s, filled = np.full(len(table.rows), np.nan), _filled(table, headers)
    if not filled.any():
        return instants_s
    table = table.take(filled)
    clock = read_dates(table, headers[0], order, daily=True)
    if len(headers) > 1 or (clock.clock_s <= 0).all():
        header = headers[-1] if len(headers) > 1 else _one(table, end, end, kind=CellKind.CLOCK)
        if header is not None:
            clock = read_clock(table, header, clock.days)
    table.refuse(
        clock.clock_s == NONE,
        headers[0],
        f"has no time of day; give `{end}: [DATE COLUMN, TIME COLUMN]`",
    )
    for header in table.headers:
        if _says(header, end) and re.search("zone", header, re.IGNORECASE):
            clock = with_zone_column(
                replace(table, headers=["timezone"], columns=[table.cells(header)]), clock
            )
    clock = with_zone_column(table, clock)
    local = pd.to_datetime(clock.seconds, unit="s").tz_localize(
        zone_named_in(re.sub("^UTC", "UTC ", table.header(headers[0]))) or zone,
        ambiguous=np.ones(len(table.rows), dtype=bool),
        nonexistent="shift_forward",
    )
    instants_s[filled] = np.where(
        clock.offset_s == NONE, epoch_s(local), clock.seconds - clock.offset_s
    )
    return instants_s


def _energy_kwh(table: InputTable, name: str, unit: str | None) -> Floats:
    header = table.header(name)
    if unit is None and (stated := re.search(_UNIT, header, re.IGNORECASE)):
        unit = f"{stated[1] or stated[2] or ''}Wh"
    if unit is None:
        raise InputError(
            f"{table.name}, column '{header}' states no unit; give `unit: kWh` or `unit: Wh`"
        )
    return table.numbers(header, blank=np.nan) * units.conversion(unit, "power", "").factor


def _soc(table: InputTable, name: str) -> Floats:
    soc, header = table.numbers(name, blank=np.nan), table.header(name)
    has_sign = "%" in header or any("%" in cell for cell in table.text(name))
    return soc / 100 if has_sign or (soc > 1).any() else soc
