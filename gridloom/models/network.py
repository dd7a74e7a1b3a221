"""A pandapower network with its limits, and what a power flow says about it."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from gridloom.models.arrays import Bools, Complexes, Floats

PandapowerNet = Any  # pandapower takes seconds to import, and a run without a grid needs none of it

BRANCH_TABLES = ("line", "trafo", "trafo3w")


def label(name: object, index: int) -> str:
    """An element's name, or its index where it has none."""
    return str(index) if name is None or name != name or name == "" else str(name)


def supplied_buses(net: PandapowerNet) -> tuple[int, ...]:
    from pandapower.topology import unsupplied_buses

    cut_off = unsupplied_buses(net)
    return tuple(int(bus) for bus in net.bus.index[net.bus["in_service"]] if bus not in cut_off)


class Profile(NamedTuple):
    """Elements of one kind on one bus that came with a time series, as a value for each step."""

    name: str
    kind: Literal["load", "pv", "wind", "other"]
    bus: int
    demand_kw: Floats
    """Negative for generation."""
    demand_kvar: Floats


@dataclass(frozen=True)
class Network:
    net: PandapowerNet
    supplied_buses: tuple[int, ...]
    """Indices of the buses that have a path to the slack."""
    vm_min_pu: float = 0.9
    vm_max_pu: float = 1.1
    force_runpp: bool = False
    profiles: tuple[Profile, ...] = ()
    """They are no longer in `net`, and become devices of the site."""

    @property
    def bus_names(self) -> list[str]:
        return [label(self.net.bus.at[bus, "name"], bus) for bus in self.supplied_buses]

    @property
    def branch_names(self) -> list[str]:
        return [
            f"{table} {label(name, index)}"
            for table in BRANCH_TABLES
            for index, name in self.net[table]["name"].items()
        ]

    @cached_property
    def branch_rating_kva(self) -> Floats:
        """At nominal voltage. It is infinite for a line without a limit."""
        line, trafo = self.net.line, self.net.trafo
        line_kv = self.net.bus.loc[line["from_bus"], "vn_kv"].to_numpy()
        ratings_mva = (
            math.sqrt(3) * line_kv * line["max_i_ka"] * line["df"] * line["parallel"],
            trafo["sn_mva"] * trafo["df"] * trafo["parallel"],
            self.net.trafo3w["sn_hv_mva"],
        )
        return 1000 * np.nan_to_num(
            np.concatenate(ratings_mva).astype(float), nan=np.inf, posinf=np.inf
        )

    def active(self, table: str) -> Any:
        """The rows of a table of one-bus elements that are in service and supplied."""
        rows = self.net[table]
        return rows[rows["in_service"].astype(bool) & rows["bus"].isin(self.supplied_buses)]

    @cached_property
    def own_demand_kw(self) -> float:
        """The network's own loads at a scale of 1 and nominal voltage."""
        loads = self.active("load")
        return float((loads["p_mw"] * loads["scaling"]).sum() * 1000)


@dataclass
class Flow:
    """Power flow results. The first axis of each array is the step."""

    meter_kw: Floats
    losses_kw: Floats
    own_demand_kw: Floats
    """Drawn by the network's own loads."""
    own_p_kw: Floats
    """Delivered by the network's own generators and other elements."""
    vm_pu: Floats
    loading_pct: Floats
    phasor: Complexes
    """Of each branch's current. Only its direction counts, and that only within one solver."""
    diverged: Bools
    by_runpp: Bools

    @classmethod
    def lossless(cls, meter_kw: Floats) -> "Flow":
        """The flow on a single bus."""
        steps = len(meter_kw)
        losses_kw, demand_kw, p_kw = np.zeros((3, steps))
        diverged, by_runpp = np.zeros((2, steps), dtype=bool)
        nothing = np.empty((steps, 0))
        by_element = nothing, nothing, nothing.astype(complex)
        return cls(meter_kw, losses_kw, demand_kw, p_kw, *by_element, diverged, by_runpp)

    def replace_steps(self, steps: Bools, other: "Flow") -> None:
        for field in fields(self):
            getattr(self, field.name)[steps] = getattr(other, field.name)
