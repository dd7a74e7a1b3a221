import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import IDLE, battery, load, lossy, period, write_series

import gridloom

BERLIN = "Europe/Berlin"


@pytest.mark.parametrize(("day", "steps"), [("2024-03-31", 92), ("2024-10-27", 100)])
def test_a_day_with_a_clock_change_follows_the_local_clock(simulate, tmp_path, day, steps):
    start = pd.Timestamp(day) - pd.Timedelta(days=1)
    hours = pd.date_range(start, periods=80, freq="h", tz=BERLIN).hour
    prices = write_series(tmp_path / "p.csv", start, np.where(hours == 18, 1.0, 0.1), "1h", BERLIN)
    results = simulate(
        time=period(3, "15min", str(start), timezone=BERLIN),
        tariff={"import_price": prices},
        loads=load(10),
        batteries={"bess": lossy()},
    )
    series = results.series
    assert len(series.loc[day]) == steps
    assert set(series.index[series["meter.import_price"] == 1.0].hour) == {18}
    assert results.plans.index.strftime("%H:%M").tolist() == ["00:00"] * 3
    assert results.plans["steps"].tolist() == [96 + steps, steps + 96, 96]


def test_a_day_whose_midnight_is_skipped_starts_at_one(simulate):
    results = simulate(
        time=period(3, start="2024-09-07", timezone="America/Santiago"), batteries={"b": battery()}
    )
    assert results.summary["steps"] == 71
    assert results.plans.index.hour.tolist() == [0, 1, 0]


def test_replanning_each_step_goes_on_through_the_doubled_hour(simulate):
    results = simulate(
        time=period(1, "30min", "2024-10-27", timezone=BERLIN),
        batteries={"b": battery()},
        controller={"horizon": "2h", "every": "30min"},
    )
    assert results.plans.index.equals(results.series.index)


def test_results_do_not_depend_on_the_machines_time_zone():
    command = [
        sys.executable,
        "-m",
        "gridloom",
        "run",
        "quickstart",
        "--json",
        "--no-report",
        "--set",
        "time.days=2",
    ]
    summaries = [
        json.loads(subprocess.check_output([*command, "-o", str(n)], env=os.environ | {"TZ": zone}))
        for n, zone in enumerate(["Asia/Tokyo", "America/Los_Angeles"])
    ]
    assert summaries[0] == summaries[1]
    pd.testing.assert_frame_equal(
        gridloom.open_results("0").series, gridloom.open_results("1").series, check_exact=True
    )


def test_the_bill_across_a_leap_day_and_a_months_end(simulate, tmp_path):
    # Wednesday 28 February to Monday 4 March, with the peak on the 29th.
    prices = write_series(tmp_path / "p.csv", "2024-02-28", [0.3, 0.3, 0.3, 0.1, 0.1, 0.3], "1D")
    demand_kw = np.full(6 * 24, 10.0)
    demand_kw[24 + 12] = 50
    summary = simulate(
        time={"start": "2024-02-28", "end": "2024-03-05", "step": "1h"},
        tariff={"import_price": prices, "demand_charge_per_kw": 10, "import_co2_kg_per_kwh": 0.5},
        loads=load(demand_kw),
        controller=IDLE,
    ).summary
    assert summary["energy_cost"] == approx((4 * 240 + 40) * 0.3 + 2 * 240 * 0.1)
    assert [month["demand_cost"] for month in summary["months"].values()] == [500, 100]
    assert summary["total_cost"] == approx(348 + 600)
    assert summary["peak_import_kw"] == 50
    assert summary["co2_kg"] == approx(0.5 * 1480)


def test_export_is_paid_and_a_part_month_can_be_prorated(simulate):
    summary = simulate(
        time=period(2, start="2024-02-01"),
        tariff={
            "import_price": 0.3,
            "export_price": 0.1,
            "demand_charge_per_kw": 29,
            "prorate": True,
        },
        loads=load(10),
        pv={"roof": {"available_kw": [0, 40]}},
        controller=IDLE,
    ).summary
    assert (summary["import_kwh"], summary["export_kwh"]) == (240, 720)
    assert summary["demand_cost"] == approx(10 * 29 * 2 / 29)
    assert summary["total_cost"] == approx(72 - 72 + 20)


def test_hourly_inputs_cost_the_same_at_60_and_15_minutes(simulate, tmp_path):
    random = np.random.default_rng(1)

    def hourly(name, low, high):
        return write_series(tmp_path / f"{name}.csv", "2024-01-01", random.uniform(low, high, 72))

    site = {
        "tariff": {"import_price": hourly("price", 0.1, 0.4), "demand_charge_per_kw": 2},
        "loads": load(hourly("load", 10, 60)),
        "pv": {"roof": {"available_kw": hourly("pv", 0, 40)}},
        "batteries": {"bess": lossy()},
    }
    coarse, fine = (simulate(time=period(3, step), **site).summary for step in ("60min", "15min"))
    assert fine["total_cost"] == approx(coarse["total_cost"], rel=1e-8)


@pytest.mark.parametrize(("start", "shaves"), [("2024-01-01", False), ("2024-01-31", True)])
def test_a_peak_already_paid_is_not_shaved_until_the_month_changes(
    simulate, optimiser, start, shaves
):
    second_day_kw = [20] * 12 + [80] + [20] * 11
    series = simulate(
        time=period(2, start=start),
        tariff={"import_price": 0.2, "demand_charge_per_kw": 10},
        loads=load([100] * 24 + second_day_kw),
        batteries={"bess": lossy(soc_initial=0)},
        controller=optimiser | {"horizon": "24h"},
    ).series
    assert series["meter.p_kw"].iloc[24:].max() == approx(30 if shaves else 80)


def test_an_export_price_above_the_import_price_is_no_free_money(simulate, optimiser):
    results = simulate(tariff={"import_price": 0.1, "export_price": 0.3}, controller=optimiser)
    assert results.summary["total_cost"] == 0
    assert results.plans["objective"].tolist() == [approx(0)]


def test_a_battery_resells_only_by_really_cycling(simulate, optimiser):
    # Each pair of hours imports 55 kWh at 0.1, then exports 45 kWh at 0.3.
    results = simulate(
        time=period(0.25),
        tariff={"import_price": 0.1, "export_price": 0.3},
        loads=load(5),
        batteries={"bess": battery(capacity_kwh=50, soc_initial=0)},
        controller=optimiser,
    )
    assert results.summary["total_cost"] == approx(3 * (55 * 0.1 - 45 * 0.3))
    assert results.plans["objective"].iloc[0] == approx(results.summary["total_cost"], abs=1e-3)
