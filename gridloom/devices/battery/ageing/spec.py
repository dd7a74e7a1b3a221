"""Scenario keys of an ageing law, and the law that they stand for."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from gridloom.devices.battery.ageing.cells import CELLS, CellName
from gridloom.devices.battery.ageing.laws import AgeingLaw, DataSheet, Tested, Throughput
from gridloom.scenario.code import CodeSpec, from_object
from gridloom.scenario.fields import Efficiency, Fraction, Number, Positive, Spec

_KEYS = {
    "throughput": ("stress_c_rate",),
    "datasheet": ("cycles", "calendar_life_years", "rated_soh", "tested"),
    "python": ("file", "class_name", "object", "parameters", "tested"),
}
_Range = tuple[Number, Number]


class TestedSpec(Spec):
    temperature_c: _Range | None = None
    soc: _Range | None = None
    c_rate: _Range | None = None

    @model_validator(mode="after")
    def _low_then_high(self) -> Self:
        for key, span in self:
            if span is not None and span[0] > span[1]:
                raise ValueError(f"{key} must be [lowest, highest]")
        return self


class LawSpec(CodeSpec):
    type: Literal["none", CellName, "throughput", "datasheet", "python"]
    stress_c_rate: Positive = 0.3
    cycles: Annotated[list[tuple[Efficiency, Positive]], Field(min_length=1)] | None = None
    calendar_life_years: Positive | None = None
    rated_soh: Annotated[Fraction, Field(lt=1)] = 0.8
    tested: TestedSpec | None = None

    @model_validator(mode="before")
    @classmethod
    def _typed_by_its_keys(cls, keys: Any) -> Any:
        for kind, own in _KEYS.items() if isinstance(keys, dict) else ():
            if keys.keys() & set(own) - {"tested"}:
                return {"type": kind} | keys
        return keys

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        others = {key for keys in _KEYS.values() for key in keys} - set(_KEYS.get(self.type, ()))
        self._refuse_beside(f"type: {self.type}", *sorted(others))
        if self.type == "python":
            self.check_source()
        if (self.file or "").lower().endswith((".csv", ".xlsx")):
            raise ValueError(
                f"`gridloom fit {self.file}` turns a table into the law.yaml for `file`"
            )
        if self.is_fitted:
            self._refuse_beside("a law in a YAML file", "class_name", "parameters", "tested")
        if self.type == "datasheet" and not (self.cycles or self.calendar_life_years):
            raise ValueError("needs `cycles`, as [depth, cycles] points, or `calendar_life_years`")
        for shallow, deep in pairwise(sorted(self.cycles or [])):
            if deep[0] == shallow[0] or deep[1] > shallow[1]:
                raise ValueError(
                    "`cycles` must have each depth once, and no more cycles at a deeper one"
                )
        return self

    @property
    def is_fitted(self) -> bool:
        return is_law_file(self.file)

    @property
    def tested_ranges(self) -> Tested:
        return Tested(**(self.tested.model_dump(exclude_none=True) if self.tested else {}))

    def built_in(self, end_of_life_soh: float) -> AgeingLaw | None:
        if self.type == "throughput":
            return Throughput(1 - end_of_life_soh, self.stress_c_rate)
        if self.type == "datasheet":
            depths, cycles = (
                tuple(point[at] for point in sorted(self.cycles or [])) for at in (0, 1)
            )
            years = self.calendar_life_years or math.inf
            return DataSheet(1 - self.rated_soh, depths, cycles, years, self.tested_ranges)
        return CELLS[self.type].law if self.type in CELLS else None


def _not_a_bare_file(value: Any) -> Any:
    if isinstance(value, str) and (is_law_file(value) or value.endswith(".py")):
        raise ValueError(f"a file is given as {{file: {value}}}")
    return value


Ageing = Annotated[
    Annotated[Literal["none", CellName, "throughput"], Tag("<name>")]
    | Annotated[LawSpec, Tag("<keys>")],
    Discriminator(lambda value: "<keys>" if isinstance(value, dict | LawSpec) else "<name>"),
    BeforeValidator(from_object),
    BeforeValidator(_not_a_bare_file),
]


def law_keys(ageing: str | LawSpec) -> LawSpec:
    return ageing if isinstance(ageing, LawSpec) else LawSpec.model_validate({"type": ageing})


def is_law_file(file: str | None) -> bool:
    """Whether it states a law, as `gridloom fit` writes one, and is not Python."""
    return (file or "").lower().endswith((".yaml", ".yml"))
