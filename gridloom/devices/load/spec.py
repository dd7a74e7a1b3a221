"""Scenario keys of a load."""

from typing import Self

from pydantic import model_validator

from gridloom.devices.spec import DeviceSpec
from gridloom.hil.spec import RemoteMeterSpec
from gridloom.scenario.fields import Efficiency, NonNegative
from gridloom.scenario.foreign import FeedSpec, SeriesOrFeed
from gridloom.scenario.series import Series


class LoadSpec(DeviceSpec):
    demand_kw: SeriesOrFeed
    power_factor: Efficiency = 1.0
    demand_kvar: Series | None = None
    shed_cost_per_kwh: NonNegative | None = None
    lost_load_cost_per_kwh: NonNegative | None = None
    remote: RemoteMeterSpec | None = None

    @model_validator(mode="after")
    def _says_each_thing_once(self) -> Self:
        if self.demand_kvar is not None:
            self._refuse_beside("demand_kvar", "power_factor")
        if self.shed_cost_per_kwh is not None:
            self._refuse_beside("shed_cost_per_kwh", "lost_load_cost_per_kwh")
        if self.remote is not None:
            self._refuse_beside("remote, since a meter only measures", "shed_cost_per_kwh")
            if isinstance(self.demand_kw, FeedSpec):
                raise ValueError("the demand comes from a simulator or from `remote`, not both")
        return self


SECTIONS = {"loads": LoadSpec}
