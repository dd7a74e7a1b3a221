"""Networks from a table of lines or from pandapower's JSON."""

import json
import logging
import math
from typing import Any

import numpy as np

from gridloom.errors import InputError, nearest, suggest
from gridloom.inputs.files import InputFile
from gridloom.inputs.table import Table, read_table
from gridloom.models.arrays import Floats
from gridloom.models.network import Network, PandapowerNet, label

_REQUIRED_COLUMNS = ("from_bus", "to_bus", "r_ohm", "x_ohm")
_OPTIONAL_COLUMNS = ("to_bus_p_kw", "to_bus_q_kvar", "max_i_a")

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


def read_lines(file: InputFile, voltage_kv: float) -> PandapowerNet:
    """Buses are named as in the table, and the first `from_bus` is the slack."""
    import pandapower as pp

    table = read_table(file)
    _refuse_misspelt_columns(table)
    ends = [_bus_names(table, "from_bus"), _bus_names(table, "to_bus")]
    table.refuse(np.array(ends[0]) == np.array(ends[1]), "to_bus", "is also the line's from_bus")
    r_ohm, x_ohm = table.numbers("r_ohm"), table.numbers("x_ohm")
    table.refuse(r_ohm < 0, "r_ohm", "is negative")
    table.refuse((r_ohm == 0) & (x_ohm == 0), "x_ohm", "leaves the line without impedance")

    def optional(name: str, default: float) -> Floats:
        return (
            table.numbers(name, blank=default) if table.find(name) else np.full(len(r_ohm), default)
        )

    max_i_a = optional("max_i_a", math.inf)
    table.refuse(max_i_a <= 0, "max_i_a", "is not positive; leave it empty for no limit")
    p_kw, q_kvar = optional("to_bus_p_kw", 0.0), optional("to_bus_q_kvar", 0.0)

    names = list(dict.fromkeys(name for pair in zip(*ends, strict=True) for name in pair))
    net = pp.create_empty_network()
    index_of = dict(
        zip(names, pp.create_buses(net, len(names), voltage_kv, name=names), strict=True)
    )
    from_buses, to_buses = (np.array([index_of[name] for name in end]) for end in ends)
    pp.create_ext_grid(net, from_buses[0])
    pp.create_lines_from_parameters(
        net,
        from_buses,
        to_buses,
        length_km=1.0,
        r_ohm_per_km=r_ohm,
        x_ohm_per_km=x_ohm,
        c_nf_per_km=0.0,
        max_i_ka=max_i_a / 1000,
        name=[f"{start}-{end}" for start, end in zip(*ends, strict=True)],
    )
    loaded = (p_kw != 0) | (q_kvar != 0)
    if loaded.any():
        pp.create_loads(net, to_buses[loaded], p_kw[loaded] / 1000, q_kvar[loaded] / 1000)
    cut_off = ~np.isin(to_buses, supplied_buses(net))
    table.refuse(cut_off, "to_bus", f"has no path to the slack, bus {names[0]}")
    return net


def _refuse_misspelt_columns(table: Table) -> None:
    # Other columns may stay, but a misspelt optional one would silently drop loads or limits.
    absent = [name for name in _OPTIONAL_COLUMNS if not table.find(name)]
    known = {table.find(name) for name in _REQUIRED_COLUMNS + _OPTIONAL_COLUMNS}
    for header in table.headers:
        if header not in known and (match := nearest(header, absent)):
            raise InputError(f"{table.name} has a column '{header}'; did you mean '{match}'?")


def _bus_names(table: Table, column: str) -> list[str]:
    names = table.text(column)
    table.refuse(np.array([not name for name in names]), column, "is not a bus")
    return [name[:-2] if name.endswith(".0") and name[:-2].isdecimal() else name for name in names]


