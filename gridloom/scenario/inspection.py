"""How a file is understood, and the lines of a scenario that use it."""

import json
import re
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from gridloom.errors import InputError
from gridloom.inputs import gaps, matfile, pandapower_files, units
from gridloom.inputs.column import read_column, value_headers
from gridloom.inputs.files import InputFile
from gridloom.inputs.intervals import Intervals
from gridloom.inputs.providers import fixed_zone
from gridloom.inputs.stamps import Stamps
from gridloom.inputs.table import Table, stem
from gridloom.inputs.weather import IRRADIANCES, TypicalYear, WeatherFile
from gridloom.inputs.weather_layouts import read_any_table, read_weather
from gridloom.inputs.wide import VALUE
from gridloom.models.arrays import Floats
from gridloom.models.timegrid import HOUR_S, TimeGrid, local_index
from gridloom.scenario.document import Document, plain
from gridloom.scenario.fields import spell_duration
from gridloom.scenario.network import load_network
from gridloom.scenario.records import read_record, series_stamps
from gridloom.scenario.series import SeriesFile, StampedFile, TableFile
from gridloom.scenario.sources import Sources
from gridloom.scenario.surroundings import GridSpec
from gridloom.scenario.validation import Problems, validate

Facts = dict[str, Any]

_TYPICAL_YEAR = TimeGrid(1_672_531_200, HOUR_S, 8760, "UTC")  # 2023
_PRICE_WORDS = re.compile(r"pri[cjx]|preis|tarif|\brate|precio|prezz", re.IGNORECASE)
_PV_WORDS = re.compile(r"(?<![a-z])(pv|solar)(?![a-z])", re.IGNORECASE)


def inspect_file(name: str, keys: dict[str, Any]) -> Facts:
    """`keys` are those that a scenario would give beside the file's name."""
    keys = plain(keys)
    spec = _validated(name, keys)
    sources = Sources(Path.cwd(), _TYPICAL_YEAR, "EUR")
    if (
        pandapower_files.is_built_in_name(name)
        and not Path(name).exists()
        and name in pandapower_files.built_in_cases()
    ):
        return _network({"pandapower": name}, sources)
    file = sources.file(name)
    if key := _network_key(file):
        return _network({key: name if Path(name).suffix else f"./{name}"}, sources)
    table = read_any_table(file, spec.table_keys, spec.column)
    if table.find("from_bus"):
        stated = {key: keys[key] for key in TableFile.model_fields if key in keys}
        return _network({"lines": name, "voltage_kv": 1.0} | stated, sources, table)
    if spec.column is None and spec.where is None and _is_weather(table):
        stated = {key: keys[key] for key in StampedFile.model_fields if key in keys}
        return _weather(read_weather(table, spec.time_keys), spec, {"file": name} | stated)
    return _series(series_stamps(table, spec), spec, {"file": name} | keys)


def _validated(name: str, keys: dict[str, Any]) -> SeriesFile:
    """By the scenario's own checks, so that a fault reads the same."""
    given = {"loads": {"x": {"demand_kw": keys | {"file": name}}}}
    document = Document("--set", given | {"time": {"start": "2000-01-01", "days": 1}})
    problems = Problems(document)
    spec, _ = validate(document, problems)
    try:
        problems.raise_if_any()
    except InputError as error:
        raise InputError(
            *(text.replace(": loads.x.demand_kw.", " ") for text in error.problems)
        ) from None
    series = spec.loads["x"].demand_kw
    assert isinstance(series, SeriesFile)
    return series


def _network_key(file: InputFile) -> str | None:
    if file.is_workbook:
        return "pandapower" if pandapower_files.is_network_workbook(file) else None
    if file.is_parquet:
        return None
    if matfile.is_mat(file) or re.search(r"\w\.baseMVA\s*=", file.text[:100_000]):
        return "matpower"
    return "pandapower" if re.match(r'\s*\{\s*"_(module|class|object)"', file.text[:100]) else None


def _is_weather(table: Table) -> bool:
    names = "ghi ghi_w_m2 G(h) G(i) Gb(i) ALLSKY_SFC_SW_DWN shortwave_radiation wind_speed"
    return bool(
        table.find(*names.split(), "shortwave_radiation_instant", "wind_speed_m_s")
        or any(re.match(r"(ws|wind_?speed_)\d+m", header.casefold()) for header in table.headers)
    )


