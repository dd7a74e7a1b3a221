"""The layout of `results.h5`, shared by its writer and its reader."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from gridloom.errors import InputError

FORMAT = "gridloom-results"
FORMAT_VERSION = 1
FINISHED_FILE = "results.h5"
UNFINISHED_FILE = "results.unfinished.h5"
CHECKPOINT_FILE = "results.checkpoint"
REPORT_FILE = "report.html"
PARTS_FOLDER = "results.parts"
RUN_FILES = (FINISHED_FILE, UNFINISHED_FILE, CHECKPOINT_FILE)
GRID_ARRAYS = {"grid.vm_pu": "buses", "grid.loading_pct": "branches"}

_UNITS = {
    "kw": "kW",
    "kvar": "kvar",
    "kwh": "kWh",
    "pu": "pu",
    "pct": "%",
    "s": "s",
    "l": "l",
    "c": "°C",
}


def unit_of(name: str, currency: str) -> str:
    """Names carry their unit. Fractions and flags have the unit 1."""
    suffix = name.rpartition(".")[2].rpartition("_")[2]
    return {**_UNITS, "price": f"{currency}/kWh", "objective": currency}.get(suffix, "1")


def is_by_module(name: str) -> bool:
    return name.rpartition(".")[2].startswith("module_")


def dataset_name(series: str) -> str:
    """A slash in a device's name must not open a group."""
    return series.replace("%", "%25").replace("/", "%2F")


def series_name(dataset: str) -> str:
    return unquote(dataset)


def refuse_newer(path: Path, version: object, newest: int) -> None:
    if not isinstance(version, int | np.integer) or version > newest:
        raise InputError(
            f"{path} has format version {version}, and this Gridloom reads up to {newest}; "
            "upgrade Gridloom"
        )


def rows_of(table: Mapping[str, np.ndarray]) -> int:
    return len(next(iter(table.values()), ()))


def joined(tables: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """A run that an older version began may gain or lose a column, which is then blank."""
    columns = {name: values for table in tables for name, values in table.items()}
    return {
        name: np.concatenate(
            [table[name] if name in table else blank(rows_of(table), like) for table in tables]
        )
        for name, like in columns.items()
    }


def blank(rows: int, like: np.ndarray) -> np.ndarray:
    return np.full((rows, *like.shape[1:]), np.nan if like.dtype.kind == "f" else 0, like.dtype)
