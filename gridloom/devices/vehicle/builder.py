"""From a vehicle's keys to its model, with its sessions from lists, patterns and files."""

import math
import zlib
from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import pandas as pd

from gridloom.core.timegrid import DAY_S, TimeGrid, first_instant, local_index
from gridloom.devices.battery.ageing.builder import build_law
from gridloom.devices.battery.ageing.prices import wear_prices
from gridloom.devices.battery.model import Battery
from gridloom.devices.inverter import kvar_per_kw_at
from gridloom.devices.vehicle.files import SessionRow, read_sessions
from gridloom.devices.vehicle.model import Vehicle
from gridloom.devices.vehicle.sessions import Session, Timetable
from gridloom.devices.vehicle.spec import (
    MAX_DEVIATIONS,
    PatternSpec,
    SessionFileSpec,
    SessionSpec,
    VehicleSpec,
)
from gridloom.inputs.tables.table_files import read_table
from gridloom.scenario.context import Context
from gridloom.scenario.fields import clock_time, day_kinds

_MAX_NAMED_FAULTS = 10


def build(context: Context) -> Iterator[Vehicle]:
    for name, spec in context.specs("vehicles").items():
        place, law = ("vehicles", name), None
        with context.checking(*place, "ageing"):
            law = build_law(spec.ageing, spec.end_of_life_soh, context.sources)
        sessions, skipped = _sessions(context, name, spec)
        efficiencies = spec.charge_efficiency, spec.discharge_efficiency
        battery = Battery(
            name,
            spec.capacity_kwh or math.nan,
            max(spec.charge_kw, spec.discharge_kw),
            *efficiencies,
            *(spec.soc_min, spec.soc_max, spec.soc_max),
            ageing=law,
            max_charge_kw=spec.charge_kw,
            max_discharge_kw=spec.discharge_kw,
            **spec.model_dump(
                include={
                    "temperature_c",
                    "end_of_life_soh",
                    "replacement_cost_per_kwh",
                    "cost_per_kwh",
                }
            ),
        )
        prices = (
            wear_prices(battery, getattr(context.spec.controller, "wear_price", 0.0))
            if spec.discharge_kw
            else None
        )
        timetable = Timetable(sessions, context.time)
        yield Vehicle(
            name=name,
            bus=context.bus(place, spec.bus),
            max_kw=spec.charge_kw,
            due_kwh=context.nothing,
            steps_left=timetable.steps_left,
            kvar_per_kw=kvar_per_kw_at(spec.power_factor),
            lost_load_cost_per_kwh=spec.lost_load_cost_per_kwh,
            battery=battery,
            timetable=timetable,
            min_charge_kw=spec.min_charge_kw,
            discharge_kw=spec.discharge_kw,
            wear_cost_per_kwh=prices.mean_cost_per_kwh / spec.discharge_efficiency
            if prices
            else 0.0,
            charges_in_outage=spec.charges_in_outage,
            skipped_rows=skipped,
        ).with_timetable(timetable)


def _sessions(context: Context, name: str, spec: VehicleSpec) -> tuple[list[Session], list[str]]:
    """In order, with the faults of the rows that were skipped on request."""
    rows: list[tuple[SessionRow, int]] = []
    for at, item in enumerate(spec.sessions):
        with context.checking("vehicles", name, "sessions", at):
            rows += [(row, at) for row in _rows(context, name, spec, at, item)]
    sessions: list[Session] = []
    skipped, faults = [], 0
    # By departure, so that a session which was never closed is the fault, and not all within it.
    for row, at in sorted(rows, key=lambda pair: np.fmax(pair[0].arrival_s, pair[0].departure_s)):
        if not (
            cause := _fault(row, spec) or _overlap(row, sessions, context.time, spec.sessions[at])
        ):
            sessions.append(_session(row, spec))
        elif getattr(spec.sessions[at], "skip_faulty_rows", False):
            skipped.append(f"{row.source} {cause}")
        elif isinstance(spec.sessions[at], PatternSpec) and context.problems.has(
            ("vehicles", name, "sessions", at)
        ):
            continue  # its other days would say the same
        elif (faults := faults + 1) <= _MAX_NAMED_FAULTS:
            way_out = "; or set `skip_faulty_rows: true`" * isinstance(
                spec.sessions[at], SessionFileSpec
            )
            context.problems.add(
                ("vehicles", name, "sessions", at), f"{row.source} {cause}{way_out}"
            )
    if faults > _MAX_NAMED_FAULTS:
        context.problems.add(
            ("vehicles", name, "sessions"), f"has {faults:,} faulty sessions in all"
        )
    return sessions, skipped