def _network(keys: dict[str, Any], sources: Sources, table: Table | None = None) -> Facts:
    network = load_network(GridSpec(**keys), sources)
    net = network.net
    names = dict(zip(network.supplied_buses, network.bus_names, strict=True))
    cut_off = net.bus[net.bus["in_service"]].drop(list(names))
    layouts = {"lines": "a table of lines", "pandapower": "pandapower", "matpower": "MATPOWER"}
    facts: Facts = {"kind": "network", "layout": layouts[next(iter(keys))]}
    lines = f"grid: {_flow(keys)}"
    if table is None:
        facts["voltages_kv"] = sorted(set(map(float, net.bus["vn_kv"])), reverse=True)
    else:
        facts |= _about(table)
        lines = f"grid: {_flow(keys | {'voltage_kv': 0.4})}  # put in the line-to-line voltage"
    return facts | {
        "buses": len(names),
        "branches": len(network.branch_names),
        "slack": [names[bus] for bus in network.active("ext_grid")["bus"]],
        "cut_off": [str(name or at) for at, name in cut_off["name"].items()],
        "demand_kw": network.own_demand_kw,
        "scenario": lines,
    }


def _about(table: Table) -> Facts:
    rows = {"header_row": table.header_row, "first_row": int(table.rows[0])}
    return {"format": table.source} | rows | {"last_row": int(table.rows[-1])}


def _zone(stamps: Stamps, spec: SeriesFile) -> tuple[str, str]:
    """The zone in which to show the stamps, and how it is known."""
    if stamps.zoned:
        offsets_s = np.unique(stamps.readings.offset_s)
        own = fixed_zone(int(offsets_s[0]) if len(offsets_s) == 1 else 0)
        return spec.timezone or own, "each stamp has its offset"
    if spec.timezone:
        return spec.timezone, "as given"
    if stamps.timezone:
        return stamps.timezone, "named by the file"
    return "UTC", "assumed: the file names none, so the scenario's zone applies"


def _timing(stamps: Stamps, spec: SeriesFile, intervals: Intervals) -> Facts:
    spelt = f" ({stamps.readings.spelt})" if stamps.readings.spelt else ""
    provider = f"{stamps.provider.name}: " if stamps.provider.name else ""
    lengths_s = intervals.ends_s - intervals.starts_s
    _, firsts = np.unique(lengths_s, return_index=True)
    missing = np.flatnonzero(intervals.ends_s[:-1] < intervals.starts_s[1:])
    return {
        "layout": f"{provider}{stamps.layout}{spelt}",
        **_about(stamps.table),
        "time_columns": list(stamps.headers),
        "stamps": "end" if stamps.at_end else "start",
        **dict(zip(("timezone", "timezone_source"), _zone(stamps, spec), strict=True)),
        "start": intervals.label(intervals.starts_s[0]),
        "end": intervals.label(intervals.ends_s[-1]),
        "steps": [_span(lengths_s[at]) for at in sorted(firsts)[:6] if lengths_s[at]],
        "gap_count": len(missing),
        "gaps": [
            {
                "row": int(stamps.table.rows[intervals.order[at + 1]]),
                "start": intervals.label(intervals.ends_s[at]),
                "end": intervals.label(intervals.starts_s[at + 1]),
            }
            for at in missing[:10]
        ],
    }


