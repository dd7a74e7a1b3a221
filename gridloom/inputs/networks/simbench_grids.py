"""SimBench's grids, with the year of profiles that belongs to each."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from gridloom.core.arrays import Floats
from gridloom.core.timegrid import TimeGrid, mean_over, wall_clock_s
from gridloom.errors import InputError, suggest
from gridloom.extras import require
from gridloom.inputs.networks.checks import converting, refuse_unsolvable
from gridloom.inputs.series import replay
from gridloom.inputs.times.gaps import LateDataError
from gridloom.network.model import Area, PandapowerNet, Profile, supplied_buses

MAX_PROFILE_VALUES = 200_000_000
_ZONE = "Europe/Berlin"
_STEP_S = 900

_ProfileKind = Literal["load", "pv", "wind", "other"]


def read_simbench(
    code: str, time: TimeGrid, past: TimeGrid | None = None
) -> tuple[PandapowerNet, tuple[Profile, ...], dict[int, Area]]:
    """The grid without its loads, renewables and storage, and those summed by their profile.

    The profiles have the steps of the `past`, and then the run's.
    """
    net = _built(code)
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
    on_own_dates = edges_s[0] <= time.start_s and time.end_s <= edges_s[-1]
    if past is not None:
        if on_own_dates and past.start_s < edges_s[0]:
            raise LateDataError(f"{code} begins after the history", code, int(edges_s[0]))
        time = time.after(past)
    groups = defaultdict(list)
    for kind, table, row in _elements(net):
        groups[kind, table, row.profile].append(row)
    if len(groups) * time.steps > MAX_PROFILE_VALUES:
        raise InputError(
            f"the profiles of {code} are more than the limit of {MAX_PROFILE_VALUES:,} values in "
            "this run; shorten it, or take longer steps"
        )

    @cache
    def shape(table: str, name: str) -> Floats:
        values = shapes[table][name].to_numpy(dtype=float)
        if on_own_dates:
            return mean_over(edges_s, values, time.starts_s, time.step_s)
        return replay(wall_clock_s(edges_s, _ZONE), values, time, code)

    for table in ("load", "sgen", "storage"):
        net[table] = net[table].iloc[:0]
    return net, *_summed(groups, shape, time.steps)


def _built(code: str) -> PandapowerNet:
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
    # SimBench leaves the type empty, and pandapower 3 then ignores the tap's position.
    net.trafo["tap_changer_type"] = "Ratio"
    refuse_unsolvable(net, code)
    return net


def _summed(
    groups: dict[tuple[_ProfileKind, str, str], list[Any]],
    shape: Callable[[str, str], Floats],
    steps: int,
) -> tuple[tuple[Profile, ...], dict[int, Area]]:
    """One profile for the elements of each kind, table and shape, and the buses they stand on."""
    profiles: dict[str, tuple[_ProfileKind, int, Floats, Floats]] = {}
    areas: dict[int, Area] = {}
    for (kind, table, name), rows in groups.items():
        sign, bus = -1 if table == "sgen" else 1, -1 - len(areas)
        kw, kvar = sign * 1000 * np.array([[row.p_mw, row.q_mvar] for row in rows]).T
        scaling = np.array([row.scaling for row in rows])
        total_kw, p_shares = _shares(kw * scaling)
        total_kvar, q_shares = _shares(kvar * scaling)
        areas[bus] = Area(np.array([row.bus for row in rows]), p_shares, q_shares)
        demand_kw = total_kw * shape(table, name + "_pload" * (kind == "load"))
        demand_kvar = total_kvar * (
            shape(table, f"{name}_qload") if kind == "load" else np.ones(steps)
        )
        if kind in ("pv", "wind") and (standby_kw := np.maximum(demand_kw, 0)).any():
            demand_kw = demand_kw - standby_kw  # an idle turbine draws a little
            profiles[f"standby {name}"] = "other", bus, standby_kw, demand_kvar
        profiles[f"{table if kind == 'other' else kind} {name}"] = kind, bus, demand_kw, demand_kvar
    return tuple(Profile(name, *each) for name, each in profiles.items()), areas


def _shares(powers: Floats) -> tuple[float, Floats]:
    total = float(powers.sum()) or 1e-9  # powers that cancel still stand at their buses
    return (total, powers / total) if powers.any() else (0.0, np.full(len(powers), 1 / len(powers)))


def _elements(net: PandapowerNet) -> Iterator[tuple[_ProfileKind, str, Any]]:
    """Each with its kind and its table."""
    supplied = set(supplied_buses(net))
    for table in ("load", "sgen", "storage"):
        for row in net[table].itertuples():
            kind: _ProfileKind = "load" if table == "load" else "other"
            if table == "sgen" and row.q_mvar == 0 and row.profile.startswith(("PV", "WP")):
                kind = "pv" if row.profile.startswith("PV") else "wind"
            if row.in_service and row.bus in supplied:
                yield kind, table, row
