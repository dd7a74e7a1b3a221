"""The layout of `results.h5`, shared by its writer and its reader."""

from urllib.parse import unquote

FORMAT = "gridloom-results"
FORMAT_VERSION = 1
FINISHED_FILE = "results.h5"
UNFINISHED_FILE = "results.unfinished.h5"
GRID_ARRAYS = {"grid.vm_pu": "buses", "grid.loading_pct": "branches"}

_UNITS = {"kw": "kW", "kvar": "kvar", "kwh": "kWh", "pu": "pu", "pct": "%", "s": "s"}


def unit_of(name: str, currency: str) -> str:
    """Names carry their unit. Fractions and flags have the unit 1."""
    suffix = name.rpartition(".")[2].rpartition("_")[2]
    return {**_UNITS, "price": f"{currency}/kWh", "objective": currency}.get(suffix, "1")


def dataset_name(series: str) -> str:
    """A slash in a device's name must not open a group."""
    return series.replace("%", "%25").replace("/", "%2F")


def series_name(dataset: str) -> str:
    return unquote(dataset)