def _series(stamps: Stamps, spec: SeriesFile, keys: dict[str, Any]) -> Facts:
    headers: list[str | None] = [*value_headers(stamps)] if spec.column is None else []
    zone = _zone(stamps, spec)[0]
    columns, problems, usable = [], [], None
    for header in headers or [spec.column]:
        try:
            facts, intervals = _column(stamps, spec.model_copy(update={"column": header}), zone)
        except InputError as error:
            problems.append(str(error))
            continue
        columns.append(facts)
        if facts["count"] and (usable is None or _promise(facts) > _promise(usable[0])):
            usable = facts, intervals
    if usable is None or (problems and not _promise(usable[0])[0]):
        raise InputError(*list(dict.fromkeys(problems))[:5] or [f"{spec.file} holds no values"])

    column, intervals = usable
    if VALUE not in stamps.table.cell_headers:
        header, short = column["name"], stem(column["name"])
        unique = sum(stem(other) == short for other in stamps.table.headers) == 1
        keys = {"file": spec.file, "column": None} | keys | {"column": short if unique else header}
    series = _flow(keys)
    lines = {
        "price": f"tariff:\n  import_price: {series}",
        "emissions": f"tariff:\n  import_co2_kg_per_kwh: {series}",
        "reactive power": f"loads:\n  site:\n    demand_kw: 0\n    demand_kvar: {series}",
    }.get(column["quantity"], f"loads:\n  site:\n    demand_kw: {series}")
    if column["quantity"] == "power" and _PV_WORDS.search(column["name"]) and column["min"] >= 0:
        lines = f"pv:\n  roof:\n    available_kw: {series}"
    if (
        column["quantity"] == "price"
        and (currency := _currency(column["unit"], column["name"])) != "EUR"
    ):
        lines = f"currency: {currency}\n{lines}"
    if column["unit"] is None:
        lines += "\n# The file states no unit: add `unit` unless the one assumed above is right"
    timing = _timing(stamps, spec, intervals)
    if (timing["gap_count"] or column["missing"]) and spec.fill is None:
        lines += "\n# Values are missing: run a period without them, or add fill: linear"
        holes = np.flatnonzero(intervals.ends_s[:-1] < intervals.starts_s[1:])
        if any(gaps.is_like_a_clock_change(intervals, at) for at in holes[:100]):
            lines += "\n# A gap looks like a clock change: first give the `timezone` of the stamps"
    scenario = f"{_time_line(intervals, spec, stamps)}\n{lines}"
    return {
        "kind": "series",
        **timing,
        "columns": columns,
        "problems": problems,
        "scenario": scenario,
    }


def _promise(column: Facts) -> tuple[bool, bool]:
    """A column that never changes is more likely a meter's number than its readings."""
    return column["min"] != column["max"], bool(column["unit"])


def _currency(unit: str | None, header: str) -> str:
    subunit = (unit or "").partition("/")[0].strip().casefold()
    if subunit in units.SUBUNIT_OF:
        return units.SUBUNIT_OF[subunit][0]
    match = re.match(r"([A-Za-z]{3}) ?/", unit or "")
    return (
        match[1].upper()
        if match and match[1].upper() == match[1]
        else units.currency_in(header) or "EUR"
    )


def _column(stamps: Stamps, spec: SeriesFile, zone: str) -> tuple[Facts, Intervals]:
    text = read_column(stamps, spec.column).unit_text
    stated = units.stated_in(f"({spec.unit})" if spec.unit else text)
    quantity: units.Quantity = stated[0] if stated else "power"
    priced = units.unit_in_header(text, "price") or (not stated and _PRICE_WORDS.search(text))
    if priced and not spec.unit:
        quantity = "price"
    texts = [text, *(spec.where or {}).values()]
    unit = spec.unit or next(
        filter(None, (units.unit_in_header(each, quantity) for each in texts)), None
    )
    record = read_record(stamps, spec, quantity, _currency(unit, text))
    intervals = record.intervals(zone)
    values = record.values[intervals.order]
    hours = (intervals.ends_s - intervals.starts_s) / HOUR_S
    known = ~np.isnan(values)
    missing = int((~known).sum())
    values, hours = values[known], hours[known]
    if record.cumulative:
        whole = gaps.between(intervals, intervals.starts_s[0], intervals.ends_s[-1], "linear")
        hours = np.diff(whole.edges_s) / HOUR_S
        values = replace(record, fill="linear").rates(whole, [])
    elif record.per_interval:
        values = values / hours
    facts: Facts = {"name": record.header, "quantity": quantity, "unit": unit}
    facts |= {"cumulative": record.cumulative, "count": len(values), "missing": missing}
    if len(values):
        facts |= _figures(values, hours)
        if quantity == "power":
            facts["total_kwh"] = float(values @ hours)
    return facts, intervals


def _figures(values: Floats, hours: Floats) -> Facts:
    mean = float(np.average(values, weights=hours))
    return {"min": float(values.min()), "mean": mean, "max": float(values.max())}


