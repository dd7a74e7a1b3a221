"""The top level of a scenario file."""

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, create_model, model_validator

from gridloom.control.spec import ControllerSpec, RollingHorizonSpec
from gridloom.core.timegrid import DAY_S, TimeGrid, first_instant, wall_clock_s
from gridloom.devices import KINDS
from gridloom.hil.spec import RealTimeSpec
from gridloom.network.spec import GridSpec
from gridloom.scenario.events import EventSpec
from gridloom.scenario.expectations import ExpectationSpec
from gridloom.scenario.fields import (
    AUTO,
    Duration,
    HistoryLength,
    Moment,
    Number,
    Positive,
    Spec,
    Timezone,
    spell_duration,
)
from gridloom.scenario.foreign import SimulatorSpec
from gridloom.scenario.series import Series, StampedFile
from gridloom.studies.lifetime.spec import LifetimeSpec
from gridloom.studies.sizing.spec import SizingSpec
from gridloom.tariff.spec import TariffSpec

MAX_STEPS = 20_000_000
DEVICE_SECTIONS = {name: spec for kind in KINDS for name, spec in kind.sections.items()}


class LocationSpec(Spec):
    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    altitude_m: Annotated[Number, Field(ge=-500, le=9000)] = 0.0


class WeatherSpec(StampedFile):
    columns: dict[Literal["ghi", "dni", "dhi", "temp_air", "wind_speed"], str] = Field(
        default_factory=dict
    )
    wind_height_m: Positive | None = None
    site: LocationSpec | None = None


class TimeSpec(Spec):
    start: Moment
    days: Annotated[Positive, Field(le=20_000)] | None = None
    end: Moment | None = None
    step: Duration = timedelta(minutes=15)
    timezone: Timezone = "UTC"
    history: HistoryLength | None = None

    @model_validator(mode="after")
    def _is_a_period(self) -> Self:
        self.grid()
        self.past_grid()
        return self

    def grid(self) -> TimeGrid:
        start = self.instant(self.start)
        if self.days is not None and self.end is None:
            end = self.instant(
                start.tz_localize(None) + timedelta(seconds=round(self.days * DAY_S))
            )
        elif self.end is not None and self.days is None:
            end = self.instant(self.end)
        else:
            raise ValueError("needs either `days` or `end`")
        if end <= start:
            raise ValueError("`end` must be after `start`: it is the first moment not simulated")

        return self._steps_between(start, end, "the period")

    def past_grid(self) -> TimeGrid | None:
        """The steps of `history`. Whole days are those of the local clock, as for `days`."""
        if not self.history or self.history == AUTO:  # loading replaces `auto` by a length
            return None
        start = self.instant(self.start)
        first = start - self.history
        if not self.history % timedelta(days=1):
            first = self.instant(start.tz_localize(None) - self.history)
        return self._steps_between(first, start, "`history`")

    def _steps_between(self, start: pd.Timestamp, end: pd.Timestamp, name: str) -> TimeGrid:
        step, step_s = spell_duration(self.step), int(self.step.total_seconds())
        within = f" in {name}" * (name != "the period")
        start_s, end_s = int(start.timestamp()), int(end.timestamp())
        steps, rest_s = divmod(end_s - start_s, step_s)
        if DAY_S % step_s:
            raise ValueError(f"the step ({step}) must divide a day")
        if steps > MAX_STEPS:
            raise ValueError(f"{steps:,} steps{within} are more than the limit of {MAX_STEPS:,}")
        samples_s = np.append(np.arange(start_s, end_s, DAY_S), end_s)
        if (np.diff(wall_clock_s(samples_s, self.timezone) - samples_s) % step_s).any():
            raise ValueError(
                f"steps of {step} cannot follow the clock change in {self.timezone}{within}; "
                "use a shorter step or a zone without one"
            )
        if rest_s:
            raise ValueError(f"{name} is not a whole number of steps of {step}")
        return TimeGrid(start_s, step_s, steps, self.timezone)

    def instant(self, moment: datetime) -> pd.Timestamp:
        stamp = pd.Timestamp(moment)
        return stamp.tz_convert(self.timezone) if stamp.tz else first_instant(stamp, self.timezone)


class ConnectionSpec(Spec):
    import_limit_kw: Series | None = None
    export_limit_kw: Series | None = None
    island: bool = False
    formed_by: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None

    @model_validator(mode="after")
    def _island_is_formed(self) -> Self:
        if self.island:
            self._refuse_beside("island", "import_limit_kw", "export_limit_kw")
            if self.formed_by is None:
                raise ValueError(
                    "an island needs `formed_by`, the generator or battery that forms its grid"
                )
        elif self.formed_by is not None:
            raise ValueError("`formed_by` needs `island: true`")
        return self


class _Surroundings(Spec):
    description: str = ""
    time: TimeSpec
    currency: str = "EUR"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    exchange: Literal["block", "lockstep"] = "block"
    site: LocationSpec | None = None
    weather: WeatherSpec | None = None
    grid: GridSpec | None = None
    connection: ConnectionSpec = Field(default_factory=ConnectionSpec)
    tariff: TariffSpec = Field(default_factory=TariffSpec)

    @model_validator(mode="before")
    @classmethod
    def _dollars_for_openei(cls, data: Any) -> Any:
        tariff = data.get("tariff") if isinstance(data, dict) else None
        return (
            {"currency": "USD"} | data if isinstance(tariff, dict) and tariff.get("urdb") else data
        )


if TYPE_CHECKING:
    from gridloom.devices.battery.spec import BatterySpec
    from gridloom.devices.generator.spec import GeneratorSpec
    from gridloom.devices.load.spec import LoadSpec
    from gridloom.devices.renewable.spec import PvSpec, WindSpec

    class _WithDevices(_Surroundings):
        """The sections that code outside their own kind names."""

        loads: dict[str, LoadSpec]
        pv: dict[str, PvSpec]
        wind: dict[str, WindSpec]
        batteries: dict[str, BatterySpec]
        generators: dict[str, GeneratorSpec]

else:
    _WithDevices = create_model(
        "_WithDevices",
        __base__=_Surroundings,
        **{
            key: (dict[str, spec], Field(default_factory=dict))
            for key, spec in DEVICE_SECTIONS.items()
        },
    )


class ScenarioSpec(_WithDevices):
    controller: ControllerSpec = Field(default_factory=RollingHorizonSpec)
    events: dict[str, EventSpec] = Field(default_factory=dict)
    expectations: dict[str, ExpectationSpec] = Field(default_factory=dict)
    simulators: dict[str, SimulatorSpec] = Field(default_factory=dict)
    realtime: RealTimeSpec | None = None
    sizing: SizingSpec | None = None
    lifetime: LifetimeSpec | None = None
