import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import battery, load, lossy, period, random_site, write_code

import gridloom
from gridloom.scenario.bundled import examples_folder

EXAMPLES = examples_folder().parent / "controllers"
CHEAP_THEN_DEAR = [0.1] * 12 + [0.3] * 12


def issued_file(days, start="2024-03-20", zone="Europe/Berlin"):
    """An issue each day at 18:00, for the next two days. Its values are its number."""
    issues = pd.date_range(start, periods=days, freq="D", tz=zone) - pd.Timedelta("6h")
    rows = [
        (at, at + pd.Timedelta(hours=lead), 100 + number)
        for number, at in enumerate(issues)
        for lead in range(6, 42)
    ]
    pd.DataFrame(rows, columns=["issued", "time", "site.demand_kw"]).to_csv(
        "issued.csv", index=False
    )
    return {"file": "issued.csv"}


def changed_after(scenario, moment, published_until):
    other = copy.deepcopy(scenario)
    for series, first in (
        (other["grid"]["load_scale"], moment),
        (other["loads"]["site"]["demand_kw"], moment),
        (other["pv"]["roof"]["available_kw"], moment),
        (other["wind"]["mast"]["available_kw"], moment),
        (other["tariff"]["import_price"], published_until),
    ):
        series[first:] = [1.5 * value + 0.01 for value in reversed(series[first:])]
    return other


@pytest.mark.parametrize(
    ("controller", "honest"),
    [
        ({"forecast": "persistence"}, True),
        ({"forecast": "fitted"}, True),
        ({"forecast": "fitted", "every": "6h", "horizon": "30h"}, True),
        ({"forecast": "file"}, True),
        ({"forecast": {"file": str(EXAMPLES / "last_week.py")}}, True),
        ({"file": str(EXAMPLES / "time_of_use.py"), "horizon": "48h"}, True),
        ({"forecast": "noisy"}, False),
        ({"forecast": "perfect"}, False),
    ],
    ids=str,
)
def test_nothing_decided_depends_on_what_was_not_yet_known(simulate, controller, honest):
    if controller.get("forecast") == "file":
        controller = {"forecast": issued_file(11)}
    scenario, moment = random_site(1, 11, controller=controller), 9 * 24
    first, second = (
        simulate(**each) for each in (scenario, changed_after(scenario, moment, moment + 24))
    )
    assert first.summary["reads_ahead"] is not honest
    # The decision at the moment itself counts too, and it holds for six hours at least.
    decided = [each.series["bess.setpoint_kw"].iloc[: moment + 6] for each in (first, second)]
    same = decided[0].equals(decided[1])
    same &= first.series["bess.p_kw"][:moment].equals(second.series["bess.p_kw"][:moment])
    for number in np.flatnonzero(first.plans.index <= first.series.index[moment]):
        same &= first.plan(number).equals(second.plan(number))
    assert same is honest
    hedged = "horizon" not in controller or "forecast" in controller
    if hedged and controller["forecast"] != "perfect":  # so the plans above hold the policy
        assert first.plan(9)[["bess.cover_to_soc", "meter.max_kw"]].lt(np.inf).all(axis=None)
    assert not first.series["bess.setpoint_kw"].equals(second.series["bess.setpoint_kw"])


def predicted(results, number, series="site.demand_kw"):
    return results.plan(number)[series].to_numpy()


def test_fitted_learns_weekdays_and_follows_the_local_clock(simulate):
    hours = pd.date_range(
        "2024-03-04", "2024-04-04", freq="h", tz="Europe/Berlin", inclusive="left"
    )
    demand_kw = np.where((hours.dayofweek < 5) & (hours.hour >= 8) & (hours.hour < 17), 100.0, 20.0)
    results = simulate(
        time=period(31, start="2024-03-04", timezone="Europe/Berlin"),
        loads=load(demand_kw.tolist()),
        controller={"forecast": "fitted"},
    )
    for day in (25, 27, 28):  # a Friday, the Sunday of the clock change, and the Monday
        window = results.plan(day)["site.demand_kw"]
        assert window.tolist() == approx(
            results.series.loc[window.index, "site.demand_kw"].tolist(), abs=2
        )


def test_fitted_pv_lies_between_the_days_it_has_seen_and_keeps_to_their_hours(simulate):
    clear_kw = np.maximum(np.sin((np.arange(24) - 6) / 12 * np.pi), 0).round(3) * 100
    results = simulate(
        time=period(12),
        pv={"roof": {"available_kw": [*clear_kw, *(0.4 * clear_kw)]}},
        controller={"forecast": "fitted"},
    )
    assert predicted(results, 0, "roof.available_kw").tolist() == [0] * 48
    assert predicted(results, 10, "roof.available_kw") == approx(0.7 * np.tile(clear_kw, 2), abs=4)


