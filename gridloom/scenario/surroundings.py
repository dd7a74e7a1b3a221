"""Scenario keys of the site's place, weather and network."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridloom.scenario.fields import NonNegative, Number, Positive, Section
from gridloom.scenario.series import Series, StampedFile, TableFile


class LocationSpec(Section):
    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    altitude_m: Annotated[Number, Field(ge=-500, le=9000)] = 0.0


class WeatherSpec(StampedFile):
    wind_height_m: Positive | None = None
    site: LocationSpec | None = None


_NETWORK_KEYS = ("lines", "pandapower", "matpower", "simbench")


class GridSpec(TableFile):
    lines: str | None = None
    voltage_kv: Positive | None = None
    pandapower: str | None = None
    matpower: str | None = None
    simbench: str | None = None
    vm_min_pu: NonNegative = 0.9
    vm_max_pu: Positive = 1.1
    slack_vm_pu: Annotated[Number, Field(ge=0.5, le=1.5)] | None = None
    load_scale: Series = 1.0
    solver: Literal["auto", "pandapower"] = "auto"

    @property
    def source_key(self) -> str:
        return next(key for key in _NETWORK_KEYS if getattr(self, key) is not None)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(getattr(self, key) is not None for key in _NETWORK_KEYS) != 1:
            raise ValueError("needs either `lines` or `pandapower`, `matpower` or `simbench`")
        if self.lines is None:
            self._refuse_beside(self.source_key, *TableFile.model_fields)
        if (self.lines is None) != (self.voltage_kv is None):
            raise ValueError("`lines` needs `voltage_kv`, and any other network has its own")
        if self.vm_min_pu >= self.vm_max_pu:
            raise ValueError("vm_min_pu must be below vm_max_pu")
        return self
