"""What a kind of device adds to the dispatch model.

A window shorter than the model is padded with steps in which every power is bounded to zero.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gridloom.control.dispatch.terms import Model, Values, flow
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.control.forecasts.base import Forecast
from gridloom.core.arrays import Bools, Floats, Ints
from gridloom.core.site import Site
from gridloom.devices import kinds_of
from gridloom.devices.base import Device, Role

Term = Callable[[int, int], Any]
"""From a device's position within its kind, and a step, to an expression."""


class Control(NamedTuple):
    """A variable, device by step, with the injections that its rows add to."""

    variable: str
    limit: str
    sign: int
    rows: Ints
    """Among the devices' active powers, followed by their reactive powers."""


class DispatchPart(ABC):
    """The model is built once from `declare`. Whatever differs between windows is a parameter."""

    POWERS: ClassVar[Mapping[str, int]]
    """The names of its powers, each with its sign: 1 supplies and -1 draws."""

    def __init__(self, site: Site, model: type[Device]) -> None:
        self.site, self.role = site, model.ROLE
        self.rows = np.flatnonzero([isinstance(each, model) for each in site.devices])
        """Those of its devices, among all of the site's."""
        self.devices: Sequence[Any] = [site.devices[row] for row in self.rows]

    @abstractmethod
    def declare(self, m: Model, structure: ModelStructure) -> None:
        """Add variables and constraints, with their terms of `m.supply` and `m.costs`."""

    @abstractmethod
    def inputs(self, window: Window) -> Values:
        """The value of each of its parameters, by name."""

    def declare_powers(self, m: Model, devices: Any) -> None:
        """For each of `POWERS`: `name`_kw in the balance, with `name`_max_kw and `name`_cost."""
        for name, sign in self.POWERS.items():
            flow(m, name, sign, devices, m.steps)

    def coupled_inputs(self, window: Window, others: Values) -> Values:
        """Parameters that follow from those of the other parts and of the power balance."""
        return {}

    def binaries(
        self, structure: ModelStructure, inputs: Values, values: Values
    ) -> dict[str, Bools]:
        """Where its variables must be whole, if the linear solution `values` is not a real one."""
        return {}

    def terms(self, m: Model, window: Window) -> dict[str, Term]:
        """What a user's extension can refer to, by the names of the series."""
        return {}

    def planned(self, forecast: Forecast, move_kw: Floats) -> Values:
        """The series of a plan that the results keep, from its devices' injections by step."""
        return {}


def parts_of(site: Site) -> list[DispatchPart]:
    """Other constraints refer to the variables of every role but the flexible, even if empty."""
    kinds = (
        kind
        for kind in kinds_of(*Role)
        if kind.model.ROLE is not Role.FLEXIBLE or site.of(kind.model)
    )
    return [kind.subclass("dispatch", DispatchPart)(site, kind.model) for kind in kinds]


def limits_kw(window: Window, inputs: Values, sign: int, *roles: Role) -> Floats:
    """For each of the model's steps, the most that these roles can supply (1) or draw (-1)."""
    parts = [part for role in roles for part in parts_of(window.site) if part.role is role]
    names = [name for part in parts for name, own in part.POWERS.items() if own == sign]
    return sum(
        (inputs[f"{name}_max_kw"].sum(axis=0) for name in names), np.zeros(window.structure.steps)
    )


def controls(site: Site) -> list[Control]:
    found = [
        Control(f"{name}_kw", f"{name}_max_kw", sign, part.rows)
        for part in parts_of(site)
        for name, sign in part.POWERS.items()
    ]
    reactive = len(site.devices) + np.array(list(site.inverter_kva), dtype=int)
    found += [
        Control("supplied_kvar", "reactive_max_kvar", 1, reactive),
        Control("absorbed_kvar", "reactive_max_kvar", -1, reactive),
    ]
    return [control for control in found if len(control.rows)]


def binaries(
    structure: ModelStructure, inputs: Values, values: Values, whole: Container[str] = ()
) -> dict[str, Bools]:
    """Those that the parts need to make a solution a real one, beyond the ones that are `whole`."""
    masks = (part.binaries(structure, inputs, values) for part in parts_of(structure.site))
    return {name: mask for each in masks for name, mask in each.items() if name not in whole}
