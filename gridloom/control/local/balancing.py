"""Power balancing: holds the meter within its bounds, step by step inside a block.

Fleets of devices act in turn, each on the imbalance that those before it have left. Curtailment
and load shedding take the rest. An island is a connection with limits of zero.

A correction changes the network's losses and the fleets' later steps. So the devices propose the
whole block and the balancer corrects it, in passes, until a correction changes nothing.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridloom.control.local.curtailment import Headroom
from gridloom.core.arrays import Bools, Floats, clip
from gridloom.core.site import Connection, Site
from gridloom.devices.base import FLEET_ROLES, REACTION, Device, Role
from gridloom.devices.battery.model import Battery
from gridloom.devices.fleet import Bounds, Demand, Response
from gridloom.tariff.demand_limiter import DemandLimiter

_FORMER = "grid former"
_STALLED_PASSES, _SECANT_PASSES = 100, 30
_RELATIVE_TOLERANCE = 1e-9
_MIN_TOLERANCE_KW = 1e-8


def max_passes(steps: int) -> int:
    return _STALLED_PASSES + 20 * steps


@dataclass(frozen=True, eq=False)
class Fleet:
    """Devices of one kind that react as one."""

    name: str
    devices: tuple[Device, ...]
    rows: list[int]
    """Among all of the site's devices."""
    forms_island: bool = False

    @property
    def storage(self) -> Battery | None:
        """For batteries that form no island, one of them: all have the same restrictions."""
        first = self.devices[0]
        return first if isinstance(first, Battery) and not self.forms_island else None

    @property
    def role(self) -> Role:
        return self.devices[0].ROLE

    @property
    def burns_fuel(self) -> bool:
        return self.role is Role.GENERATOR

    @cached_property
    def spares_budget(self) -> bool:
        """Whether all that it holds back is beyond a budget, and so comes after the generators."""
        batteries = [each for each in self.devices if isinstance(each, Battery)]
        is_plain = not any(each.has_backup or each.lag for each in batteries)
        return is_plain and any(each.budget for each in batteries)

    @property
    def is_restricted(self) -> bool:
        return self.storage is not None and not (
            self.storage.grid_charging and self.storage.grid_export
        )


def fleets_of(site: Site) -> list[Fleet]:
    """In the order of reaction: batteries, the grid former, flexible devices, generators."""
    former, members = site.connection.former, defaultdict(list)

    def turn(row: int) -> tuple[float, int]:
        device = site.devices[row]
        if device.name == former:
            return 0.5, 0
        return REACTION.index(device.ROLE), device.group_rank

    reacting = [row for row, device in enumerate(site.devices) if device.ROLE in FLEET_ROLES]
    for row in sorted(reacting, key=turn):
        device = site.devices[row]
        members[_FORMER if device.name == former else device.group].append(row)
    return [
        Fleet(name, tuple(site.devices[row] for row in rows), rows, name == _FORMER)
        for name, rows in members.items()
    ]


class Correction(NamedTuple):
    bounds: list[Bounds]
    """For each fleet."""
    totals_kw: list[Floats]
    """What the fleets should then deliver."""
    balancing_kw: Floats


