"""Carries the charge in each segment of depth from one plan to the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.measurement import Measurement
from gridloom.devices.battery.ageing.prices import WearPrices, follow
from gridloom.devices.battery.model import Battery


class Segments:
    """The segments follow the last plan's trajectory, and then jump to the measured charge."""

    def __init__(self, batteries: Sequence[Battery], wear: Sequence[WearPrices | None]) -> None:
        self._batteries = batteries
        self._widths = {row: prices.depth.widths for row, prices in enumerate(wear) if prices}
        self.stored = {row: np.zeros_like(widths) for row, widths in self._widths.items()}

    def added_to(self, measured: Measurement) -> Measurement:
        self.follow(measured.soc[:, None])
        return replace(measured, segments_soc=self.stored)

    def follow(self, soc: Floats) -> None:
        """Along traces, battery by step."""
        self.stored = {
            row: follow(self.stored[row], widths, soc[row] - self._batteries[row].soc_min)
            for row, widths in self._widths.items()
        }