def test_fitted_beats_persistence_on_real_profiles():
    def rmse_kw(forecast):
        month = {"controller": {"forecast": forecast, "hedge": False}, "time.step": "1h"}
        errors = gridloom.run("own-controller", forecast, month).forecast_errors
        return errors.groupby("series")["rmse"].mean()

    assert (rmse_kw("fitted") < rmse_kw("persistence")).all()


def test_errors_are_recorded_by_lead(simulate):
    # Day 1 is forecast as 10, and so is day 2, which is 10 until noon and then 16.
    results = simulate(
        time=period(2),
        loads=load([10] * 36 + [16] * 12),
        pv={"roof": {"available_kw": 0}},
        controller={"forecast": "persistence", "horizon": "24h"},
    )
    errors = results.forecast_errors.set_index(["series", "lead_h"])
    assert errors.loc["site.demand_kw", 11.0].tolist() == [2, 0, 0, 0]
    assert errors.loc["site.demand_kw", 12.0].tolist() == approx([2, -3, 3, 18**0.5])
    assert errors.loc["meter.net_demand_kw"].equals(errors.loc["site.demand_kw"])


def test_noise_has_the_size_and_memory_asked_for_and_follows_the_seed(simulate):
    def run(seed, days=400):
        noisy = {"demand_error": 0.1, "correlation": "3h"}
        return simulate(
            time=period(days), seed=seed, loads=load(100), controller={"forecast": noisy}
        )

    results = run(0)
    rmse_kw = results.forecast_errors.query("series == 'site.demand_kw'")["rmse"].to_numpy()
    assert rmse_kw[[5, 23, 47]] == approx([5, 10, 10 * 2**0.5], rel=0.12)
    errors_kw = np.array([predicted(results, day)[[20, 23]] for day in range(0, 400, 2)]) - 100
    assert np.corrcoef(errors_kw.T)[0, 1] == approx(np.exp(-1), abs=0.15)
    first, again, other = (predicted(run(seed, 2), 0) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)


def test_prices_are_known_from_their_publication_and_fixed_periods_always(simulate):
    market = [0.1] * 24 + [0.2] * 24 + [0.3] * 24
    periods = {"evening": {"when": {"hours": "18-24"}, "import_price": 1}, "rest": {}}
    results = simulate(
        time=period(3),
        tariff={"import_price": market, "published_at": "13:00", "periods": periods},
        controller={"forecast": "persistence", "every": "1h", "horizon": "48h"},
    )
    before, after = (results.plan(hour)["meter.import_price"] for hour in (12, 13))
    hours = ["2024-01-01 23:00", "2024-01-02 01:00", "2024-01-02 19:00", "2024-01-03 01:00"]
    assert [before[hour] for hour in hours] == approx([1.1, 0.1, 1.1, 0.1])
    assert [after[hour] for hour in hours] == approx([1.1, 0.2, 1.2, 0.2])
    assert results.summary["solves"] == 72


def test_a_file_gives_the_latest_issue_and_fitted_the_rest(simulate):
    results = simulate(
        time=period(3, start="2024-03-20", timezone="Europe/Berlin"),
        loads=load(7),
        controller={"forecast": issued_file(3)},
    )
    assert predicted(results, 1) == approx([101] * 36 + [7] * 12)
    assert results.summary["forecast"] == "file"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("issued,time,site.demand_kw|01 01:00,01 00:00,5|01 01:00,02 00:00,5", "no forecast for 2024-01-01 00:00:00+00:00 that was issued by"),
        ("issued,time,site.demand|01 00:00,01 00:00,5|01 00:00,02 00:00,5", "did you mean 'site.demand_kw'?"),
        ("issued,time,site.demand_kw|01 00:00,01 00:00,5|01 00:00,01 00:00,6", "row 3, column 'time': appears twice"),
        ("issued,time,site.demand_kw|01 00:00,01 00:00,5|01 00:00,02 00:00,", "row 3, column 'site.demand_kw'"),
        ("issued,time,site.demand_kw|01 00:00,01 00:00,5", "needs two rows or more"),
        ("issued,time,site.demand_kw|01 00:00,01 00:00,5|01 00:00,01 22:00,5|01 00:00,01 23:00,5", "row 3, column 'time': follows a gap"),
    ],
)  # fmt: skip
def test_a_bad_file_of_forecasts_is_refused(refusal, rows, message):
    text = rows.replace("|0", "\n2024-01-0").replace(",0", ",2024-01-0")
    Path("issued.csv").write_text(text)
    assert message in refusal(loads=load(1), controller={"forecast": {"file": "issued.csv"}})