class Balancer:
    """Turns each pass's proposal for one block into bounds on the fleets' total powers."""

    def __init__(
        self,
        connection: Connection,
        fleets: Sequence[Fleet],
        meter_bounds_kw: tuple[Floats, Floats] | None,
        throughput_kw: Floats,
        limiter: DemandLimiter | None = None,
        throttles: bool = False,
    ) -> None:
        """The meter's bounds are the controller's, if it sets any. Throughput scales tolerance."""
        self._connection = connection
        self._fleets = fleets
        self._meter_bounds_kw = meter_bounds_kw
        self._limiter = limiter
        self._limit_kw: Floats | None = None
        self._throttles = throttles
        self._rooms_kw: list[Floats | None] = [None] * len(fleets)
        self._tolerance_kw = _MIN_TOLERANCE_KW + _RELATIVE_TOLERANCE * throughput_kw
        self._previous: tuple[Floats, Floats] | None = None
        self._slope = np.zeros(len(throughput_kw))
        self._passes = self._settled_steps = self.stalled_passes = 0
        self.energised: Bools | None = None
        """The steps in which an island has a grid, if only its generators can form one."""
        self.unsettled: Bools = np.zeros(len(throughput_kw), dtype=bool)
        """Steps that the last answer would still change."""

    def answer(
        self,
        meter_kw: Floats,
        responses: Sequence[Response],
        headroom: Headroom | None,
        balancing_kw: Floats,
        changing: Bools | bool = False,
        moving_kw: Floats | float = 0.0,
    ) -> Correction | None:
        """The correction for the next pass, or None when the block is to be committed.

        Other parts of the local control say in which steps they are `changing` a decision, and how
        far they are `moving` devices.
        """
        if self._limiter is not None:
            self._limit_kw = self._limiter.along(meter_kw)
        delivered_kw = np.array([*(response.total_kw for response in responses), balancing_kw])
        injected_kw = delivered_kw.sum(axis=0) + sum(each.shift_kw for each in responses)
        residual_kw = meter_kw + injected_kw  # the meter without fleets, curtailment or shedding
        correction = self._correct(residual_kw, responses, headroom)
        moves_kw = np.array([*correction.totals_kw, correction.balancing_kw]) - delivered_kw
        moved_kw = np.abs(moves_kw).sum(axis=0) + self._room_change_kw(correction, responses)
        self.unsettled = (moved_kw + moving_kw > self._tolerance_kw) | changing
        if not self.unsettled.any() or self._gives_up():
            return None

        renewables_kw = 0.0 if headroom is None else headroom.output_kw.sum(axis=0)
        injected_kw, demand_kw = injected_kw + renewables_kw, residual_kw + renewables_kw
        if self._previous is not None and self.stalled_passes < _SECANT_PASSES:
            # A secant step: allow for the losses that this correction will itself cause.
            moved_kw = injected_kw - self._previous[0]
            slope = np.divide(
                demand_kw - self._previous[1],
                moved_kw,
                out=self._slope,
                where=np.abs(moved_kw) > self._tolerance_kw,
            ).clip(-2.0, 0.5)
            caused_kw = slope / (1 - slope) * moves_kw.sum(axis=0)
            correction = self._correct(residual_kw + caused_kw, responses, headroom)
        self._previous = injected_kw, demand_kw
        self._rooms_kw = [bounds.room_kw for bounds in correction.bounds]
        return correction

    def _gives_up(self) -> bool:
        """A start changes all later steps, so a block may need a few passes for each step."""
        settled_steps = int(self.unsettled.argmax())
        self.stalled_passes = 0 if settled_steps > self._settled_steps else self.stalled_passes + 1
        self._settled_steps = max(self._settled_steps, settled_steps)
        self._passes += 1
        is_last = self._passes == max_passes(len(self.unsettled))
        return is_last or self.stalled_passes == _STALLED_PASSES

    def _room_change_kw(
        self, correction: Correction, responses: Sequence[Response]
    ) -> Floats | float:
        change_kw: Floats | float = 0.0
        for bounds, response, sent_kw in zip(
            correction.bounds, responses, self._rooms_kw, strict=True
        ):
            if bounds.room_kw is not None:
                ends_kw = -response.p_max_kw, -response.p_min_kw
                before_kw = clip(np.inf if sent_kw is None else sent_kw, *ends_kw)
                change_kw = change_kw + np.abs(clip(bounds.room_kw, *ends_kw) - before_kw)
        return change_kw

    def _correct(
        self, residual_kw: Floats, responses: Sequence[Response], headroom: Headroom | None
    ) -> Correction:
        """The correction if the losses stayed as they are."""
        meter_kw = residual_kw - sum(response.free_kw for response in responses)
        leeway_kw = self._generators_leeway_kw(responses)
        all_bounds, totals_kw, met_kw = [], [], []
        for fleet, response in zip(self._fleets, responses, strict=True):
            without_kw = meter_kw + response.free_kw
            bounds = self._bounds(fleet, without_kw, responses, leeway_kw)
            last = self._fleets[-1]
            if (
                fleet.spares_budget
                and leeway_kw is None
                and last.burns_fuel
                and not last.forms_island
            ):
                spare_kw = responses[-1].p_max_kw - responses[-1].free_kw
                bounds = bounds._replace(urgent_kw=bounds.urgent_kw - spare_kw)
            total_kw, min_kw = response.free_kw, bounds.min_kw
            if response.exporting_kw is not None and response.importing_kw is not None:
                total_kw = clip(without_kw, response.exporting_kw, response.importing_kw)
                if self._limit_kw is not None:
                    min_kw = clip(without_kw - self._limit_kw, min_kw, bounds.max_kw)
            elif self._throttles and response.managed_kw is not None:
                total_kw = response.managed_kw
                bounds = bounds._replace(room_kw=self._ceiling_kw() - without_kw)
            total_kw = clip(total_kw, min_kw, bounds.max_kw)
            total_kw = clip(total_kw, response.p_min_kw, response.p_max_kw)
            total_kw = np.maximum(total_kw, np.minimum(bounds.urgent_kw, response.p_backup_kw))
            meter_kw = without_kw - total_kw - response.shift_kw
            all_bounds.append(bounds)
            totals_kw.append(total_kw)
            met_kw.append((without_kw, meter_kw))
        balancing_kw = np.zeros_like(meter_kw)
        if headroom is not None:
            limits_kw = -self._connection.export_limit_kw, self._connection.import_limit_kw
            balancing_kw = headroom.needed_kw(meter_kw, meter_kw - clip(meter_kw, *limits_kw))
        for at, response in enumerate(responses):
            if response.importing_kw is not None:
                before_kw, after_kw = met_kw[at]
                demand = Demand(before_kw, after_kw - (meter_kw - balancing_kw), self._limiter)
                all_bounds[at] = all_bounds[at]._replace(demand=demand)
        return Correction(all_bounds, totals_kw, balancing_kw)

    def _ceiling_kw(self) -> Floats | float:
        """The most that the meter should read."""
        ceiling_kw = self._connection.import_limit_kw
        for bound_kw in (self._meter_bounds_kw and self._meter_bounds_kw[1], self._limit_kw):
            if isinstance(bound_kw, np.ndarray):
                ceiling_kw = np.minimum(ceiling_kw, bound_kw)
        return ceiling_kw

    def _generators_leeway_kw(self, responses: Sequence[Response]) -> tuple[Floats, Floats] | None:
        """In an island, a policy trades with the running generators: their room down and up."""
        connection = self._connection
        if connection.former is None or connection.is_down:
            return None
        steered = [each.importing_kw is not None for each in responses]
        if not (any(steered) and self._fleets[-1].burns_fuel) or self._fleets[-1].forms_island:
            return None
        last = responses[-1]
        return last.free_kw - last.p_min_kw, last.p_max_kw - last.free_kw

    def _bounds(
        self,
        fleet: Fleet,
        without_kw: Floats,
        responses: Sequence[Response],
        leeway_kw: tuple[Floats, Floats] | None,
    ) -> Bounds:
        """`without_kw` is what the meter would read without this fleet."""
        needed_kw = without_kw - self._connection.import_limit_kw
        allowed_kw = without_kw + self._connection.export_limit_kw
        if leeway_kw is not None and not fleet.burns_fuel:
            needed_kw, allowed_kw = needed_kw - leeway_kw[1], allowed_kw + leeway_kw[0]
        storage = fleet.storage
        if storage is None:
            return Bounds(needed_kw, allowed_kw, needed_kw)

        for other, response in zip(self._fleets, responses, strict=True):
            if other.forms_island:  # it takes the imbalance first, as far as it can
                needed_kw = needed_kw - (response.p_max_kw - response.free_kw)
                allowed_kw = allowed_kw + (response.free_kw - response.p_min_kw)
        if self._meter_bounds_kw is None:  # they only back off, so an idle battery stays idle
            needed_kw = min_kw = np.minimum(needed_kw, 0.0)
            max_kw = np.maximum(allowed_kw, 0.0)
        else:
            meter_min_kw, meter_max_kw = self._meter_bounds_kw
            min_kw = clip(without_kw - meter_max_kw, needed_kw, allowed_kw)
            max_kw = clip(without_kw - meter_min_kw, needed_kw, allowed_kw)
        if self.energised is not None:
            min_kw, max_kw, needed_kw = np.where(self.energised, [min_kw, max_kw, needed_kw], 0.0)
        if not fleet.is_restricted:
            return Bounds(min_kw, max_kw, needed_kw)
        floor_kw = -np.inf if storage.grid_charging else np.minimum(without_kw, 0.0)
        ceiling_kw = np.inf if storage.grid_export else np.maximum(without_kw, 0.0)
        min_kw, max_kw, needed_kw = clip(
            np.array([min_kw, max_kw, needed_kw]), floor_kw, ceiling_kw
        )
        return Bounds(min_kw, max_kw, needed_kw)
