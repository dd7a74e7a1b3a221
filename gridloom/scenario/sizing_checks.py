"""Checks of the keys of `sizing` against the rest of a scenario."""

from gridloom.models.timegrid import TimeGrid
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.validation import Problems


def check_sizing(spec: ScenarioSpec, faulty: set[str], time: TimeGrid, problems: Problems) -> None:
    """`faulty` names the parts that were set aside, and have had their errors."""
