"""The scenario's keys as a JSON Schema, with which editors complete and check a file."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from gridloom.scenario.fields import spell_duration
from gridloom.scenario.forecasts import FORECAST_SPECS
from gridloom.scenario.schema import ScenarioSpec


class _Generator(GenerateJsonSchema):
    """It accepts all that Gridloom does, and leaves the finer checks to `gridloom check`."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        choices = [self.generate_inner(choice) for choice in schema["choices"].values()]
        if "<noisy forecast>" in schema["choices"]:
            choices.append(
                {"enum": [name for name in FORECAST_SPECS if name not in ("file", "python")]}
            )
        return {"anyOf": choices}

    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        """A name may stand for a section's `type`, and a number for a curve."""
        described = super().function_before_schema(schema)
        shorthand = {"typed": "string", "_flat": "number"}.get(
            schema["function"]["function"].__name__
        )
        return {"anyOf": [described, {"type": shorthand}]} if shorthand else described

    def list_schema(self, schema: Any) -> dict[str, Any]:
        """One item may stand for a list of one."""
        listed = super().list_schema(schema)
        return {"anyOf": [listed, listed.get("items", {})]}

    def function_plain_schema(self, schema: Any) -> dict[str, Any]:
        """Durations, dates, times of day and the like."""
        return {"type": ["string", "number"]}

    def default_schema(self, schema: Any) -> dict[str, Any]:
        described = super().default_schema(schema)
        if str(described.get("default")).startswith("P"):  # a duration, but not as we spell it
            described["default"] = spell_duration(schema["default"])
        return described


def scenario_schema() -> dict[str, Any]:
    schema = ScenarioSpec.model_json_schema(schema_generator=_Generator)
    return {"$schema": _Generator.schema_dialect, **schema, "title": "Gridloom scenario"}
