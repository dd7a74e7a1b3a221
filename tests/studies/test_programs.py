"""Both solvers on programs whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from gridloom.control.dispatch.solvers.program import Constraints, Program
from gridloom.studies.sizing.model.solver import solve


@pytest.fixture(params=["highs", "glpk"])
def solver(request):
    if request.param == "glpk":
        request.getfixturevalue("glpk")
    return request.param


def knapsack(integer, room=7.0):
    """Minimise 10 - 3 x - y, with 2 x + y ≤ room and both from 0 to 5."""
    rows = Constraints.at_most(np.array([[2.0, 1.0]]), np.arange(2), np.array([room]))
    bounds = np.zeros(2), np.full(2, 5.0)
    return Program(10.0, np.array([-3.0, -1.0]), *bounds, np.full(2, integer), rows)


def test_programs_side_by_side_keep_their_own_optima(solver):
    result = solve(knapsack(False).beside(knapsack(True)), solver, 10, 0.0)
    assert result.status == "optimal" and result.x == approx([3.5, 0, 3, 1])
    assert (result.objective, result.bound) == approx((-0.5, -0.5))


def test_a_long_program_keeps_the_order_of_its_columns(solver):
    program = knapsack(False, 1.0)
    for room in range(2, 9):
        program = program.beside(knapsack(False, float(room)))
    assert solve(program, solver, 10, 0.0).x[::2] == approx(np.arange(1, 9) / 2)


@pytest.mark.parametrize("integer", [False, True])
def test_an_infeasible_program_has_no_solution(solver, integer):
    result = solve(replace(knapsack(integer), lower=np.full(2, 4.0)), solver, 10, 0.0)
    assert result.status == "infeasible" and result.x is None