def _rows(
    context: Context,
    name: str,
    spec: VehicleSpec,
    at: int,
    item: SessionSpec | PatternSpec | SessionFileSpec,
) -> list[SessionRow]:
    time, clock = context.time, context.spec.time
    first_s = (clock.past_grid() or time).start_s
    if isinstance(item, SessionFileSpec):
        table = read_table(context.sources.file(item.file), item.table_keys)
        return read_sessions(table, item, time.timezone, first_s, time.end_s)
    if isinstance(item, PatternSpec):
        seed = context.spec.seed, zlib.crc32(name.encode()), at
        return [
            row for row in _weekly(item, spec, time, first_s, seed) if row.departure_s > first_s
        ]
    arrival_s, departure_s = (
        int(clock.instant(each).timestamp()) for each in (item.arrival, item.departure)
    )
    return [SessionRow(f"session {at + 1}", arrival_s, departure_s, *_need(item))]


def _need(item: SessionSpec | PatternSpec) -> list[float]:
    stated = item.energy_kwh, item.soc_arrival, item.soc_departure
    return [math.nan if value is None else value for value in stated]


def _weekly(
    pattern: PatternSpec, spec: VehicleSpec, time: TimeGrid, first_s: int, seed: tuple[int, ...]
) -> Iterator[SessionRow]:
    """Each date has its own random numbers, so that another period leaves its session as it was."""
    first, last = local_index(np.array([first_s - DAY_S, time.end_s + DAY_S]), time.timezone).date
    weekdays, spread = day_kinds(list(pattern.days)), pattern.spread
    most_kwh = (spec.capacity_kwh or math.inf) * spec.soc_max / spec.charge_efficiency
    for day in pd.date_range(first, last):
        if day.dayofweek not in weekdays:
            continue
        random = np.random.default_rng([*seed, day.toordinal()])
        draws = random.standard_normal(4).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS).tolist()
        usual = day + timedelta(minutes=clock_time(pattern.arrival))
        walls = (
            usual + draws[0] * spread.arrival,
            usual + pattern.length + draws[1] * spread.departure,
        )
        arrival_s, departure_s = (
            int(first_instant(each.round("min"), time.timezone).timestamp()) for each in walls
        )
        energy_kwh, soc_arrival, soc_departure = _need(pattern)
        if spread.energy_kwh:
            energy_kwh = min(max(energy_kwh + draws[2] * spread.energy_kwh, 0.0), most_kwh)
        soc_arrival = min(max(soc_arrival + draws[3] * spread.soc_arrival, 0.0), 1.0)
        if arrival_s < min(departure_s, time.end_s):  # the clocks may skip all of it
            source = f"the pattern's session of {day:%Y-%m-%d}"
            yield SessionRow(source, arrival_s, departure_s, energy_kwh, soc_arrival, soc_departure)


def _fault(row: SessionRow, spec: VehicleSpec) -> str | None:
    _, arrival_s, departure_s, energy_kwh, soc_arrival, soc_departure = row
    if not departure_s > arrival_s:
        return "has no departure" if math.isnan(departure_s) else "does not depart after it arrives"
    if math.isnan(energy_kwh) and math.isnan(soc_arrival):
        return "lacks its energy, or one of its two charges"
    if energy_kwh < 0 or any(soc < 0 or soc > 1 for soc in (soc_arrival, soc_departure)):
        return "has a negative energy, or a charge outside 0 to 100 %"
    if spec.capacity_kwh is None:
        knows_soc = not (math.isnan(soc_arrival) and math.isnan(soc_departure))
        return "states a charge, which needs the vehicle's capacity_kwh" if knows_soc else None
    session = _session(row, spec)
    if session.soc_departure > spec.soc_max + 1e-9:
        return f"departs with {session.soc_departure:.3g}, above soc_max ({spec.soc_max:g})"
    if energy_kwh * spec.charge_efficiency > spec.capacity_kwh * session.soc_departure + 1e-9:
        return (
            f"takes {energy_kwh:g} kWh, more than capacity_kwh holds; raise that, or leave it out"
        )
    return None


def _overlap(row: SessionRow, earlier: list[Session], time: TimeGrid, item: object) -> str | None:
    if not earlier or row.arrival_s >= earlier[-1].departure_s:
        return None
    until = time.label_instant(earlier[-1].departure_s)[:16]
    hint = "; choose one charge point by `where`" * (getattr(item, "where", True) is None)
    return f"overlaps {earlier[-1].source}, which lasts until {until}{hint}"


def _session(row: SessionRow, spec: VehicleSpec) -> Session:
    """Unless it says otherwise, the vehicle leaves at `soc_max`."""
    source, arrival_s, departure_s, energy_kwh, soc_arrival, soc_departure = row
    if math.isnan(soc_departure):
        gained = energy_kwh * spec.charge_efficiency / (spec.capacity_kwh or math.nan)
        soc_departure = spec.soc_max if math.isnan(soc_arrival + gained) else soc_arrival + gained
    if math.isnan(energy_kwh):
        return Session(source, arrival_s, int(departure_s), soc_departure, soc_arrival)
    return Session(source, arrival_s, int(departure_s), soc_departure, energy_kwh=energy_kwh)
