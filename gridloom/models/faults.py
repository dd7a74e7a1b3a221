"""What faults leave of a site: another site, with the same devices in the same order."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gridloom.models.battery import Battery
from gridloom.models.events import Faults
from gridloom.models.flexible import FlexibleLoad
from gridloom.models.generator import Generator
from gridloom.models.network import Area, Network, supplied_buses
from gridloom.models.site import Connection, Device, Load, Renewable, Rows, Site


class Degraded:
    """The sites that faults leave of one site. Each is only built once."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._known = {Faults(): site}
        self._rewired = cache(partial(_rewired, site.network)) if site.network else None

    def at(self, step: int) -> Site:
        return self.under(self._site.events.faults_at(step)) if self._site.events else self._site

    def under(self, faults: Faults) -> Site:
        if faults not in self._known:
            self._known[faults] = _degraded(self._site, faults, self._rewired)
        return self._known[faults]


def _degraded(site: Site, faults: Faults, rewired: Callable[..., Network] | None) -> Site:
    shares, connection = dict(faults.shares), site.connection
    formers = faults.outage.formers if faults.outage else (connection.former,)
    working = [
        device
        for name in formers
        for device in site.devices
        if device.name == name and shares.get(name, 1.0)
    ]
    former = next(iter(working), None)
    if faults.outage is not None:
        connection = Connection(0.0, 0.0, former.name if former else None, is_down=True)
    is_dark = former is None and bool(faults.outage or connection.former)
    network = site.network
    if is_dark:
        network = None
    elif rewired is not None and (faults.outage or faults.lines_out):
        network = rewired(faults.lines_out, former.bus if former else None)
    supplied = {each.name: 0.0 if is_dark else 1.0 for each in site.devices}
    if network is not None and site.network is not None:
        supplied = {
            each.name: _supplied_share(site.network, network, each.bus) for each in site.devices
        }
    dead = frozenset(name for name, share in supplied.items() if not share)
    shares |= {name: share * shares.get(name, 1.0) for name, share in supplied.items() if share < 1}

    def left_of(device: Device) -> Device:
        changes = _changes(device, shares) if device.name in shares else {}
        if device.name in dead and network is not None:  # it feeds in nothing, wherever it stands
            changes["bus"] = network.supplied_buses[0]
        if device is former and isinstance(device, Generator):
            changes["always_on"] = True
        return replace(device, **changes) if changes else device

    devices: dict[str, Any] = {
        kind: tuple(map(left_of, getattr(site, kind))) for kind in Rows._fields
    }
    if (past := site.past) is not None:
        plants: tuple[Any, ...] = tuple(map(left_of, past.renewables))
        past = replace(past, renewables=plants)
    return replace(
        site,
        past=past,
        connection=connection,
        network=network,
        events=None,
        shares=shares,
        dead=dead,
        **devices,
    )


def _rewired(network: Network, lines_out: tuple[int, ...], slack_bus: int | None) -> Network:
    net = copy.deepcopy(network.net)
    net.line.loc[list(lines_out), "in_service"] = False
    if slack_bus is not None:
        net.ext_grid = network.active("ext_grid").iloc[:1].assign(bus=slack_bus)
    supplied, areas = supplied_buses(net), {}
    for number, (buses, *both_shares) in network.areas.items():
        live = np.isin(buses, supplied)
        areas[number] = Area(
            buses[live], *(each[live] / (each[live].sum() or 1.0) for each in both_shares)
        )
    return replace(network, net=net, supplied_buses=supplied, areas=areas)


def _supplied_share(whole: Network, part: Network, bus: int) -> float:
    if (area := whole.areas.get(bus)) is None:
        return float(bus in part.supplied_buses)
    live = np.isin(area.buses, part.supplied_buses)
    return 1.0 if live.all() else float(area.p_shares[live].sum())


def _changes(device: Device, shares: Mapping[str, float]) -> dict[str, Any]:
    share = shares[device.name]
    if isinstance(device, Load):
        return {}
    if isinstance(device, FlexibleLoad):
        return {"max_kw": 0.0}
    if isinstance(device, Renewable | Battery):
        key = "power_kw" if isinstance(device, Battery) else "available_kw"
        # The rating stays above 0, since the list of inverters must not change.
        rating_kva = device.rating_kva and device.rating_kva * max(share, 1e-12)
        return {key: getattr(device, key) * share, "rating_kva": rating_kva}
    most_kw = device.max_kw * share
    changes = {
        "max_kw": most_kw,
        "min_kw": min(device.min_kw, most_kw),
        "ramp_kw_per_step": min(device.ramp_kw_per_step, most_kw),
    }
    return changes if share else changes | {"tripped": True, "always_on": False, "min_up_steps": 1}