def read_pandapower(file: InputFile) -> PandapowerNet:
    import pandapower as pp

    try:
        document = json.loads(file.text)
        tables = document["_object"] if document["_class"] == "pandapowerNet" else {}
        if "bus" not in tables:
            raise KeyError("bus")
        for name in list(tables):
            if name in _TABLES_WITHOUT_EFFECT or name.endswith(("_geodata", "_spline")):
                del tables[name]
        _refuse_code(document, file.name)
    except json.JSONDecodeError as error:
        raise InputError(f"{file.name}, line {error.lineno}: not JSON ({error.msg})") from None
    except (KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{file.name} is not a network saved by pandapower's to_json") from None

    logging.disable(logging.WARNING)  # its notes on converting older formats
    try:
        net = pp.from_json_string(json.dumps(document), convert=True)
    except Exception as error:  # pandapower raises anything on a damaged table
        raise InputError(f"{file.name} cannot be loaded by pandapower: {error}") from None
    finally:
        logging.disable(logging.NOTSET)
    _refuse_unsolvable(net, file.name)
    return net


def _refuse_code(node: Any, name: str) -> None:
    if isinstance(node, list):
        for item in node:
            _refuse_code(item, name)
    elif isinstance(node, dict):
        if "_module" in node:
            if node.get("_class") not in _PLAIN_CLASSES.get(node["_module"], ()):
                named = f"{node['_module']}.{node.get('_class')}"
                raise InputError(f"{name} names the Python object {named}; only data are loaded")
            if node["_class"] in ("DataFrame", "Series", "pandapowerNet"):
                inner = node["_object"]
                if isinstance(inner, str):
                    _refuse_code(json.loads(inner), name)
        _refuse_code(list(node.values()), name)


def _refuse_unsolvable(net: PandapowerNet, name: str) -> None:
    from gridloom.models.runpp import solve_unloaded

    try:
        if not net.ext_grid["in_service"].any() or (net.gen["slack"] & net.gen["in_service"]).any():
            raise InputError(
                f"{name} needs an ext_grid in service, and no other slack: it is the meter"
            )
        supplied = supplied_buses(net)
        for table in ("load", "sgen", "gen", "storage"):
            rows = net[table][net[table]["in_service"]]
            live = net.bus.loc[rows["bus"], "in_service"].to_numpy()
            for index, bus in rows.loc[live & ~rows["bus"].isin(supplied), "bus"].items():
                raise InputError(
                    f"{name}: {table} {index} is on bus {label(net.bus.at[bus, 'name'], bus)}, "
                    "which has no path to the slack"
                )
            powers = rows[["p_mw", "scaling"] + ["q_mvar"] * (table != "gen")].astype(float)
            for index in rows.index[~np.isfinite(powers).all(axis=1)]:
                raise InputError(f"{name}: the power of {table} {index} is not a finite number")
        solve_unloaded(
            net
        )  # divergence is a result of the run, but a malformed element raises here
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} cannot be solved by pandapower: {error!r}") from None


def supplied_buses(net: PandapowerNet) -> tuple[int, ...]:
    from pandapower.topology import unsupplied_buses

    cut_off = unsupplied_buses(net)
    return tuple(int(bus) for bus in net.bus.index[net.bus["in_service"]] if bus not in cut_off)


def find_bus(network: Network, bus: int | str, by_index: bool) -> int:
    """The index of the bus that a device names. With `by_index`, a number is an index."""
    buses = network.net.bus
    if by_index and isinstance(bus, int):
        found = [bus] if bus in buses.index else []
    else:
        found = list(buses.index[buses["name"].astype(str) == str(bus)])
    if not found:
        numbered = by_index and isinstance(bus, int)
        choices = list(map(str, network.supplied_buses)) if numbered else network.bus_names
        hint = suggest("" if isinstance(bus, int) else bus, choices)
        raise InputError(f"the network has no bus {bus!r}; {hint}")
    if len(found) > 1:
        raise InputError(f"{len(found)} buses are named {bus!r}; give the index instead")
    if found[0] not in network.supplied_buses:
        raise InputError(f"bus {bus!r} is out of service or has no path to the slack")
    return int(found[0])
