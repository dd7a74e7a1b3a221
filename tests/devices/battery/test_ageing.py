from collections import Counter

import numpy as np
import pytest
import rainflow as rainflow_package
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import IDLE, battery, period, schedule, write_code

from gridloom.devices.battery.ageing import model as ageing
from gridloom.devices.battery.ageing import rainflow
from gridloom.devices.battery.ageing.laws import Lfp, Nmc, Throughput
from gridloom.devices.battery.ageing.model import Damage
from gridloom.devices.battery.ageing.spec import LawSpec
from gridloom.outputs.text.warnings import warnings_of

YEAR_OF_HOURS = 365 * 24
SHEET = {"cycles": [[0.2, 40_000], [0.8, 5000]], "calendar_life_years": 20}
LAWS = {
    "lfp": Lfp(),
    "nmc": Nmc(),
    "throughput": Throughput(0.2, 0.3),
    "datasheet": LawSpec(**SHEET).built_in(0.8),
}
traces = st.lists(st.integers(0, 64), min_size=3, max_size=60).map(lambda x: np.array(x) / 64)
every_law = pytest.mark.parametrize("law", LAWS)


def age(law, soc, step_h=1.0, cell_c=25.0, damage=None):
    return ageing.age(LAWS[law], damage or Damage.none(), np.array([soc], float), step_h, cell_c)


def at_rest(law, soc, cell_c=25):
    return age(law, np.full(YEAR_OF_HOURS + 1, soc), 1, cell_c).calendar[:, 0]


def test_lfp_calendar_check_values():
    assert at_rest("lfp", 0.5) == approx((0.042516, 0.016826), abs=5e-7)


def test_lfp_at_40_degrees_and_full_charge_by_hand():
    # A(17126) = 1.39225 and A(71827) = 4.00616; the charge terms are 0.9594375 and 0.712825.
    fade = 1.2571e-5 * 1.39225 * 0.9594375 * 5615.69
    growth = 3.4194e-10 * 4.00616 * 0.712825 * 31_536_000
    assert at_rest("lfp", 1.0, 40) == approx((fade, growth), rel=1e-4)


def test_nmc_calendar_check_values():
    soc_at_3_7_v = 0.5 + 0.1 * (3.7 - 3.697) / (3.775 - 3.697)
    assert at_rest("nmc", soc_at_3_7_v) == approx((0.023948, 0.050654), abs=5e-7)


def test_lfp_cycle_check_value():
    # 2,500 sweeps of 80 % at 1 C are 1,000 full cycles. Resistance: 0.01·0.0001·1.10371·1000.
    damage = age("lfp", np.resize([0.1, 0.9], 2501), 0.8, 25)
    assert damage.cycles[:, 0] == approx((0.056931, 0.00110371), abs=5e-7)


def test_nmc_cycles_by_hand():
    # From 40 to 50 % the voltage rises evenly from 3.655 to 3.697 V, an RMS of 3.67602 V.
    charge_ah = 1000 * 0.1 * 2.05
    fade = (7.348e-3 * 0.00902**2 + 7.6e-4 + 4.081e-4) * (charge_ah / 2) ** 0.5  # in one direction
    growth = (2.153e-4 * 0.04898**2 - 1.521e-5 + 2.798e-5) * charge_ah
    damage = age("nmc", np.resize([0.4, 0.5], 1001), 0.1, 35)
    assert damage.cycles[:, 0] == approx((fade, growth), rel=1e-5)


@pytest.mark.parametrize(("law", "swing"), [("lfp", [0.1, 0.9]), ("nmc", [0.5, 0.51])])
def test_a_negative_rate_is_floored_at_zero(law, swing):
    assert age(law, np.resize(swing, 100), 0.25, 25).cycles[1, 0] == 0


def half_cycles(trace):
    """The depth, mean and C-rate of each."""
    return [
        (abs(to - start), (start + to) / 2, rate)
        for start, to, rate, _ in rainflow.half_cycles(np.array(trace))
    ]


@given(traces)
def test_counts_agree_with_the_rainflow_package(trace):
    expected = Counter()
    for depth, mean, count, _, _ in rainflow_package.extract_cycles(trace):
        if depth:
            expected[depth, mean] += count
    halves = Counter(half[:2] for half in half_cycles(trace))
    assert {cycle: number / 2 for cycle, number in halves.items()} == expected


@given(traces)
def test_counting_conserves_throughput_and_its_rate(trace):
    halves = half_cycles(trace)
    assert sum(depth for depth, _, _ in halves) == approx(np.abs(np.diff(trace)).sum())
    assert sum(depth * rate for depth, _, rate in halves) == approx((np.diff(trace) ** 2).sum())


def test_rests_neither_split_cycles_nor_slow_them():
    one = [0.1, 0.1, 0.5, 0.5, 0.5, 0.9, 0.9, 0.5, 0.5, 0.1]
    assert half_cycles(one * 2) == [approx((0.8, 0.5, 0.4))] * 4
    assert rainflow.cycles_by_depth(np.array(one * 2)).tolist() == [0] * 7 + [2, 0, 0]


@every_law
@given(traces, st.integers(0, 59))
def test_ageing_in_pieces_equals_ageing_the_whole(law, trace, cut):
    cut = 1 + cut % (len(trace) - 2)
    first = Damage.from_state(*age(law, trace[: cut + 1]).state())
    pieces, whole = age(law, trace[cut:], damage=first), age(law, trace)
    assert pieces.calendar == approx(whole.calendar, rel=1e-12)
    assert pieces.closed_cycles == approx(whole.closed_cycles, rel=1e-9)
    # An open sweep keeps its highest value.
    assert pieces.cycles == approx(np.maximum(whole.cycles, first.cycles), rel=1e-9)


