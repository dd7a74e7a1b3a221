"""pandapower's JSON and Excel files, and the networks that it ships."""

import inspect
import json
import random
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from gridloom.errors import InputError, suggest
from gridloom.inputs.files import InputFile, shown
from gridloom.inputs.networks.checks import converting, refuse_buses, refuse_unsolvable
from gridloom.inputs.tables.workbook import open_workbook, rows_of
from gridloom.network.model import PandapowerNet

# pandapower's loader imports and calls whatever a file names, so only plain data may reach it.
_PLAIN_CLASSES = {
    "pandapower.auxiliary": {"pandapowerNet"},
    "pandas": {"DataFrame", "Series"},
    "pandas.core.frame": {"DataFrame"},
    "pandas.core.series": {"Series"},
    "numpy": {"array", "bool", "bool_", "int32", "int64", "uint32", "float32", "float64"},
    "builtins": {"tuple", "set", "frozenset", "complex"},
}
_TABLES_WITHOUT_EFFECT = ("controller", "characteristic", "output_writer", "protection")
# It passes any other key of an object on as an argument.
_PLAIN_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex"}
_PLAIN_KEYS |= {"is_multicolumn", "index_name", "index_names", "column_name", "column_names"}
_OBJECT_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")


def read_pandapower(file: InputFile) -> PandapowerNet:
    net = _from_excel(file) if file.is_workbook else _from_json(file)
    refuse_unsolvable(net, file.name)
    return net


def is_built_in_name(name: str) -> bool:
    """A file's name has a folder or a suffix."""
    return name.isidentifier()


def built_in(name: str) -> PandapowerNet:
    cases = built_in_cases()
    if name not in cases:
        hint = suggest(
            name, [case for case in cases if all(word in case for word in name.split("_"))] or cases
        )
        raise InputError(f"pandapower has no network '{name}' (for a file, write ./{name}); {hint}")
    state = random.getstate()
    random.seed(0)  # the Kerber networks draw their cables at random
    try:
        with converting(f"pandapower cannot build {name}"):
            net = cases[name]()
    finally:
        random.setstate(state)
    refuse_unsolvable(net, name)
    return net


def built_in_cases() -> dict[str, Callable[[], PandapowerNet]]:
    """The functions of `pandapower.networks` that build a network without arguments."""
    from pandapower import networks

    return {
        name: function
        for name, function in inspect.getmembers(networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith(("_", "get_"))
        and all(
            argument.default is not argument.empty or argument.kind is argument.VAR_KEYWORD
            for argument in inspect.signature(function).parameters.values()
        )
    }


def _without_effect(table: str) -> bool:
    return table in _TABLES_WITHOUT_EFFECT or table.endswith(("_geodata", "_spline"))


def _from_json(file: InputFile) -> PandapowerNet:
    import pandapower as pp

    text = file.text
    try:
        document = json.loads(text)
        tables = document["_object"] if document["_class"] == "pandapowerNet" else {}
        if isinstance(tables, str):  # as older versions wrote it
            tables = document["_object"] = json.loads(tables)
        refuse_buses(len(json.loads(tables["bus"]["_object"]).get("index", ())), file.name)
        for name in list(filter(_without_effect, tables)):
            del tables[name]
        _refuse_code(document, file.name)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}" if error.doc is text else "in one of its tables"
        raise InputError(f"{file.name}, {place}: not JSON ({error.msg})") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(f"{file.name} is not a network saved by pandapower's to_json") from None
    with converting(f"{file.name} cannot be loaded by pandapower"):
        return pp.from_json_string(json.dumps(document), convert=True)


def _refuse_code(node: Any, name: str) -> None:
    if isinstance(node, list):
        for item in node:
            _refuse_code(item, name)
    elif isinstance(node, dict):
        # pandas has its own JSON parser, which must not find keys that Python's did not.
        if any(re.search("[\0\ud800-\udfff]", key) for key in node):
            raise ValueError
        if "_module" in node:
            named = shown(f"{node['_module']}.{node.get('_class')}")
            if node.get("_class") not in _PLAIN_CLASSES.get(node["_module"], ()):
                raise InputError(f"{name} names the Python object {named}; only data are loaded")
            for key in node.keys() - _PLAIN_KEYS:
                raise InputError(f"{name} passes '{shown(key)}' to {named}; only data are loaded")
            if node["_class"] in ("DataFrame", "Series", "pandapowerNet"):
                inner = node["_object"]
                if isinstance(inner, str):
                    _refuse_code(json.loads(inner), name)
        _refuse_code(list(node.values()), name)


def is_network_workbook(file: InputFile) -> bool:
    with open_workbook(file) as book:
        return {"bus", "parameters"} <= set(book.sheetnames)


def _from_excel(file: InputFile) -> PandapowerNet:
    import pandapower as pp
    from pandapower.io_utils import from_dict_of_dfs

    if not is_network_workbook(file):
        raise InputError(
            f"{file.name} is not a network saved by pandapower's to_excel; "
            "for a table of lines, use `lines`"
        )
    with open_workbook(file) as book:
        wanted = [name for name in book.sheetnames if not _without_effect(name)]
        for name in wanted:
            for count, _ in enumerate(rows_of(book[name], file.name)):
                refuse_buses(count * (name == "bus"), file.name)
        sheets = pd.read_excel(book, sheet_name=wanted, index_col=0, engine="openpyxl")
    # pandapower would build the Python objects that these columns name.
    tables = {
        name: sheet.drop(columns=list(_OBJECT_COLUMNS), errors="ignore")
        for name, sheet in sheets.items()
    }
    with converting(f"{file.name} cannot be loaded by pandapower"):
        net = from_dict_of_dfs(tables)
        for name in ("bus", "line"):
            net[name]["geo"] = (
                sheets[name].get("geo", pd.Series()).map(_geometry) if name in sheets else None
            )
        pp.convert_format(net)
    return net


def _geometry(cell: Any) -> str | None:
    """GeoJSON as text, which pandapower's writer has wrapped in JSON once more."""
    geometry = json.loads(cell) if isinstance(cell, str) else None
    return geometry if isinstance(geometry, str) else None
