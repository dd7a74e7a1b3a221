"""A network from a table of lines."""

import math
import re
import unicodedata

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.errors import InputError, nearest
from gridloom.inputs.networks.checks import empty_network, refuse_buses
from gridloom.inputs.tables.table import GARBLED, InputTable
from gridloom.network.model import PandapowerNet, supplied_buses

_REQUIRED_COLUMNS = ("from_bus", "to_bus", "r_ohm", "x_ohm")
_OPTIONAL_COLUMNS = ("to_bus_p_kw", "to_bus_q_kvar", "max_i_a")
_LARGEST = 1e12


def read_lines(table: InputTable, voltage_kv: float) -> PandapowerNet:
    """Buses are named as in the table, and the first `from_bus` is the slack."""
    import pandapower as pp

    refuse_buses(len(table.rows) // 2, table.name)
    _refuse_misspelt_columns(table)
    ends = [_bus_names(table, "from_bus"), _bus_names(table, "to_bus")]
    table.refuse(np.array(ends[0]) == np.array(ends[1]), "to_bus", "is also the line's from_bus")
    r_ohm, x_ohm = _numbers(table, "r_ohm"), _numbers(table, "x_ohm")
    table.refuse(r_ohm < 0, "r_ohm", "is negative")
    table.refuse((r_ohm == 0) & (x_ohm == 0), "x_ohm", "leaves the line without impedance")

    def optional(name: str, default: float) -> Floats:
        return _numbers(table, name, default) if table.find(name) else np.full(len(r_ohm), default)

    max_i_a = optional("max_i_a", math.inf)
    table.refuse(max_i_a <= 0, "max_i_a", "is not positive; leave it empty for no limit")
    p_kw, q_kvar = optional("to_bus_p_kw", 0.0), optional("to_bus_q_kvar", 0.0)

    names = list(dict.fromkeys(name for pair in zip(*ends, strict=True) for name in pair))
    refuse_buses(len(names), table.name)
    net = empty_network()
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


def _numbers(table: InputTable, name: str, blank: float | None = None) -> Floats:
    header, unit = table.header(name), name.rpartition("_")[2]
    stated = re.search(r"[(\[](.+)[)\]]", header)
    if stated and stated[1].casefold().removesuffix("s").replace("ω", "ohm") != unit:
        raise InputError(f"{table.name}, column '{header}': convert the values to {unit}")
    values = table.numbers(name, blank)
    table.refuse(np.isfinite(values) & (np.abs(values) > _LARGEST), name, "is too large")
    if blank is not None:  # a spreadsheet's error is no way to say "none"
        failed = np.isin(np.strings.lower(table.cells(name)).tolist(), ("#n/a", "#nv", "?"))
        table.refuse(failed, name, "is not a finite number; leave it empty for none")
    return values


def _refuse_misspelt_columns(table: InputTable) -> None:
    # Other columns may stay, but a misspelt optional one would silently drop loads or limits.
    absent = [name for name in _OPTIONAL_COLUMNS if not table.find(name)]
    known = {table.find(name) for name in _REQUIRED_COLUMNS + _OPTIONAL_COLUMNS}
    for header in table.headers:
        if header not in known and (match := nearest(header, absent)):
            raise InputError(f"{table.name} has a column '{header}'; did you mean '{match}'?")


def _bus_names(table: InputTable, column: str) -> list[str]:
    names = table.text(column)
    table.refuse(np.array([not name for name in names]), column, "is not a bus")
    if table.garbled:
        foreign = np.array([not name.isascii() for name in names])
        table.refuse(foreign, column, f"is not in a Western code page; {GARBLED}", others=False)
    names = [unicodedata.normalize("NFC", " ".join(name.split())) for name in names]
    table.refuse(np.array([not name.isprintable() for name in names]), column, "is not printable")
    return [re.sub(r"^(\d+)[.,]0$", r"\1", name) for name in names]
