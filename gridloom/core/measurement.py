"""The plant's state, as a controller learns it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gridloom.core.arrays import Floats
from gridloom.core.events import Faults
from gridloom.devices.generator.model import GeneratorState
from gridloom.tariff.model import Bill


@dataclass(frozen=True)
class Measurement:
    """At the beginning of `step`. A plan depends on nothing else that the run has done."""

    step: int
    soc: Floats
    soh: Floats
    generators: Sequence[GeneratorState]
    remaining_kwh: Floats
    """What each flexible load still needs in its open window."""
    bill: Bill
    segments_soc: Mapping[int, Floats] = field(default_factory=dict)
    """For each battery whose wear is priced, the charge in each segment of depth."""
    faults: Faults = field(default_factory=Faults)
    """Those of the step before."""
    cell_c: Mapping[int, float] = field(default_factory=dict)
    """For each battery with cooling, its modules' mean temperature."""
