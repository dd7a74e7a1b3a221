"""Every study in the list has the parts that the command line, export and report look for."""

from inspect import signature

import pytest

import gridloom
from gridloom.cli import app
from gridloom.studies import STUDIES


@pytest.mark.parametrize("kind", STUDIES, ids=lambda kind: kind.name)
def test_a_study_has_its_parts_and_takes_what_its_command_passes(kind):
    assert kind.name in [each.callback.__name__ for each in app.registered_commands]
    for part, name in {"tables": "tables", "report": "build", "terminal": "show"}.items():
        assert callable(getattr(kind.module(part), name))
    command, taken = kind.module("command"), signature(getattr(gridloom, kind.name)).parameters
    assert {*signature(command.options).parameters, "output", "overrides"} <= set(taken)
    assert hasattr(command, "PROGRESS") == ("progress" in taken)
