"""Scenario keys of a series."""

from typing import Annotated, Any

from pydantic import ConfigDict, Discriminator, Field, Tag

from gridloom.scenario.fields import Number, Section, Timezone


class SeriesFile(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    file: str
    column: str | None = None
    unit: str | None = None
    timezone: Timezone | None = None
    scale: Number = 1.0
    replay: bool = False


def _series_form(value: Any) -> str | None:
    if isinstance(value, dict | SeriesFile):
        return "<file>"
    if isinstance(value, list | tuple):
        return "<list>"
    return "<number>" if isinstance(value, int | float) else None


Series = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number], Field(min_length=1), Tag("<list>")]
    | Annotated[SeriesFile, Tag("<file>")],
    Discriminator(
        _series_form,
        custom_error_type="series",
        custom_error_message="Input should be a number, a list, or {file: ..., column: ...}",
    ),
]
