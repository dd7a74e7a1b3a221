"""What every network must satisfy, whatever file it came from, and its buses by name."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from gridloom.errors import InputError, suggest
from gridloom.inputs.files import failing_as
from gridloom.network.model import Network, PandapowerNet, label, supplied_buses

MAX_BUSES = 50_000
NAMED_BUSES = "gridloom_named_buses"
"""Marks a net whose indices the user has never seen, so that a number is a name."""


def empty_network() -> PandapowerNet:
    """A copy takes a tenth of the time that pandapower needs to make one, and studies need many."""
    return copy.deepcopy(_empty_network())


@cache
def _empty_network() -> PandapowerNet:
    import pandapower as pp

    return pp.create_empty_network()


def refuse_buses(count: int, name: str) -> None:
    if count > MAX_BUSES:
        raise InputError(f"{name} is larger than the limit of {MAX_BUSES:,} buses")


@contextmanager
def converting(problem: str) -> Iterator[None]:
    """Around pandapower, without its notes on older formats and its libraries' warnings."""
    logging.disable(logging.WARNING)
    try:
        with failing_as(problem), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(logging.NOTSET)


def refuse_unsolvable(net: PandapowerNet, name: str) -> None:
    from gridloom.network.unloaded import solve_unloaded

    with converting(f"{name} cannot be solved by pandapower"):
        refuse_buses(len(net.bus), name)
        # pandapower makes arrays as long as the largest index.
        if len(net.bus) and not 0 <= net.bus.index.min() <= net.bus.index.max() < 10**7:
            raise InputError(f"{name}: bus indices must be from 0 to 9,999,999; number them anew")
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
        # Divergence is a result of the run, but a malformed element raises here.
        solve_unloaded(net)


def find_bus(network: Network, bus: int | str, by_index: bool) -> int:
    """The index of the bus that a device names. With `by_index`, a number is an index."""
    buses = network.net.bus
    by_index = by_index and not network.net.get(NAMED_BUSES)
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
