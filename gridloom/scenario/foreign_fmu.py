"""Checks a scenario against an FMU's model description. None of the FMU's code is run here."""

import io
import zipfile
from typing import Any

from gridloom.errors import InputError, suggest
from gridloom.extras import require
from gridloom.inputs.files import InputFile, failing_as

_POWER_UNITS = ("W", "kW", "MW")
_NOT_NUMBERS = ("String", "Binary", "Clock")


class FmuDescription:
    def __init__(self, file: InputFile) -> None:
        fmpy, self._name = require("fmpy", "fmi", "an FMU"), file.name
        with failing_as(f"{file.name} cannot be read as an FMU"):
            members = zipfile.ZipFile(io.BytesIO(file.content)).namelist()
            # Many tools' FMUs break the schema in ways that do not matter here.
            model = fmpy.read_model_description(io.BytesIO(file.content), validate=False)
        if model.fmiVersion[0] not in "23":
            raise InputError(f"{file.name} has FMI {model.fmiVersion}; export it as FMI 2 or 3")
        if model.coSimulation is None:
            raise InputError(f"{file.name} has no solver of its own; export it for co-simulation")
        platform = fmpy.platform if model.fmiVersion[0] == "2" else fmpy.platform_tuple
        library = model.coSimulation.modelIdentifier + fmpy.sharedLibraryExtension
        if f"binaries/{platform}/{library}" not in members:
            others = {each.split("/")[1] for each in members if each.startswith("binaries/")}
            raise InputError(
                f"{file.name} has no binary for this computer, which needs binaries/{platform}/"
                f"{library}; its platforms: {', '.join(sorted(others - {''})) or 'none'}"
            )
        self._variables = {each.name: each for each in model.modelVariables}

    def check_port(self, name: str, is_input: bool, unit: str | None = None) -> None:
        """Any variable can be read. A `unit` of power must be the one that the FMU states."""
        known = {
            key: each
            for key, each in self._variables.items()
            if each.causality == "input" or not is_input
        }
        variable = self._one_of(known, name, "input" if is_input else "variable")
        if variable.shape or variable.type in _NOT_NUMBERS:
            raise InputError(f"'{name}' in {self._name} is not a single number")
        stated = variable.unit or getattr(variable.declaredType, "unit", None)
        if stated != unit and stated in _POWER_UNITS and unit in _POWER_UNITS:
            raise InputError(f"{self._name} has '{name}' in {stated}, not in {unit}")

    def check_start_value(self, name: str, value: Any) -> None:
        known = {
            key: each
            for key, each in self._variables.items()
            if each.start is not None
            and each.variability != "constant"
            and each.causality != "structuralParameter"
        }
        variable = self._one_of(known, name, "parameter")
        fits: list[type]
        if variable.type == "String":
            fits, wanted = [str], "text"
        elif variable.type == "Boolean":
            fits, wanted = [bool], "true or false"
        elif variable.type.startswith(("Real", "Float")):
            fits, wanted = [int, float], "a number"
        else:
            fits, wanted = [int], "a whole number"
        if bool(variable.shape) != isinstance(value, list):
            raise InputError(f"must be {'a list' if variable.shape else wanted}, not {value!r:.40}")
        for each in value if variable.shape else [value]:
            if type(each) not in fits:
                raise InputError(f"must be {wanted}, not {each!r:.40}")

    def _one_of(self, known: dict[str, Any], name: str, kind: str) -> Any:
        if name not in known:
            raise InputError(f"{self._name} has no {kind} '{name}'; {suggest(name, known)}")
        return known[name]
