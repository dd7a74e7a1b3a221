"""The plant under levels of charge and a limit on billed demand, and users' classes that send them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from live_support import Live, command, discover
from pytest import approx
from support import battery, load, lossy, period

import gridloom
from gridloom.tariff.demand_limiter import DemandLimiter


class Answers:
    every = "24h"

    def __init__(self, answer):
        self.answer = answer

    def decide(self, now):
        return self.answer


def levels(name="bess", **socs):
    return {f"{name}.{key}_to_soc": soc for key, soc in socs.items()}


def surplus_then_demand(answer, **changes):
    """Hours with 30 kW to spare, nothing, and 20 kW of demand."""
    return {
        "time": period(0.25),
        "loads": load([0, 0, 0, 20, 20, 20]),
        "pv": {"roof": {"available_kw": [30, 30, 0, 0, 0, 0]}},
        "batteries": {"bess": battery()},
        "controller": Answers(answer),
    } | changes


@pytest.mark.parametrize(
    ("socs", "p_kw"),
    [
        ({"store": 1, "cover": 0}, [-30, -20, 0, 20, 20, 20]),
        ({"store": 0.9, "cover": 0.6}, [-30, -10, 0, 20, 10, 0]),
        ({"store": 0.9}, [-30, -10, 0, 0, 0, 0]),
        ({"cover": 0.2}, [0, 0, 0, 20, 10, 0]),
        ({"buy": 0.9}, [-40, 0, 0, 0, 0, 0]),
        ({"buy": 0.6, "store": 1, "cover": 0.6}, [-30, -20, 0, 20, 20, 0]),
        ({"sell": 0.3}, [20, 0, 0, 0, 0, 0]),
        ({"sell": 0.4, "cover": 0.1}, [10, 0, 0, 20, 10, 0]),
        ({"buy": [0, 0, 1, 0, 0, 0], "cover": [1, 1, 1, 0, 0, 0]}, [0, 0, -50, 20, 20, 20]),
    ],
    ids=str,
)
@pytest.mark.parametrize("exchange", ["block", "lockstep"])
def test_a_battery_buys_stores_covers_and_sells_to_its_levels(simulate, socs, p_kw, exchange):
    results = simulate(**surplus_then_demand(levels(**socs), exchange=exchange))
    assert results.series["bess.p_kw"].tolist() == approx(p_kw)


def test_levels_are_of_stored_energy(simulate):
    # 10 kWh in store take 12.5 at the terminals, and give 8.
    site = surplus_then_demand(levels(store=0.6, cover=0.5), batteries={"bess": lossy(0.8)})
    assert simulate(**site).series["bess.p_kw"].tolist() == approx([-12.5, 0, 0, 8, 0, 0])


def test_one_battery_follows_levels_around_another_that_follows_a_power(simulate):
    answer = levels(store=1, cover=0) | {"other": -5}
    site = surplus_then_demand(answer, batteries={"bess": battery(), "other": battery()})
    series = simulate(**site).series
    assert series["bess.p_kw"].tolist() == approx([-25, -25, 5, 25, 25, 25])
    assert series["meter.p_kw"].tolist() == approx([0] * 6, abs=1e-9)


def test_the_meters_bounds_and_the_permits_come_before_levels(simulate):
    bounded = simulate(**surplus_then_demand(levels(buy=1) | {"meter.max_kw": -20}))
    assert bounded.series["bess.p_kw"].tolist() == approx([-10, -10, 20, 40, 10, 0])
    restricted = {"bess": battery(grid_charging=False, capacity_kwh=1000)}
    results = simulate(**surplus_then_demand(levels(buy=1), batteries=restricted))
    assert results.series["bess.p_kw"].tolist() == approx([-30, -30, 0, 0, 0, 0])


def test_in_an_island_levels_trade_with_the_generator_that_runs(simulate):
    site = {
        "time": period(0.25),
        "connection": {"island": True, "formed_by": "bess"},
        "loads": load([30, 30, 30, 60, 5, 30]),
        "generators": {"set": {"min_kw": 10, "max_kw": 50}},
        "batteries": {"bess": battery()},
    }
    series = simulate(**site, controller=Answers(levels(buy=0.8) | {"set": 30})).series
    assert series["set.p_kw"].tolist() == approx([50, 40, 30, 50, 15, 30])
    assert series["bess.p_kw"].tolist() == approx([-20, -10, 0, 10, -10, 0])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (levels(buy=80), "the level 'bess.buy_to_soc' must be from 0 to 1, not 80"),
        (levels(buy=float("nan")), "the level 'bess.buy_to_soc' is nan"),
        (
            levels(buy=0.8, cover=0.2),
            r"above bess.cover_to_soc for 2024-01-01 00:00.*0.8 against 0.2",
        ),
        (levels(store=0.9, sell=0.5), "bess.store_to_soc is above bess.sell_to_soc"),
        (levels(buy=0.8) | {"bess": 5}, "'bess' has both a power and levels of charge"),
        ({"bess.buy_soc": 1}, "did you mean 'bess.buy_to_soc'"),
    ],
)
def test_bad_levels_are_named(simulate, answer, message):
    with pytest.raises(gridloom.RunError, match=message):
        simulate(**surplus_then_demand(answer))


def test_a_clients_command_takes_one_battery_from_its_levels_and_leaves_the_other():
    answer = levels("one", store=1, cover=0) | levels("two", store=1, cover=0)
    keys = {"loads": load(10), "batteries": {"one": battery(), "two": battery()}}
    live = Live(keys | {"controller": Answers(answer)}, port=0)
    command(discover(live.port, 1), WSetEna=1, WSet=-15_000)
    live.step()
    columns = live.stop().series[["one.p_kw", "two.p_kw", "meter.p_kw"]]
    assert columns.to_numpy().ravel() == approx([5, 5, 0, -15, 25, 0])


def test_a_class_reads_scenarios_that_are_the_forecast_with_each_days_errors(simulate):
    # Each day has 1 kW more than the last, so persistence is always 1 kW short.
    seen = {}

    class Reads:
        every = "24h"

        def decide(self, now):
            if now.time.day in (12, 14):  # the days on which it did not ask count as well
                seen[now.time.day] = now.scenarios, now.scenario_weights, now.forecast
            return {}

    simulate(
        time=period(14),
        loads=load((100 + np.arange(14.0).repeat(24)).tolist()),
        controller={"object": Reads(), "forecast": "persistence"},
    )
    scenarios, weights, forecast = seen[14]
    assert scenarios.index.equals(forecast.index) and scenarios.shape == (24, 12)
    assert weights.sum() == approx(1) and weights.is_monotonic_increasing
    assert forecast["meter.net_demand_kw"].tolist() == approx([112] * 24)
    assert (scenarios @ weights).tolist() == approx([113] * 24, abs=0.2)


def limiter_site(**charges):
    keys = {
        "time": period(2, "15min", "2024-01-31"),
        "tariff": {
            "periods": {"day": {"when": {"hours": "08:00-20:00"}}, "night": {}},
            "demand_charges": charges,
        },
    }
    return gridloom.load_scenario(keys).site


def test_the_limiter_spreads_what_is_left_of_an_interval_and_follows_a_higher_peak():
    site = limiter_site(hourly={"per_kw": 1, "interval": "1h"})
    limiter = DemandLimiter(site, slice(0, 12), np.full((1, 12), 50.0), None)
    # An export earns no credit. The second hour's mean is 60.
    meter_kw = np.array([20, 80, -30, 100, 60, 60, 60, 60, 0, 0, 0, 0], dtype=float)
    assert limiter.along(meter_kw) == approx(
        [50, 60, 50, 100, 50, 140 / 3, 40, 20, 60, 80, 120, 240]
    )


@settings(max_examples=20)
@given(seed=st.integers(0, 2**32), cut=st.integers(1, 95))
def test_the_limiter_agrees_with_itself_step_by_step_and_with_the_bill(seed, cut):
    site = limiter_site(
        all={"per_kw": 1, "interval": "30min"},
        day={"per_kw": 1, "interval": "1h", "periods": "day"},
    )
    random = np.random.default_rng(seed)
    meter_kw, before, peaks_kw = random.uniform(-20, 100, 192), None, []
    for block in (slice(0, cut), slice(cut, 96), slice(96, 192)):
        limit_kw = np.tile([[60.0], [40.0]], block.stop - block.start)
        limiter, allowed_kw = DemandLimiter(site, block, limit_kw, before), []
        for step, reading_kw in enumerate(meter_kw[block]):
            allowed_kw.append(limiter.allowed_kw(step))
            limiter.book(step, reading_kw)
        assert limiter.along(meter_kw[block]) == approx(allowed_kw)
        before = limiter.after(meter_kw[block])
        peaks_kw.append(before.peak_kw)
    for day, found_kw in enumerate(peaks_kw[1:]):  # each day is a month of its own
        imports = pd.Series(meter_kw, site.time.index)[96 * day :][:96].clip(lower=0)
        hours = imports.resample("1h").mean()[8:20]
        assert found_kw == approx([imports.resample("30min").mean().max(), hours.max()])
