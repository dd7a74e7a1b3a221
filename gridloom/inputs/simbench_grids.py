"""SimBench's grids, with the year of profiles that belongs to each."""

from collections.abc import Iterator
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from gridloom.errors import InputError, suggest
from gridloom.extras import require
from gridloom.inputs.network import converting, refuse_unsolvable
from gridloom.inputs.series import replay
from gridloom.models.arrays import Floats
from gridloom.models.network import PandapowerNet, Profile, label, supplied_buses
from gridloom.models.timegrid import TimeGrid, mean_over, wall_clock_s

MAX_PROFILE_VALUES = 200_000_000
_ZONE = "Europe/Berlin"
_STEP_S = 900

_Kind = Literal["load", "pv", "wind", "other"]


def read_simbench(code: str, time: TimeGrid) -> tuple[PandapowerNet, tuple[Profile, ...]]:
    """The grid without its loads, plants and storage, and those summed by bus and kind."""
    simbench = require("simbench", "simbench", "A SimBench grid")
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"'{code}' is not a SimBench code; {suggest(code, codes)}")
    if "EHV" in code or "complete" in code:
        raise InputError(
            f"{code} has power stations that hold voltages; choose an HV, MV or LV grid"
        )
    with converting(f"SimBench cannot build {code}"):
        net = simbench.get_simbench_net(code)
    refuse_unsolvable(net, code)
    tables = net.pop("profiles")
    # A name may stand in several tables.
    shapes = {
        "load": tables["load"],
        "sgen": tables["renewables"].combine_first(tables["powerplants"]),
        "storage": tables["storage"],
    }
    first = pd.to_datetime(tables["load"]["time"].iloc[0], format="%d.%m.%Y %H:%M")
    edges_s = int(first.tz_localize(_ZONE).timestamp()) + _STEP_S * np.arange(
        len(tables["load"]) + 1
    )
    elements = list(_elements(net))
    if len({element[:2] for element in elements}) * time.steps > MAX_PROFILE_VALUES:
        raise InputError(
            f"the profiles of {code} are more than the limit of {MAX_PROFILE_VALUES:,} values in "
            "this run; shorten it, or take longer steps"
        )

    @cache
    def shape(table: str, name: str) -> Floats:
        values = shapes[table][name].to_numpy(dtype=float)
        if edges_s[0] <= time.start_s and time.end_s <= edges_s[-1]:
            return mean_over(edges_s, values, time.starts_s, time.step_s)
        return replay(wall_clock_s(edges_s, _ZONE), values, time, code)

    sums: dict[tuple[_Kind, int], Floats] = {}
    for kind, bus, table, row in elements:
        sign = -1 if table == "sgen" else 1
        powers = sums.setdefault((kind, bus), np.zeros((2, time.steps)))
        kw, kvar = (sign * 1000 * row.scaling * mega for mega in (row.p_mw, row.q_mvar))
        powers[0] += kw * shape(table, row.profile + "_pload" * (kind == "load"))
        powers[1] += kvar * shape(table, f"{row.profile}_qload") if kind == "load" else kvar
    for kind, bus in list(sums):
        if kind in ("pv", "wind") and (standby_kw := np.maximum(sums[kind, bus][0], 0)).any():
            sums[kind, bus][0] -= standby_kw  # an idle turbine draws a little
            sums.setdefault(("other", bus), np.zeros((2, time.steps)))[0] += standby_kw
    for table in ("load", "sgen", "storage"):
        net[table] = net[table].iloc[:0]
    return net, tuple(
        Profile(f"{kind} at {label(net.bus.at[bus, 'name'], bus)}", kind, bus, *powers)
        for (kind, bus), powers in sums.items()
    )


def _elements(net: PandapowerNet) -> Iterator[tuple[_Kind, int, str, Any]]:
    """Each with its kind, its bus and its table."""
    supplied = set(supplied_buses(net))
    for table in ("load", "sgen", "storage"):
        for row in net[table].itertuples():
            kind: _Kind = "load" if table == "load" else "other"
            if table == "sgen" and row.q_mvar == 0 and row.profile.startswith(("PV", "WP")):
                kind = "pv" if row.profile.startswith("PV") else "wind"
            if row.in_service and row.bus in supplied:
                yield kind, int(row.bus), table, row
