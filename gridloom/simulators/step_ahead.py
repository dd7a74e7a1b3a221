"""Works out a step's measurements in plain floats, so that a controller need not wait for mosaik.

It calls the simulators' own battery model and power flow. It knows less of local control than they
do, and says when a step needs more. The simulators later settle the same steps as one block. Theirs
are the results, and each measurement that the controller was given is checked against them.
"""

from collections.abc import Callable, Mapping, Sequence
from operator import sub

import numpy as np

from gridloom.control.base import Setpoints
from gridloom.control.local.balancing import fleets_of
from gridloom.control.local.curtailment import Headroom
from gridloom.control.observation import History
from gridloom.core.arrays import Complexes, Floats
from gridloom.core.site import Site
from gridloom.devices.base import Device, Readings
from gridloom.devices.battery.operation import FleetRun
from gridloom.network.model import Flow
from gridloom.network.powerflow import PowerFlow

_MAX_FLOWS = 8
_TOLERANCE_KW = 1e-7


def can_step_ahead(site: Site) -> bool:
    """Whether it has only loads, PV, wind and one fleet of plain batteries, on a live grid."""
    batteries, others = site.batteries, (*site.loads, *site.renewables)
    return (
        len(site.devices) == len(batteries) + len(others)
        and len(fleets_of(site)) <= 1
        and not any(each.lag or each.budget for each in site.devices)
        and not any(
            each.pack or each.shared_inverter or each.pv_charging_only for each in batteries
        )
        and not (site.network and site.network.force_runpp)
        and not (site.controls_network or site.inverter_kva or site.connection.former)
    )


