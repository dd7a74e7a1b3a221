"""The tables that `gridloom export` offers for a run or a study, and where they go."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from gridloom.errors import InputError, suggest
from gridloom.outputs.book import books
from gridloom.outputs.contents import naming_damage, read_study
from gridloom.outputs.export import FORMATS, write_table, write_workbook
from gridloom.outputs.results import Results
from gridloom.outputs.storage.layout import RUN_FILES
from gridloom.studies import BY_FILE

Tables = dict[str, Callable[[], pd.DataFrame]]
"""Each is read only if it is wanted. The main one comes first."""

_ONLY_BY_NAME = ("bus_vm_pu", "branch_loading_pct")  # they can be many times the size of the rest


def export(source: Path, output: Path | None, kind: str | None, names: Sequence[str]) -> list[Path]:
    """Write a result's tables to one file, or to a folder if `output` has no suffix."""
    to_file = output is not None and bool(output.suffix) and not output.is_dir()
    if output is not None and to_file:
        kind = _format_of(output, kind)
    kind = kind or "csv"
    if kind not in FORMATS:
        raise InputError(f"--format {kind}: {suggest(kind, FORMATS)}")
    one_table = to_file and kind != "xlsx"
    if one_table and len(set(names)) > 1:
        raise InputError(f"{output} holds one table; for several, give a folder or an .xlsx file")
    with naming_damage(source):
        frames = _chosen(_tables_of(source), names, one_table)
    target = output or source.with_name("export")
    if kind == "xlsx":
        path = target if to_file else target / f"{source.stem}.xlsx"
        write_workbook(frames, path)
        return [path]
    paths = [target if to_file else target / f"{name}.{kind}" for name in frames]
    for frame, path in zip(frames.values(), paths, strict=True):
        write_table(frame, path)
    return paths


def _format_of(file: Path, asked: str | None) -> str:
    kind = file.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"{file}: end the name in .csv, .parquet or .xlsx, or give a folder")
    if asked not in (None, kind):
        raise InputError(f"--format {asked} contradicts the name {file}")
    return kind


def _chosen(tables: Tables, names: Sequence[str], one_table: bool) -> dict[str, pd.DataFrame]:
    for name in names:
        if name not in tables:
            raise InputError(f"--table {name}: there is no such table; {suggest(name, tables)}")
    main = next(iter(tables))
    if names or one_table:
        return {name: tables[name]() for name in names or [main]}
    frames = {name: read() for name, read in tables.items() if name not in _ONLY_BY_NAME}
    return {name: frame for name, frame in frames.items() if name == main or len(frame)}


def _tables_of(source: Path) -> Tables:
    if source.name in RUN_FILES:
        return _run_tables(Results(source))
    return BY_FILE[source.name].module("tables").tables(read_study(source))


def _run_tables(results: Results) -> Tables:
    summary = results.summary
    tables: Tables = {
        "series": lambda: results.series,
        "summary": lambda: pd.DataFrame([flat_row(summary)]),
        "months": lambda: pd.DataFrame(
            [{"month": month} | flat_row(bill) for month, bill in summary["months"].items()]
        ),
        **{
            name: partial(pd.DataFrame, list(map(flat_row, rows)))
            for name, rows in _of_kinds(summary).items()
        },
        "plans": lambda: results.plans,
        "forecast_errors": lambda: results.forecast_errors,
    }
    for name in ("events", "expectations"):
        if name in summary:
            tables[name] = partial(pd.DataFrame, summary[name])
    if "grid" in results.scenario:
        tables["bus_vm_pu"] = lambda: results.bus_vm_pu
        tables["branch_loading_pct"] = lambda: results.branch_loading_pct
    return tables


def run_row(head: Mapping[str, Any], summary: Mapping[str, Any], **tail: Any) -> dict[str, Any]:
    """A run's numbers, then its texts. A key of `head`, such as `controller`, hides its own."""
    figures = sorted(flat_row(summary).items(), key=lambda item: type(item[1]) not in (int, float))
    return {**head, **dict(figures), **head, **tail}


def flat_row(record: Mapping[str, Any]) -> dict[str, Any]:
    """One row, with dotted names for what is nested."""
    row: dict[str, Any] = {}
    own_tables = {
        "events",
        "expectations",
        "months",
        *(_of_kinds(record) if "batteries" in record else ()),
    }
    for key, value in record.items():
        if key in own_tables and isinstance(value, dict | list):
            continue
        if key == "local_control":
            row |= flat_row({f"{key}.{kind}": each for kind, each in value.items()})
        elif not isinstance(value, dict):
            row[key] = value
        else:
            row |= {f"{key}.{inner}": each for inner, each in value.items()}
    return row


def _of_kinds(summary: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    return {name: rows for book in books().values() for name, rows in book.tables(summary).items()}
