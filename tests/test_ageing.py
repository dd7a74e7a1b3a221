from collections import Counter

import numpy as np
import pytest
import rainflow as rainflow_package
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import IDLE, battery, period, schedule

from gridloom.models import rainflow
from gridloom.models.ageing import LAWS, Damage, age

YEAR_OF_HOURS = 365 * 24
traces = st.lists(st.integers(0, 64), min_size=3, max_size=60).map(lambda x: np.array(x) / 64)
every_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


def at_rest(law, soc, cell_c=25):
    return age(LAWS[law], Damage(), np.full(YEAR_OF_HOURS + 1, soc), 1, cell_c).calendar


def test_lfp_calendar_check_values():
    assert at_rest("lfp", 0.5) == approx((0.042516, 0.016826), abs=5e-7)


def test_lfp_at_40_degrees_and_full_charge_by_hand():
    # A(17126) = 1.39223 and A(71827) = 4.00616; the charge terms are 0.9594375 and 0.712825.
    fade = 1.2571e-5 * 1.39223 * 0.9594375 * 5615.69
    growth = 3.4194e-10 * 4.00616 * 0.712825 * 31_536_000
    assert at_rest("lfp", 1.0, 40) == approx((fade, growth), rel=1e-4)


def test_nmc_calendar_check_values():
    soc_at_3_7_v = 0.5 + 0.1 * (3.7 - 3.697) / (3.775 - 3.697)
    assert at_rest("nmc", soc_at_3_7_v) == approx((0.023948, 0.050654), abs=5e-7)


def test_lfp_cycle_check_value():
    # 2,500 sweeps of 80 % at 1 C are 1,000 full cycles. Resistance: 0.01·0.0001·1.10371·1000.
    damage = age(LAWS["lfp"], Damage(), np.resize([0.1, 0.9], 2501), 0.8, 25)
    assert damage.cycles == approx((0.056931, 0.00110371), abs=5e-7)


def test_nmc_cycles_by_hand():
    # From 40 to 50 % the voltage rises evenly from 3.655 to 3.697 V, an RMS of 3.67602 V.
    charge_ah = 1000 * 0.1 * 2.05
    fade = (7.348e-3 * 0.00902**2 + 7.6e-4 + 4.081e-4) * charge_ah**0.5
    growth = (2.153e-4 * 0.04898**2 - 1.521e-5 + 2.798e-5) * charge_ah
    damage = age(LAWS["nmc"], Damage(), np.resize([0.4, 0.5], 1001), 0.1, 35)
    assert damage.cycles == approx((fade, growth), rel=1e-5)


@pytest.mark.parametrize(("law", "swing"), [("lfp", [0.1, 0.9]), ("nmc", [0.5, 0.51])])
def test_a_negative_rate_is_floored_at_zero(law, swing):
    assert age(LAWS[law], Damage(), np.resize(swing, 100), 0.25, 25).cycles.resistance_gained == 0


def half_cycles(trace, step_h=1.0):
    closed, residue = rainflow.count([], trace, step_h)
    return closed + residue


@given(traces)
def test_counts_agree_with_the_rainflow_package(trace):
    expected = Counter()
    for depth, mean, count, _, _ in rainflow_package.extract_cycles(trace):
        if depth:
            expected[depth, mean] += count
    halves = Counter((half.depth, (half.soc_from + half.soc_to) / 2) for half in half_cycles(trace))
    assert {cycle: number / 2 for cycle, number in halves.items()} == expected


@given(traces)
def test_counting_conserves_throughput_and_its_rate(trace):
    halves = half_cycles(trace)
    assert sum(half.depth for half in halves) == approx(np.abs(np.diff(trace)).sum())
    assert sum(half.depth * half.c_rate for half in halves) == approx((np.diff(trace) ** 2).sum())


def test_rests_neither_split_cycles_nor_slow_them():
    one = [0.1, 0.1, 0.5, 0.5, 0.5, 0.9, 0.9, 0.5, 0.5, 0.1]
    assert [(half.depth, half.c_rate) for half in half_cycles(one * 2)] == [approx((0.8, 0.4))] * 4


@given(traces, st.integers(0, 59))
def test_counting_in_pieces_equals_counting_the_whole(trace, cut):
    cut %= len(trace)
    first, residue = rainflow.count([], trace[: cut + 1], 1)
    second, residue = rainflow.count(residue, trace[cut:], 1)
    assert first + second + residue == half_cycles(trace)


@every_law
@given(traces)
def test_ageing_does_not_depend_on_the_step(law, trace):
    finer = np.interp(np.arange(4 * len(trace) - 3) / 4, np.arange(len(trace)), trace)
    coarse, fine = age(law, Damage(), trace, 1, 25), age(law, Damage(), finer, 0.25, 25)
    assert fine.cycles == approx(coarse.cycles, rel=1e-9)
    # Simpson's rule is not exact across the whole range of charge in a single step.
    assert fine.calendar == approx(coarse.calendar, rel=0.05)


@every_law
@given(traces)
def test_a_cell_never_heals(law, trace):
    damage = Damage()
    for step in range(len(trace) - 1):
        before, damage = damage, age(law, damage, trace[step : step + 2], 1, 25)
        assert damage.soh < before.soh


@pytest.mark.parametrize("step", ["60min", "15min", "5min"])
def test_thirty_idle_days_at_any_step(simulate, step):
    cells = {"bess": battery(ageing="lfp", replacement_cost_per_kwh=300)}
    results = simulate(time=period(30, step), batteries=cells, controller=IDLE)
    lost = 1.2571e-5 * 0.60225 * (30 * 86400) ** 0.5
    assert results.series["bess.soh"].iloc[-1] == approx(1 - lost, abs=1e-12)
    assert (results.series["bess.soc"] == 0.5).all()
    assert results.summary["ageing_cost"] == approx(300 * 100 * lost / 0.2)
    assert results.summary["total_cost"] == 0


def test_a_cycle_across_midnight_ages_as_in_the_whole_trace(simulate):
    night_cycle = schedule(bess=[-10] * 4 + [0] * 4 + [10] * 8 + [0] * 4 + [-10] * 4)
    series = simulate(
        time=period(3.5), batteries={"bess": battery(ageing="lfp")}, controller=night_cycle
    ).series
    whole = age(LAWS["lfp"], Damage(), np.append(0.5, series["bess.soc"]), 1, 25)
    assert whole.cycles.capacity_lost > 1e-3
    assert series["bess.soh"].iloc[-1] == approx(whole.soh, abs=1e-12)
    assert series["bess.resistance_growth"].iloc[-1] == approx(whole.resistance_growth)
