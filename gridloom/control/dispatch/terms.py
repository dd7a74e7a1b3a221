"""Helpers that declare the Pyomo model's sets, parameters, variables and costs."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from gridloom.core.arrays import Floats

Model = Any  # Pyomo components are attributes made at run time
Values = dict[str, Floats]


def positions(count: int) -> Any:
    return pyo.Set(initialize=range(count))


def parameter(*index: Any) -> Any:
    return pyo.Param(*index, mutable=True, initialize=0.0, within=pyo.Reals)


def up_to(limit: Any, *index: Any) -> Any:
    """A variable from zero to a parameter with the same index."""
    return pyo.Var(*index, bounds=lambda _, *at: (0, limit[at]))


def priced(m: Model, variable: Any, cost: Any) -> None:
    m.costs += [cost[index] * variable[index] for index in variable]


def supplies(m: Model, variable: Any, sign: int) -> None:
    """Add a variable, whose last index is the step, to the power balance."""
    for index in variable:
        m.supply[index[-1] if isinstance(index, tuple) else index].append(sign * variable[index])


def flow(m: Model, name: str, sign: int, *index: Any) -> None:
    """0 ≤ `name`_kw ≤ `name`_max_kw, in the balance and at `name`_cost."""
    limit, cost = parameter(*index), parameter(*index)
    m.add_component(f"{name}_max_kw", limit)
    m.add_component(f"{name}_cost", cost)
    variable = up_to(limit, *index)
    m.add_component(f"{name}_kw", variable)
    supplies(m, variable, sign)
    priced(m, variable, cost)


def values_of(inputs: Mapping[str, Floats], name: str, size: int) -> Floats:
    """A parameter's values, in the order of its index."""
    if name not in inputs:
        raise LookupError(f"the parameter `{name}` is declared, but no part's `inputs` gives it")
    if (given := inputs[name].size) != size:
        raise ValueError(f"`inputs` gives {given} values for the {size} of `{name}`; is it padded?")
    return inputs[name].ravel()
