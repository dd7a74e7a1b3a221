"""The capacity that is added to a battery at the start of a year."""

import math

import numpy as np

from gridloom.devices.battery.ageing.laws import AgeingLaw
from gridloom.devices.battery.model import Battery
from gridloom.studies.lifetime.health import HealthYear, projected
from gridloom.studies.lifetime.spec import AugmentationSpec

_BLOCK_SHARE = 0.05


def added_kwh(
    spec: AugmentationSpec | None,
    battery: Battery,
    law: AgeingLaw | None,
    year: int,
    last: HealthYear,
) -> float:
    """After `year` years, of which `last` is the latest.

    A capacity is held by the fewest blocks that would last the year if it wore the cells as the
    latest one did, since nobody knows the coming duty.
    """
    if spec is None:
        return 0.0
    scheduled_kwh = math.fsum(kwh for after, kwh in spec.schedule if after == year)
    if spec.hold_kwh is None or law is None:
        return scheduled_kwh
    wear = np.concatenate([last.wear, np.zeros((1, 2, 2))])
    coming = projected(
        law,
        battery.end_of_life_soh,
        [*last.capacity_kwh, scheduled_kwh],
        wear,
        last.doses,
        last.elapsed,
    )
    lacking_kwh = ((spec.hold_kwh - coming.usable_kwh) / coming.soh[-1].clip(0.01))[1:].max()
    block_kwh = spec.block_kwh or _BLOCK_SHARE * battery.capacity_kwh
    return scheduled_kwh + block_kwh * max(math.ceil(lacking_kwh / block_kwh - 1e-9), 0)