def test_a_files_units_and_coarser_steps_are_converted(simulate):
    Path("issued.csv").write_text(
        "Issued;Time;Site.Demand_kW (MW)\n2023-12-31 12:00;2024-01-01 00:00;0,02\n"
        "2023-12-31 12:00;2024-01-01 12:00;0,05\n"
    )
    results = simulate(loads=load(1), controller={"forecast": {"file": "issued.csv"}})
    assert predicted(results, 0) == approx([20] * 12 + [50] * 12)


def test_a_users_forecaster_sees_the_past_alone(simulate):
    class Mean:
        def predict(self, history, times):
            assert history.index[-1] + pd.Timedelta("1h") == times[0]
            return history.mean()

    results = simulate(time=period(2), loads=load([*range(48)]), controller={"forecast": Mean()})
    assert predicted(results, 1).tolist() == [11.5] * 24


def test_a_forecasters_nan_names_its_line(simulate):
    code = write_code(
        "f.py", "class F:\n    def predict(self, history, times):\n        return float('nan')"
    )
    with pytest.raises(
        gridloom.RunError,
        match=r"2024-01-02 00:00.*f.py, line 3: the forecast of site.demand_kw is nan",
    ):
        simulate(time=period(2), loads=load(1), controller={"forecast": code})


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        ("fited", "controller.forecast: 'fited' is not a forecast; did you mean 'fitted'?"),
        ({"type": "noisy", "demand_eror": 1}, "did you mean 'demand_error'?"),
        ("file", "controller.forecast.file: is required"),
        (3, "controller.forecast"),
    ],
)
def test_a_bad_forecast_is_refused(refusal, forecast, message):
    assert message in refusal(controller={"forecast": forecast})


def test_a_hedge_keeps_energy_for_a_spike_that_the_forecast_smooths_away(simulate):
    # Each evening a spike comes at one of three hours, after the dear ones.
    days = [[50 + 40 * (hour == 21 + day % 3) for hour in range(24)] for day in range(20)]

    def peak_kw(hedge):
        results = simulate(
            time=period(20, start="2024-01-20"),
            tariff={
                "import_price": [0.1] * 16 + [0.15] * 4 + [0.1] * 4,
                "demand_charge_per_kw": 20,
            },
            loads=load(np.ravel(days).tolist()),
            batteries={"bess": lossy(0.95)},
            controller={"forecast": "fitted", "hedge": hedge},
        )
        return results.summary["months"]["2024-02"]["peak_import_kw"]

    assert peak_kw(True) < 70 < peak_kw(False)


def test_a_hedge_stores_a_surplus_that_was_not_forecast(simulate):
    def exported_kwh(hedge):
        return simulate(
            tariff={"import_price": 0.2},
            pv={"roof": {"available_kw": [0] * 12 + [30] + [0] * 11}},
            batteries={"bess": battery()},
            controller={"forecast": "persistence", "hedge": hedge},
        ).summary["export_kwh"]

    assert (exported_kwh(True), exported_kwh(False)) == approx((0, 30))


def test_without_protection_a_hedge_caps_pv_at_what_its_line_takes(simulate):
    def violations(hedge):
        scenario = random_site(2, 6, controller={"forecast": "fitted", "hedge": hedge})
        scenario["grid"] |= {"load_scale": 0.3, "protection": False}
        scenario["pv"]["roof"]["available_kw"] = [
            kw * (10 < hour < 14) for kw in (800, 200) for hour in range(24)
        ]
        return (simulate(**scenario).series["grid.loading_max_pct"].iloc[48:] > 100).sum()

    assert violations(True) == 0 < violations(False)


@pytest.mark.parametrize(("spread", "charges_at_night"), [(True, True), (False, False)])
def test_a_peak_that_pays_over_the_month_is_taken_though_no_window_would(
    simulate, spread, charges_at_night
):
    # A kW more at night earns 0.2 a day: less than its 2 in a window, but more over February.
    results = simulate(
        time=period(36, start="2024-01-25"),
        tariff={"import_price": [0.1] + [0.3] * 23, "demand_charge_per_kw": 2},
        loads=load([50] * 12 + [90] + [50] * 11),
        batteries={"bess": battery(capacity_kwh=40, power_kw=40)},
        controller={"spread_demand_charges": spread},
    )
    assert bool(results.series.loc["2024-02-10 00:00", "bess.p_kw"] < -39) is charges_at_night


def test_an_unusual_peak_is_shaved_at_its_whole_price(simulate):
    # Four hours of diesel cost 0.8 a kW: more than the window's share of 5, and less than 5.
    results = simulate(
        time=period(31),
        tariff={"import_price": 0.1, "demand_charge_per_kw": 5},
        loads=load([50] * 130 + [80] * 4 + [50] * 610),
        generators={"diesel": {"max_kw": 40, "cost_per_kwh": 0.3}},
    )
    assert results.series["meter.p_kw"].iloc[130:134].tolist() == approx([50] * 4)
