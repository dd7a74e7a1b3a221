"""The plant's state, as a controller learns it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.events import Faults
from gridloom.core.site import Site
from gridloom.devices.base import Device, Readings
from gridloom.devices.generator.model import GeneratorState
from gridloom.tariff.model import Bill


@dataclass(frozen=True)
class Measurement:
    """At the beginning of `step`. A plan depends on nothing else that the run has done."""

    site: Site
    step: int
    readings: Mapping[str, Readings]
    """Each device's state, by its name."""
    bill: Bill
    segments_soc: Mapping[int, Floats] = field(default_factory=dict)
    """For each battery whose wear is priced, the charge in each segment of depth."""
    faults: Faults = field(default_factory=Faults)
    """Those of the step before."""

    def of(self, devices: Sequence[Device], quantity: str) -> Floats:
        return np.array([self.readings[device.name][quantity] for device in devices], dtype=float)

    @cached_property
    def soc(self) -> Floats:
        return self.of(self.site.batteries, "soc")

    @cached_property
    def soh(self) -> Floats:
        return self.of(self.site.batteries, "soh")

    @cached_property
    def generators(self) -> list[GeneratorState]:
        return [GeneratorState.measured(self.readings[unit.name]) for unit in self.site.generators]


def initial_state(site: Site) -> Measurement:
    readings = {device.name: device.initial_readings() for device in site.devices}
    return Measurement(site, 0, readings, Bill(site.tariff, site.time))