@every_law
@given(traces)
def test_ageing_does_not_depend_on_the_step(law, trace):
    finer = np.interp(np.arange(4 * len(trace) - 3) / 4, np.arange(len(trace)), trace)
    coarse, fine = age(law, trace), age(law, finer, 0.25)
    assert fine.cycles == approx(coarse.cycles, rel=1e-9)
    # The NMC voltage has kinks, which four points in a step cannot follow exactly.
    assert fine.calendar == approx(coarse.calendar, rel=0.01 if law == "nmc" else 1e-9)


@every_law
@given(st.integers(0, 2**32))
def test_cells_that_age_together_age_as_each_alone(law, seed):
    random = np.random.default_rng(seed)
    soc, cell_c = random.integers(0, 3, (4, 9)) / 2, random.uniform(0, 50, (4, 8))
    soc[1] = 0.5
    together = ageing.age(LAWS[law], Damage.none(4), soc, 1.0, cell_c)
    alone = [
        age(law, trace, 1.0, temperatures[None]).soh[0]
        for trace, temperatures in zip(soc, cell_c, strict=True)
    ]
    assert together.soh == approx(alone, rel=1e-12)


@every_law
@given(traces)
def test_a_cell_never_heals(law, trace):
    damage = Damage.none()
    for step in range(len(trace) - 1):
        before, damage = damage, age(law, trace[step : step + 2], damage=damage)
        assert damage.soh <= before.soh


def test_the_throughput_law_by_hand():
    # Up 0.2, up 0.4 under stress, a rest, down 0.3 at the threshold, up 0.1: two switches.
    life = 2e-4 * (0.2 + 0.4 * 1.05 + 0.3 + 0.1) + 2e-6
    assert 1 - age("throughput", [0.1, 0.3, 0.7, 0.7, 0.4, 0.5]).soh[0] == approx(0.2 * life)


@pytest.mark.parametrize(
    ("depth", "cycles"),
    # The points lie on N = 5000 (0.8 / d)^1.5. Below the first, throughput is constant.
    [(0.8, 5000), (0.4, 14142.1356), (0.1, 80_000), (1.0, 3577.7088)],
)
def test_a_data_sheet_is_interpolated_on_logarithmic_axes(depth, cycles):
    damage = age("datasheet", np.resize([0, depth], 201), 87.6 / 2)
    assert damage.cycles[0, 0] == approx(0.2 * 100 / cycles)
    assert damage.calendar[0, 0] == approx(0.2 / 20)


def test_a_life_is_extrapolated_by_its_exponents():
    assert ageing.lives(LAWS["lfp"], 0.03, 0.02, 0.2) == approx(16)
    assert ageing.lives(LAWS["nmc"], 0.01, 0.03, 0.2) == approx(16)  # 0.01 · 8 + 0.03 · 4
    assert ageing.lives(LAWS["nmc"], 0, 0, 0.2) == np.inf


OWN_LAW = """
    class Cell:
        calendar_exponent = 0.5

        def __init__(self, cycles=1000):
            self.cycles = cycles

        def calendar(self, soc, temperature_c):
            return 1e-4 * temperature_c

        def cycling(self, depth, mean_soc, c_rate, temperature_c):
            return depth**2 / self.cycles, 1e-4
"""


def test_a_users_own_law(simulate):
    law = write_code("cell.py", OWN_LAW) | {
        "parameters": {"cycles": 500},
        "tested": {"soc": [0, 0.8]},
    }
    figures = simulate(
        time=period(4),
        batteries={"bess": battery(ageing=law, soc_min=0.5, temperature_c=30, power_kw=100)},
        controller=schedule(bess=[-100] + [0] * 5 + [100] + [0] * 17),
    ).summary["batteries"]["bess"]
    assert figures["calendar_fade"] == approx(30e-4 * 4**0.5)
    assert figures["cycle_fade"] == approx(4 * 0.25 / 500)
    assert figures["resistance_growth"] == approx(4e-4)
    assert figures["untested_h"] == {"any": 24, "soc": 24, "temperature_c": 0, "c_rate": 0}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1e-4 * temperature_c", "soc * float('nan')", "line 8: it must return finite fractions"),
        ("1e-4 * temperature_c", "[1, 2]", "line 8: it must return the capacity lost"),
        ("depth**2", "deep", "line 11: NameError"),
        ("def cycling", "def cycle", "Cell has no method `cycling`"),
        ("= 0.5", "= 0", "Cell.calendar_exponent must be a number from 0.1 to 5"),
    ],
)
def test_a_faulty_law_is_refused_before_the_run(refusal, old, new, message):
    law = write_code("cell.py", OWN_LAW.replace(old, new))
    assert message in refusal(batteries={"bess": battery(ageing=law)})


def test_time_outside_the_tested_range_is_counted_and_shown(simulate):
    summary = simulate(
        time=period(1, "15min"),
        batteries={
            "cold": battery(ageing="lfp", temperature_c=5),
            "fast": battery(ageing="lfp", power_kw=200),
        },
        controller=schedule(fast=[-150, 150] + [0] * 94),
    ).summary
    assert summary["batteries"]["cold"]["untested_h"]["temperature_c"] == 24
    assert summary["batteries"]["fast"]["untested_h"]["c_rate"] == 0.25  # it may discharge at 2 C
    assert any(
        each.startswith("cold spent 24 h outside the tested range of its ageing law (temperature)")
        for each in warnings_of(summary)
    )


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
    whole = age("lfp", np.append(0.5, series["bess.soc"]), 1, 25)
    assert whole.cycles[0, 0] > 1e-3
    assert series["bess.soh"].iloc[-1] == approx(whole.soh[0], abs=1e-12)
    assert series["bess.resistance_growth"].iloc[-1] == approx(whole.resistance_growth[0])
