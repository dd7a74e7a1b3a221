"""What faults leave of a site: another site, with the same devices in the same order."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gridloom.core.events import Faults
from gridloom.core.site import Connection, Site
from gridloom.devices.base import Device, Role
from gridloom.devices.generator.operation import merit_order
from gridloom.network.model import Area, Network, supplied_buses


class Degraded:
    """The site as it is under each combination of faults. Each is built only once."""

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
    if faults.outage is not None:
        site = site.with_devices(*(device.in_service() for device in site.devices))
    shares, (connection, former) = dict(faults.shares), _connection_and_former(site, faults)
    is_dark = former is None and bool(faults.outage or connection.former)
    network = site.network
    moves_slack = connection.former != site.connection.former
    if is_dark:
        network = None
    elif rewired is not None and (moves_slack or faults.lines_out):
        network = rewired(faults.lines_out, former.bus if former else None)
    supplied = {each.name: 0.0 if is_dark else 1.0 for each in site.devices}
    if network is not None and site.network is not None:
        supplied = {
            each.name: _supplied_share(site.network, network, each.bus) for each in site.devices
        }
    dead = frozenset(name for name, share in supplied.items() if not share)
    shares |= {name: share * shares.get(name, 1.0) for name, share in supplied.items() if share < 1}

    kept_running = {connection.former}
    if faults.outage is not None:  # a transfer switch does not wait until the batteries are empty
        units = [unit for unit in site.generators if shares.get(unit.name, 1.0)]
        first = [units[row] for row in merit_order(units, site.tariff.co2_price_per_kg)[:1]]
        kept_running |= {unit.name for unit in first if unit.start_delay_steps}

    def left_of(device: Device) -> Device:
        changes: dict[str, Any] = {}
        if device.name in shares:
            device = device.derated(shares[device.name])
        if device.name in dead and network is not None:  # it feeds in nothing, wherever it stands
            changes["bus"] = network.supplied_buses[0]
        if device.name in kept_running and device.ROLE is Role.GENERATOR and not is_dark:
            changes["always_on"] = True
        return replace(device, **changes) if changes else device

    return replace(
        site,
        past=site.past and site.past.with_devices(*map(left_of, site.past.renewables)),
        connection=connection,
        network=network,
        events=None,
        shares=shares,
        dead=dead,
        devices=tuple(map(left_of, site.devices)),
    )


def _connection_and_former(site: Site, faults: Faults) -> tuple[Connection, Device | None]:
    """In an island or an outage, the first grid former that has not tripped sets the voltage."""
    shares, connection = dict(faults.shares), site.connection
    formers = site.formers(connection.former) if connection.former else ()
    if faults.outage is not None:
        formers = faults.outage.formers
    devices = {device.name: device for device in site.devices if shares.get(device.name, 1.0)}
    former = next((devices[name] for name in formers if name in devices), None)
    if faults.outage is not None:
        connection = Connection(0.0, 0.0, former.name if former else None, is_down=True)
    if former is not None and former.name != formers[0]:
        connection = replace(connection, former=former.name, taken_over=True)
    return connection, former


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