def _weather(file: WeatherFile, spec: SeriesFile, keys: dict[str, Any]) -> Facts:
    if isinstance(file.times, TypicalYear):
        intervals = file.times.in_a_year(file.table)
        facts: Facts = _about(file.table) | {"timezone": intervals.timezone, "steps": ["1h"]}
        facts["timezone_source"] = "named by the file, which repeats in any year"
    else:
        intervals = file.intervals(_zone(file.times, spec)[0], _TYPICAL_YEAR)
        facts = _timing(file.times, spec, intervals)
    hours = (intervals.ends_s - intervals.starts_s) / HOUR_S
    columns, sound = [], np.ones(len(hours), dtype=bool)
    for variable, header in file.headers.items():
        values = file.by_row(variable, intervals)[0][intervals.order]
        known = ~np.isnan(values)
        sound &= known | ~known.any()
        column: Facts = {"name": header, "quantity": variable, "unit": file.units.get(header)}
        column |= {"count": int(known.sum()), "missing": int((~known).sum())}
        if known.any():
            column |= _figures(values[known], hours[known])
            if variable in IRRADIANCES:
                column["total_kwh_m2"] = float(values[known] @ hours[known] / 1000)
        columns.append(column)

    # The period to offer is the first in which nothing is missing.
    first = int(np.argmax(sound))
    part = slice(first, first + int(np.argmin(np.append(sound[first:], False))) or None)
    whole = replace(intervals, starts_s=intervals.starts_s[part], ends_s=intervals.ends_s[part])
    lines = [
        _time_line(whole, spec, None if isinstance(file.times, TypicalYear) else file.times),
        f"weather: {_flow(keys)}",
    ]
    if file.location is None:
        lines.append("site: {latitude: 0, longitude: 0}  # put in the site's")
    else:
        facts["site"] = file.location._asdict()
    if file.plane is not None:
        facts["plane"] = file.plane._asdict()
        lines.append("pv:\n  roof: {peak_kw: 10}")
    elif "ghi" in file.headers:
        lines.append("pv:\n  roof: {peak_kw: 10, tilt_deg: 30}")
    elif "wind_speed" in file.headers:
        lines.append("wind:\n  mast: {rotor_radius_m: 10, rated_kw: 100}")
    if file.wind_height_m is not None:
        facts["wind_height_m"] = file.wind_height_m
    facts |= {"layout": file.layout, "columns": columns, "scenario": "\n".join(lines)}
    return {"kind": "weather", "layout": None} | facts


def _time_line(intervals: Intervals, spec: SeriesFile, stamps: Stamps | None) -> str:
    """The longest run that the file covers, at its finest step."""
    first_s, last_s = int(intervals.starts_s[0]), int(intervals.ends_s[-1])
    lengths_s = intervals.ends_s - intervals.starts_s
    step_s = int(np.gcd.reduce([*np.unique(lengths_s), HOUR_S]))
    if step_s < 60 and len(np.unique(lengths_s)) > 1 and last_s - first_s > HOUR_S:
        step_s = 900  # for a logger that keeps no beat
        first_s, last_s = -(-first_s // step_s) * step_s, last_s // step_s * step_s
    zone = intervals.timezone
    if match := re.fullmatch(r"UTC([+-])(\d\d):(\d\d)", zone):  # a scenario names IANA zones
        opposite = "-" if match[1] == "+" else "+"
        zone = f"Etc/GMT{opposite}{int(match[2])}" if match[3] == "00" else "UTC"
    start, end = local_index(np.array([first_s, last_s]), zone).tz_localize(None)
    first, last = (str(at).removesuffix(":00").removesuffix(" 00:00") for at in (start, end))
    line = f"time: {{start: {first}, end: {last}, step: {_span(step_s)}, timezone: {zone}}}"
    # An offset places the stamps, but says nothing of the clock that tariffs and days follow.
    known = stamps is None or spec.timezone or (stamps.timezone and not stamps.zoned)
    return line if known else f"{line}  # put in the site's zone"


def _span(seconds: int) -> str:
    return spell_duration(timedelta(seconds=int(seconds)))


def _flow(value: Any) -> str:
    """YAML on one line, with quotes around any text that could be taken for something else."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str) and re.fullmatch(
        r"(?!(true|false|null)$)[^\W\d][\w./-]*", value, re.I
    ):
        return value
    return json.dumps(value, ensure_ascii=False)
