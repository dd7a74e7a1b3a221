"""The kinds of device, each in a folder of its own. All other packages loop over `KINDS`.

A kind's files have fixed names, and each is imported when it is first needed:

    model.py      a `Device`: ratings, role and physics
    spec.py       `SECTIONS`: its sections of a scenario, each with the class of its keys
    meanings.yaml what each of those keys means, for the manual and for editors
    builder.py    `build(context)`: its devices, from those keys
    simulator.py  a `DeviceSimulator`: the model in the mosaik world
    dispatch.py   a `DispatchPart`: its variables and constraints in the optimiser
    results.py    a `Book`: its figures in the summary (optional)
    report.py     `sections(run)`: its pages in the report (optional)
"""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from gridloom.devices.base import Device, Role


@dataclass(frozen=True)
class Kind:
    folder: str

    def has(self, file: str) -> bool:
        return find_spec(f"{__name__}.{self.folder}.{file}") is not None

    def module(self, file: str) -> ModuleType:
        return import_module(f"{__name__}.{self.folder}.{file}")

    def subclass(self, file: str, base: type) -> Any:
        """The one subclass of `base` that the file defines."""
        return _only_subclass(self.module(file), base)

    @cached_property
    def model(self) -> type[Device]:
        return self.subclass("model", Device)

    @cached_property
    def sections(self) -> dict[str, type]:
        return self.module("spec").SECTIONS


KINDS = (
    Kind("load"),
    Kind("flexible_load"),
    Kind("vehicle"),
    Kind("renewable"),
    Kind("battery"),
    Kind("generator"),
)


def kinds_of(*roles: Role) -> list[Kind]:
    """In the order of these roles."""
    return [kind for role in roles for kind in KINDS if role is kind.model.ROLE]


@cache
def _only_subclass(module: ModuleType, base: type) -> type:
    classes = (value for value in vars(module).values() if isinstance(value, type))
    found = [
        each for each in classes if issubclass(each, base) and each.__module__ == module.__name__
    ]
    if len(found) != 1:
        raise TypeError(f"{module.__name__} must define one subclass of {base.__name__}")
    return found[0]
