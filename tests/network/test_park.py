"""Transformers behind one meter."""

import numpy as np
import pytest
from pytest import approx
from support import IDLE, battery, load

PARK = {"transformers": {"a": {"rating_kva": 500}, "b": {"rating_kva": 250, "efficiency": 0.97}}}


def losses_kw(rating_kva, efficiency, flow_kw):
    """By hand, at nominal voltage: a fifth is there without load, and the rest grows as P²."""
    return (1 - efficiency) * rating_kva * (0.2 + 0.8 * (flow_kw / rating_kva) ** 2)


@pytest.mark.parametrize("solver", ["auto", "pandapower"])
def test_transformers_lose_power_both_ways_and_share_it_behind_the_meter(simulate, solver):
    results = simulate(
        time={"start": "2024-01-01", "days": 0.125, "step": "1h"},
        grid=PARK | {"solver": solver},
        loads=load([200, 0, 200], bus="a"),
        pv={"roof": {"bus": "b", "available_kw": [0, 150, 150]}},
        controller=IDLE,
    )
    lost_kw = losses_kw(500, 0.98, np.array([200, 0, 200]))
    lost_kw += losses_kw(250, 0.97, np.array([0, 150, 150]))
    assert results.series["grid.losses_kw"].to_numpy() == approx(lost_kw, rel=0.02)
    assert results.series["meter.p_kw"].to_numpy() == approx(
        np.add([200, -150, 50], lost_kw), abs=0.15
    )
    assert results.summary["runpp_steps"] == (3 if solver == "pandapower" else 0)


def test_the_optimiser_holds_a_tie_lines_limit(simulate):
    site = {
        "grid": {"transformers": {"a": {"rating_kva": 500, "tie_limit_kva": 120}}},
        "tariff": {"import_price": 0.1},
        "loads": load([50] * 12 + [150] + [50] * 11, bus="a"),
        "batteries": {"bess": battery(bus="a")},
    }
    assert simulate(**site, controller=IDLE).summary["violation_steps"] == 1
    held = simulate(**site)
    assert held.summary["violation_steps"] == 0
    assert held.series["meter.p_kw"].max() <= 120


def test_a_number_names_a_transformer_and_not_an_index(simulate):
    grid = {"transformers": {1: {"rating_kva": 100}, 2: {"rating_kva": 1000}}}
    summary = simulate(grid=grid, loads=load(500, bus=2), controller=IDLE).summary
    assert summary["loading_max_pct"] == approx(50, abs=1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"efficiency": 98}, "grid.transformers.a.efficiency: must be less than or equal to 1"),
        ({"efficiency": 0.9}, "an efficiency of 0.9 needs a short_circuit_pct above 8"),
        ({"no_load_loss_kw": 11}, "more than all that its efficiency loses at the rated load (10"),
        ({"tie_limit_kw": 5}, "did you mean 'tie_limit_kva'?"),
    ],
)
def test_an_impossible_transformer_is_refused(refusal, keys, cause):
    assert cause in refusal(grid={"transformers": {"a": {"rating_kva": 500} | keys}})


def test_names_are_checked(refusal):
    assert "has no bus 'c'" in refusal(grid=PARK, loads=load(1, bus="c"))
    assert "another bus" in refusal(grid={"transformers": {"meter": {"rating_kva": 500}}})
    assert "needs either" in refusal(grid=PARK | {"pandapower": "case33bw"})
