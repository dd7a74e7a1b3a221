"""Scenario keys of the site's place and weather."""

from typing import Annotated

from pydantic import Field

from gridloom.scenario.fields import Number, Positive, Spec
from gridloom.scenario.series import StampedFile


class LocationSpec(Spec):
    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    altitude_m: Annotated[Number, Field(ge=-500, le=9000)] = 0.0


class WeatherSpec(StampedFile):
    wind_height_m: Positive | None = None
    site: LocationSpec | None = None
