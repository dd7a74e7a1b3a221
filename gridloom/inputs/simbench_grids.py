"""SimBench's grids, with the year of profiles that belongs to each."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd

from gridloom.errors import InputError, suggest
from gridloom.extras import require
from gridloom.inputs.network import converting, refuse_unsolvable, supplied_buses
from gridloom.inputs.series import replay
from gridloom.models.arrays import Floats
from gridloom.models.network import PandapowerNet, Profile, label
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
    shapes = pd.concat([table.drop(columns="time") for table in tables.values()], axis=1)
    first = pd.to_datetime(tables["load"]["time"].iloc[0], format="%d.%m.%Y %H:%M")
    edges_s = int(first.tz_localize(_ZONE).timestamp()) + _STEP_S * np.arange(len(shapes) + 1)
    elements = list(_elements(net))
    if len({element[:2] for element in elements}) * time.steps > MAX_PROFILE_VALUES:
        raise InputError(
            f"the profiles of {code} are more than the limit of {MAX_PROFILE_VALUES:,} values in "
            "this run; shorten it, or take longer steps"
        )
    on_steps: dict[str, Floats] = {}

    def shape(name: str) -> Floats:
        if name not in on_steps:
            values = shapes[name].to_numpy(dtype=float)
            if edges_s[0] <= time.start_s and time.end_s <= edges_s[-1]:
                on_steps[name] = mean_over(edges_s, values, time.starts_s, time.step_s)
            else:
                on_steps[name] = replay(wall_clock_s(edges_s, _ZONE), values, time, code)
        return on_steps[name]

    sums: dict[tuple[_Kind, int], Floats] = {}
    for kind, bus, sign, row in elements:
        powers = sums.setdefault((kind, bus), np.zeros((2, time.steps)))
        kw, kvar = (sign * 1000 * row.scaling * mega for mega in (row.p_mw, row.q_mvar))
        powers[0] += kw * shape(row.profile + "_pload" * (kind == "load"))
        powers[1] += kvar * shape(f"{row.profile}_qload") if kind == "load" else kvar
    for table in ("load", "sgen", "storage"):
        net[table] = net[table].iloc[:0]
    return net, tuple(
        Profile(f"{kind} at {label(net.bus.at[bus, 'name'], bus)}", kind, bus, *powers)
        for (kind, bus), powers in sums.items()
    )


def _elements(net: PandapowerNet) -> Iterator[tuple[_Kind, int, int, Any]]:
    """Each with its kind, its bus, and the sign that makes its power a demand."""
    supplied = set(supplied_buses(net))
    for table, sign in (("load", 1), ("sgen", -1), ("storage", 1)):
        for row in net[table].itertuples():
            kind: _Kind = "load" if table == "load" else "other"
            if table == "sgen" and row.q_mvar == 0 and row.profile.startswith(("PV", "WP")):
                kind = "pv" if row.profile.startswith("PV") else "wind"
            if row.in_service and row.bus in supplied:
                yield kind, int(row.bus), sign, row