class StepAhead:
    def __init__(self, site: Site, history: History) -> None:
        self._site, self._history, rows = site, history, site.rows
        self._rows = rows.loads, rows.renewables, rows.batteries
        self._column = {name: at for at, name in enumerate(history.columns)}
        self._power_flow = None
        if site.network is not None:
            self._power_flow = PowerFlow(site.network, [each.bus for each in site.devices])
        self._near_pu: Complexes | None = None

        def columns(devices: Sequence[Device], *keys: str) -> list[int]:
            return [self._column[f"{each.name}.{key}"] for key in keys for each in devices]

        self._found_columns = [
            self._column["meter.p_kw"],
            *columns(site.loads, "unserved_kw"),
            *columns(site.renewables, "setpoint_kw", "p_kw"),
            *columns(site.batteries, "setpoint_kw", "p_kw", "soc"),
        ]
        if site.network is not None:
            keys = "demand_kw", "p_kw", "losses_kw", "loading_max_pct", "vm_min_pu", "vm_max_pu"
            self._found_columns += [self._column[f"grid.{key}"] for key in keys]
        first = site.batteries[0] if site.batteries else None
        self._may_buy, self._may_sell = (
            not first or first.grid_charging,
            not first or first.grid_export,
        )

    def begin(self, block: slice, readings: Mapping[str, Readings], peak_import_kw: float) -> None:
        """`readings` are the plant's, from the end of the block before."""
        site, steps = self._site, block.stop - block.start
        self._first, self.peak_import_kw = block.start, peak_import_kw
        soc, soh = ([readings[each.name][key] for each in site.batteries] for key in ("soc", "soh"))
        self._fleet = FleetRun(site.batteries, soc, soh, site.time.step_h, None, {}, None)
        demand_kw = {f"{each.name}.demand_kw": each.demand_kw[block] for each in site.loads}
        sun_kw = {f"{each.name}.available_kw": each.available_kw[block] for each in site.renewables}
        known: dict[str, Floats | float] = {
            "meter.import_price": site.tariff.import_price[block],
            "meter.export_price": site.tariff.export_price[block],
            **demand_kw,
            **sun_kw,
            **{f"{each.name}.soh": it for each, it in zip(site.batteries, soh, strict=True)},
        }
        table = np.zeros((len(self._column), steps))
        for name, values in known.items():
            table[self._column[name]] = values
        self._known = table.T.tolist()
        self._demand_kw, self._available_kw = (
            np.reshape(list(each.values()), (-1, steps)).T.tolist() for each in (demand_kw, sun_kw)
        )
        connection = site.connection.during(block)
        limits_kw = connection.import_limit_kw, connection.export_limit_kw
        self._limits_kw = np.transpose(
            [np.broadcast_to(each, steps) for each in limits_kw]
        ).tolist()
        if site.network is not None:
            self._q_kvar = np.zeros((len(site.devices), steps))
            self._q_kvar[site.rows.loads] = np.reshape(
                [-each.demand_kvar[block] for each in site.loads], (-1, steps)
            )

    def take(self, setpoints: Setpoints, at: int) -> bool:
        """Add the block's step `at` to the history. False if only the simulators can settle it."""
        (loads, renewables, batteries), fleet = self._rows, self._fleet
        power_kw, demand_kw = setpoints.power_kw[:, at].tolist(), self._demand_kw[at]
        served_kw = list(map(min, demand_kw, power_kw[loads]))
        output_kw = wanted_kw = list(map(min, self._available_kw[at], power_kw[renewables]))
        if setpoints.policy is not None:
            fleet.policies = [setpoints.policy[:, :, at].T.tolist()]
        ranges = fleet.ranges(0, power_kw[batteries])
        bounds_kw = setpoints.meter_min_kw.item(at), setpoints.meter_max_kw.item(at)
        import_kw, export_kw = self._limits_kw[at]

        def stored_kw(net_kw: float) -> list[float]:
            """The batteries' powers, within the bounds that the `Balancer` gives a fleet."""
            needed_kw, allowed_kw = net_kw - import_kw, net_kw + export_kw
            totals_kw = [min(max(net_kw - kw, needed_kw), allowed_kw) for kw in bounds_kw]
            totals_kw.append(needed_kw)
            if not self._may_buy:
                totals_kw = [max(kw, min(net_kw, 0.0)) for kw in totals_kw]
            if not self._may_sell:
                totals_kw = [min(kw, max(net_kw, 0.0)) for kw in totals_kw]
            return fleet.powers(ranges, net_kw, totals_kw[1], totals_kw[0], totals_kw[2])

        grid: list[float] = []
        if self._power_flow is None:
            net_kw = sum(served_kw) - sum(output_kw)
            p_kw = stored_kw(net_kw)
            meter_kw = net_kw - sum(p_kw)
            if meter_kw < -export_kw - _TOLERANCE_KW and sum(output_kw) >= -export_kw - meter_kw:
                output_kw, meter_kw = (
                    self._curtailed(output_kw, meter_kw + export_kw),
                    0.0 - export_kw,
                )
        else:
            fixed_kw = [*(-kw for kw in served_kw), *output_kw]
            settled = served_kw == demand_kw and self._settled(
                self._power_flow, fixed_kw, ranges[0], stored_kw, at
            )
            if not settled:
                return False
            p_kw, flow = settled
            meter_kw, vm_pu = flow.meter_kw.item(), flow.vm_pu
            grid = [each.item() for each in (flow.own_demand_kw, flow.own_p_kw, flow.losses_kw)]
            grid += [flow.loading_pct.max(initial=0.0), vm_pu.min(), vm_pu.max()]
        if not -export_kw - _TOLERANCE_KW <= meter_kw <= import_kw + _TOLERANCE_KW:
            return False
        fleet.move(p_kw)
        self.peak_import_kw = max(self.peak_import_kw, meter_kw)
        found = meter_kw, *map(sub, demand_kw, served_kw), *wanted_kw, *output_kw
        found += (*power_kw[batteries], *p_kw, *fleet.soc, *grid)
        row = self._known[at]
        for column, value in zip(self._found_columns, found, strict=True):
            row[column] = value
        self._history.add_ahead(row)
        return True

    def _curtailed(self, output_kw: list[float], beyond_kw: float) -> list[float]:
        site, column_kw = self._site, np.array(output_kw)[:, None]
        headroom = Headroom(
            column_kw, column_kw, site.curtail_order, column_kw[:0], site.shed_order[:0]
        )
        return list(headroom.split(np.array([beyond_kw])).output_kw[:, 0].tolist())

    def _settled(
        self,
        power_flow: PowerFlow,
        fixed_kw: list[float],
        p_kw: list[float],
        stored_kw: Callable[[float], list[float]],
        at: int,
    ) -> tuple[list[float], Flow] | None:
        """The batteries' powers with the losses that they cause, by the secant method."""
        step, last = self._first + at, None
        q_kvar, scale = self._q_kvar[:, at, None], self._site.load_scale[step : step + 1]
        for _ in range(_MAX_FLOWS):
            flow = power_flow.solve(np.array([fixed_kw + p_kw]).T, q_kvar, scale, self._near_pu)
            if flow.nodes is None or flow.diverged[0] or flow.by_runpp[0]:
                return None
            self._near_pu, total_kw = flow.nodes.voltage_pu, sum(p_kw)
            net_kw = flow.meter_kw.item() + total_kw
            asked_kw = stored_kw(net_kw)
            if max(map(abs, map(sub, asked_kw, p_kw)), default=0.0) < _TOLERANCE_KW:
                return p_kw, flow
            if last is not None and total_kw != last[0]:
                slope = min(max((net_kw - last[1]) / (total_kw - last[0]), -2.0), 0.5)
                asked_kw = stored_kw(net_kw + slope / (1 - slope) * (sum(asked_kw) - total_kw))
            p_kw, last = asked_kw, (total_kw, net_kw)
        return None
