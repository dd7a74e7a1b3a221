"""The site's fast reaction: holding the meter within bounds, step by step inside a block.

Storage acts first. It does all it can for the controller's meter bounds, but for the connection's
limits alone it only backs off towards rest, so an idle battery stays idle. What is then still
beyond the connection's limits is met by *relief*: curtailing, or releasing and shedding.

Each correction changes the network's losses, so the block is proposed and answered until the
answer no longer changes anything.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridloom.models.arrays import Bools, Floats
from gridloom.models.site import Connection

MAX_PASSES = 40
_RELATIVE_TOLERANCE = 1e-9
_LEAST_TOLERANCE_KW = 1e-8


@dataclass(frozen=True)
class Offer:
    """What renewables (device by step) and loads proposed before any correction."""

    output_kw: Floats
    available_kw: Floats
    must_run: Bools
    sheddable_kw: Floats

    def split(self, relief_kw: Floats) -> tuple[Floats, Floats]:
        """Turn relief into each renewable's output and the share of every load to shed.

        Positive relief first releases output that the controller held back, then sheds.
        Negative relief curtails, must-run plants last. Each group shares pro rata.
        """
        held_back_kw = self.available_kw - self.output_kw
        released, short_kw = _take(np.maximum(relief_kw, 0.0), held_back_kw.sum(axis=0))
        shed, _ = _take(short_kw, self.sheddable_kw)
        cut, over_kw = _take(
            np.maximum(-relief_kw, 0.0), self.output_kw[~self.must_run].sum(axis=0)
        )
        tripped, _ = _take(over_kw, self.output_kw[self.must_run].sum(axis=0))
        kept = 1 - np.where(self.must_run[:, None], tripped, cut)
        return self.output_kw * kept + held_back_kw * released, shed

    def clip(self, relief_kw: Floats) -> Floats:
        output_kw = self.output_kw.sum(axis=0)
        most_kw = self.available_kw.sum(axis=0) - output_kw + self.sheddable_kw
        return np.minimum(np.maximum(relief_kw, -output_kw), most_kw)


def _take(wanted_kw: Floats, room_kw: Floats) -> tuple[Floats, Floats]:
    """The share of the room that is used, and what is still wanted."""
    taken_kw = np.minimum(wanted_kw, room_kw)
    share = np.divide(taken_kw, room_kw, out=np.zeros_like(taken_kw), where=room_kw > 0)
    return share, wanted_kw - taken_kw


class Correction(NamedTuple):
    """Bounds on the total power of storage, and the relief asked of everything else."""

    storage_min_kw: Floats
    storage_max_kw: Floats
    relief_kw: Floats


class Settlement:
    """Answers the proposals for one block."""

    def __init__(
        self,
        connection: Connection,
        meter_min_kw: Floats,
        meter_max_kw: Floats,
        offer: Offer | None,
        has_storage: bool,
        throughput_kw: Floats,
    ) -> None:
        """`offer` may be None if the connection has no limits. `throughput_kw` scales tolerance."""
        self._connection = connection
        self._meter_min_kw = meter_min_kw
        self._meter_max_kw = meter_max_kw
        self.offer = offer
        self._has_storage = has_storage
        self._tolerance_kw = _LEAST_TOLERANCE_KW + _RELATIVE_TOLERANCE * throughput_kw
        self._nothing_kw = np.zeros(len(meter_min_kw))
        self._asked = Correction(
            self._nothing_kw - np.inf, self._nothing_kw + np.inf, self._nothing_kw
        )
        self._previous: tuple[Floats, Floats] | None = None
        self._passes = 0
        self.unsettled: Bools = self._nothing_kw > 0
        """Steps that the last answer would still change."""

    def answer(self, meter_kw: Floats, storage_kw: Floats) -> Correction | None:
        """The correction for the next pass, or None when the block is to be committed."""
        self._passes += 1
        injected_kw = storage_kw + self._asked.relief_kw
        residual_kw = meter_kw + injected_kw  # the meter without storage and relief
        correction, expected_kw = self._correct(residual_kw, storage_kw)
        storage_move_kw = expected_kw - storage_kw
        relief_move_kw = correction.relief_kw - self._asked.relief_kw
        self.unsettled = np.abs(storage_move_kw) + np.abs(relief_move_kw) > self._tolerance_kw
        if not self.unsettled.any() or self._passes == MAX_PASSES:
            return None

        if self._previous is not None:
            # A secant step: allow for the losses that this correction will itself cause.
            moved_kw = injected_kw - self._previous[0]
            slope = np.divide(
                residual_kw - self._previous[1],
                moved_kw,
                out=np.zeros_like(moved_kw),
                where=np.abs(moved_kw) > self._tolerance_kw,
            ).clip(-2.0, 0.5)
            caused_kw = slope / (1 - slope) * (storage_move_kw + relief_move_kw)
            correction, _ = self._correct(residual_kw + caused_kw, storage_kw)
        self._previous = injected_kw, residual_kw
        self._asked = correction
        return correction

    def _correct(self, residual_kw: Floats, storage_kw: Floats) -> tuple[Correction, Floats]:
        """The correction if losses stayed as they are, and the storage power it should bring."""
        low_kw, high_kw = residual_kw - self._meter_max_kw, residual_kw - self._meter_min_kw
        if self.offer is None:
            expected_kw = self._expected_kw(storage_kw, low_kw, high_kw)
            return Correction(low_kw, high_kw, self._nothing_kw), expected_kw

        needed_kw = residual_kw - self._connection.import_limit_kw
        allowed_kw = residual_kw + self._connection.export_limit_kw
        floor_kw, ceiling_kw = np.minimum(needed_kw, 0.0), np.maximum(allowed_kw, 0.0)
        low_kw, high_kw = low_kw.clip(floor_kw, ceiling_kw), high_kw.clip(floor_kw, ceiling_kw)
        expected_kw = self._expected_kw(storage_kw, low_kw, high_kw)
        relief_kw = self.offer.clip(expected_kw.clip(needed_kw, allowed_kw) - expected_kw)
        return Correction(low_kw, high_kw, relief_kw), expected_kw

    def _expected_kw(self, storage_kw: Floats, low_kw: Floats, high_kw: Floats) -> Floats:
        if not self._has_storage:
            return storage_kw
        if self._passes == 1:
            return np.minimum(np.maximum(storage_kw, low_kw), high_kw)
        above_low_kw = storage_kw - self._asked.storage_min_kw
        below_high_kw = self._asked.storage_max_kw - storage_kw
        # Storage that sat on a bound follows it; storage that fell short of one can do no more.
        expected_kw = np.where(np.abs(above_low_kw) <= self._tolerance_kw, low_kw, storage_kw)
        expected_kw = np.where(np.abs(below_high_kw) <= self._tolerance_kw, high_kw, expected_kw)
        return expected_kw.clip(low_kw, high_kw).clip(
            np.where(below_high_kw < -self._tolerance_kw, storage_kw, -np.inf),
            np.where(above_low_kw < -self._tolerance_kw, storage_kw, np.inf),
        )
