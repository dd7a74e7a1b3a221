"""Scenario keys of the forecasts."""

from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Tag

from gridloom.scenario.code import CodeSpec, from_object
from gridloom.scenario.fields import Duration, NonNegative, Spec, Timezone
from gridloom.scenario.series import TableFile


class PlainForecastSpec(Spec):
    type: Literal["perfect", "persistence", "fitted"]


class NoisyForecastSpec(Spec):
    type: Literal["noisy"] = "noisy"
    demand_error: NonNegative = 0.08
    supply_error: NonNegative = 0.3
    price_error: NonNegative = 0.2
    correlation: Duration = timedelta(hours=6)


class FileForecastSpec(TableFile):
    type: Literal["file"] = "file"
    file: str
    timezone: Timezone | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    otherwise: Literal["persistence", "fitted"] = "fitted"


class PythonForecastSpec(CodeSpec):
    type: Literal["python"] = "python"


FORECAST_SPECS: dict[str, type[Spec]] = {
    **dict.fromkeys(("perfect", "persistence", "fitted"), PlainForecastSpec),
    "noisy": NoisyForecastSpec,
    "file": FileForecastSpec,
    "python": PythonForecastSpec,
}


def _spelt_out(value: Any) -> Any:
    return {"type": value} if isinstance(value, str) else from_object(value)


def _forecast_type(value: Any) -> str:
    """Without a `type`, the other keys show it."""
    keys = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    kind = keys.get("type") or (
        "python"
        if "object" in keys or str(keys.get("file")).endswith(".py")
        else "file"
        if "file" in keys
        else "noisy"
    )
    return f"<{'perfect' if kind in ('persistence', 'fitted') else kind} forecast>"


ForecastSpec = Annotated[
    Annotated[PlainForecastSpec, Tag("<perfect forecast>")]
    | Annotated[NoisyForecastSpec, Tag("<noisy forecast>")]
    | Annotated[FileForecastSpec, Tag("<file forecast>")]
    | Annotated[PythonForecastSpec, Tag("<python forecast>")],
    Discriminator(_forecast_type),
    BeforeValidator(_spelt_out),
]


def reads_ahead(spec: ForecastSpec | None) -> bool:
    return spec is not None and spec.type in ("perfect", "noisy")
