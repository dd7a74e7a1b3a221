"""`time.history`: what a site knows of the time before its run."""

import importlib.util
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, URBAN, battery, load, period, write_code, write_series
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.control.forecasts.experience import best_output_kw, measured, usual_peaks_kw
from gridloom.control.forecasts.site import make_forecaster
from gridloom.core.faults import Degraded
from gridloom.outputs.storage import recording
from gridloom.studies.lifetime.data import after_years, data_years
from gridloom.studies.lifetime.spec import LifetimeSpec

ZONE = "Europe/Berlin"
FITTED = {"forecast": "fitted"}
MEAN = """
    class Mean:
        def predict(self, history, times):
            return [history.mean() + history.index[0].day + time.hour for time in times]
"""


def measured_site(first, seed=0):
    """Files of twenty days from `first`, with every kind of uncertain input."""
    random = np.random.default_rng(seed)

    def file(name, most):
        values = random.uniform(0, most, 24 * 20)
        return write_series(Path(f"{name}.csv"), first, values, timezone=ZONE)

    office = {"file": str(DATA / "simbench_loads.csv.gz"), "column": "office", "replay": True}
    return {
        "grid": URBAN | {"load_scale": file("scale", 0.3)},
        "weather": {"file": "pvlib:723170TYA.CSV"},
        "tariff": {
            "import_price": file("price", 0.3),
            "published_at": "13:00",
            "periods": {"peak": {"when": {"days": "weekdays", "hours": "16-21"}}, "rest": {}},
            "demand_charges": {"peak": {"per_kw": 5, "periods": ["peak"]}, "all": {"per_kw": 1}},
        },
        "loads": {
            "site": {"bus": 4, "demand_kw": file("kw", 99), "demand_kvar": file("kvar", 9)},
            "office": {"bus": 5, "demand_kw": office, "power_factor": 0.9},
        },
        "pv": {"roof": {"bus": 6, "peak_kw": 50, "rating_kva": 20}},
        "wind": {"mast": {"bus": 7, "available_kw": file("wind", 30)}},
    }


def forecaster_of(scenario):
    return make_forecaster(scenario, scenario.spec.controller.forecast)


def assert_same_forecast(one, other):
    for mine, its in zip(astuple(one)[:4], astuple(other)[:4], strict=True):
        np.testing.assert_allclose(mine, its, atol=1e-9)


@pytest.mark.parametrize("forecast", ["perfect", "persistence", "fitted", "noisy", "own"])
@pytest.mark.parametrize(("first", "hours"), [("2024-03-25", 239), ("2024-10-21", 241)])
def test_a_history_gives_the_forecasts_of_a_run_that_began_earlier(forecast, first, hours):
    forecast = write_code("mean.py", MEAN) if forecast == "own" else forecast
    keys = measured_site(first) | {"controller": {"forecast": forecast}}
    start = str(pd.Timestamp(first) + pd.Timedelta(days=10))
    long = gridloom.load_scenario(keys | {"time": period(14, start=first, timezone=ZONE)})
    time = period(4, start=start, timezone=ZONE, history="10d")
    short = gridloom.load_scenario(keys | {"time": time})
    assert (short.site.history_steps, long.site.history_steps) == (hours, 0)
    early, late = forecaster_of(long), forecaster_of(short)

    for step in (-hours + 1, -100, -10):
        made = early.predict(hours + step, hours + step + 48)
        assert_same_forecast(late.hindcast(step, step + 48), made)
        truth = measured(long.site, slice(hours + step, hours + step + 48))
        assert_same_forecast(measured(short.site, slice(step, step + 48)), truth)
    assert late.hindcast(-hours, 0) is None and not late.errors.sums

    early = forecaster_of(long)
    for step in (0, 14, 48):
        mine, its = late.predict(step, step + 48), early.predict(hours + step, hours + step + 48)
        assert_same_forecast(mine, its)
        if forecast != "perfect":
            np.testing.assert_allclose(mine.prices, its.prices)
        for learnt in (usual_peaks_kw, lambda site, now: best_output_kw(site, now, 30)):
            np.testing.assert_allclose(learnt(short.site, step), learnt(long.site, hours + step))
    assert late.errors.sums.keys() == early.errors.sums.keys()
    for name, sums in early.errors.sums.items():
        np.testing.assert_allclose(late.errors.sums[name], sums, atol=1e-6)


def test_a_hindcast_knows_nothing_from_its_start_on():
    def hindcast(values):
        demand = write_series(Path("kw.csv"), "2023-12-27", values)
        keys = {"time": period(history="5d"), "loads": load(demand), "controller": FITTED}
        return forecaster_of(gridloom.load_scenario(keys)).hindcast(-20, 10).demand_kw

    values = np.random.default_rng(1).uniform(0, 9, 144)
    np.testing.assert_array_equal(hindcast(values), hindcast(values + 50 * (np.arange(144) >= 100)))
    assert (hindcast(values) != hindcast(values + 50 * (np.arange(144) >= 99))).any()


def test_a_file_of_forecasts_has_hindcasts_where_it_has_earlier_issues():
    rows = [
        f"{day} 00:00,{day} {hour}:00,{kw}"
        for day, kw in (("2023-12-31", 7), ("2024-01-01", 8))
        for hour in ("00", "12")
    ]
    Path("issued.csv").write_text("\n".join(["issued,time,site.demand_kw", *rows]))
    controller = {"forecast": {"file": "issued.csv", "otherwise": "persistence"}}
    keys = {"time": period(history="3d"), "loads": load(5), "controller": controller}
    forecaster = forecaster_of(gridloom.load_scenario(keys))
    assert forecaster.hindcast(-48, -24) is None
    assert forecaster.hindcast(-24, 2).demand_kw.tolist() == [[7] * 24 + [5] * 2]
    assert forecaster.predict(0, 24).demand_kw.tolist() == [[8] * 24]


def test_the_first_day_is_planned_on_the_history():
    """The 30 kWh of the dear hours are bought at 0.1, once the site knows that they come."""
    keys = {
        "tariff": {"import_price": [0.1] * 21 + [0.5] * 3},
        "loads": load([0] * 21 + [10] * 3),
        "batteries": {"bess": battery(soc_initial=0)},
        "controller": {"forecast": "persistence", "hedge": False},
    }
    for history, cost in ((None, 15), ("0d", 15), ("1d", 3)):
        results = gridloom.run(keys | {"time": period(history=history)})
        assert results.summary["total_cost"] == pytest.approx(cost)


def test_lists_keep_their_phase_from_the_start():
    site = gridloom.load_scenario({"time": period(history="4h"), "loads": load([1, 2, 3])}).site
    assert measured(site, slice(-4, 2)).demand_kw.tolist() == [[3, 1, 2, 3, 1, 2]]
    with pytest.raises(IndexError):
        measured(site, slice(-5, 0))


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_pandas_series_brings_its_own_past(zone):
    series = pd.Series(np.arange(96.0), pd.date_range("2023-12-30", periods=96, freq="h", tz=zone))
    scenario = gridloom.load_scenario({"time": period(history="1d"), "loads": load(series)})
    for each in (scenario, gridloom.load_scenario(scenario, {"seed": 1})):
        assert measured(each.site, slice(-24, 24)).demand_kw.tolist() == [list(range(24, 72))]
    with pytest.raises(gridloom.InputError, match=r"reaches back to 2024-01-01.*`time.history`"):
        gridloom.load_scenario({"time": period(history="1d"), "loads": load(series[48:])})
    holed = series.drop(series.index[30])
    with pytest.raises(gridloom.InputError, match="its index has"):
        gridloom.load_scenario({"time": period(history="1d"), "loads": load(holed)})


@pytest.mark.parametrize("role", ["controller", "extension"])
def test_a_users_class_sees_the_rows_before_the_start(role):
    seen = []

    class Watcher:
        every = "24h"

        def decide(self, now):
            seen.append((now.history.copy(), dict(now.measured)))
            return {}

        def extend(self, plan, now):
            self.decide(now)

    keys = {
        "time": period(2, history="3h"),
        "tariff": {
            "import_price": 0.2,
            "export_price": write_series(Path("p.csv"), "2024", [0] * 48),
        },
        "loads": load([1, 2, 3, 4]),
        "pv": {"roof": {"available_kw": 6}},
        "batteries": {"bess": battery()},
    }
    controller = {"object": Watcher()}
    gridloom.run(keys | {"controller": controller if role == "controller" else {role: controller}})
    (first, at_start), (second, _) = seen[0], seen[-1]
    assert first.index.equals(pd.date_range("2023-12-31 21:00", periods=3, freq="h", tz="UTC"))
    assert first.dropna(axis=1, how="all").to_dict("list") == {
        "meter.import_price": [0.2] * 3,
        "site.demand_kw": [2, 3, 4],
        "roof.available_kw": [6] * 3,
    }
    assert at_start["bess.soc"] == 0.5
    assert second["site.demand_kw"].tolist() == [2, 3, 4] + [1, 2, 3, 4] * 6
    assert second.iloc[3:].notna().all(axis=None)


def test_a_run_with_a_history_resumes_to_the_same_results(monkeypatch):
    monkeypatch.setattr(recording, "SAVE_EVERY_S", 0)
    monkeypatch.setattr(recording, "MAX_TIME_SAVING", 1e9)
    code = """
        class Learner:
            every = "6h"

            def decide(self, now):
                usual_kw = now.history["site.demand_kw"].mean()
                return {"bess": now.forecast["site.demand_kw"].iloc[0] - usual_kw}
    """
    keys = {
        "time": period(2, history="3d"),
        "loads": load(np.random.default_rng(0).uniform(0, 9, 120)),
        "batteries": {"bess": battery()},
        "controller": {"type": "python"} | write_code("learner.py", code) | FITTED,
    }

    def pull_the_plug(done, _):
        if done >= 20:
            raise OSError("no power")

    with pytest.raises(gridloom.RunError, match="no power"):
        gridloom.run(keys, "out", progress=pull_the_plug)
    with pytest.raises(gridloom.InputError, match=r"time.history was"):
        gridloom.run(keys, "out", {"time.history": "2d"}, resume=True)
    resumed = gridloom.run(keys, "out", resume=True)
    pd.testing.assert_frame_equal(resumed.series, gridloom.run(keys, "unbroken").series)


def test_every_series_that_is_too_short_is_named_with_its_reach():
    keys = measured_site("2024-01-01") | {
        "time": period(start="2024-01-06", timezone=ZONE, history="6d")
    }
    with pytest.raises(gridloom.InputError) as caught:
        gridloom.load_scenario(keys)
    files = {
        "grid.load_scale": "scale",
        "tariff.import_price": "price",
        "loads.site.demand_kw": "kw",
        "loads.site.demand_kvar": "kvar",
        "wind.mast.available_kw": "wind",
    }
    assert set(caught.value.problems) == {
        f"scenario: {key}: {file}.csv reaches back to 2024-01-01 00:00:00+01:00, but "
        "`time.history` needs it from 2023-12-31 00:00:00+01:00; set `time.history` to 5d, "
        "start later, or extend the data"
        for key, file in files.items()
    }
    assert gridloom.load_scenario(keys, {"time.history": "5d"}).site.history_steps == 120


def test_only_uncertain_inputs_need_a_past():
    day = write_series(Path("day.csv"), "2024-01-01", [5] * 24)
    keys = {
        "time": period(history="2d"),
        "tariff": {"import_price": day},
        "batteries": {"bess": battery(heat={"ambient_c": day})},
        "controller": {"type": "schedule", "setpoints_kw": {"bess": day}},
    }
    assert gridloom.load_scenario(keys).site.history_steps == 48


def test_faults_of_the_history_are_told_as_such_and_once():
    demand = write_series(Path("kw.csv"), "2023-12-31", [1, np.nan] + [1] * 46)
    keys = {"time": period(history="1d"), "loads": load(demand)}
    Path("feed.py").write_text("class Feed:\n    step = get_data = None\n")
    fed = {
        "simulators": {"other": {"file": "feed.py", "model": "Feed"}},
        "loads": load({"simulator": "other", "attribute": "p", "unit": "kW", "sign": 1}),
        "controller": FITTED,
    }
    for changes, message in [
        ({}, r"demand_kw: in `time.history`.*kw.csv, row 3"),
        ({"time.start": "2025-01-01"}, "but the run lasts"),
        ({"time.history": "90min"}, "`history` is not a whole number of steps"),
        ({"time.history": "-1d"}, "time.history: must be a duration"),
        ({"time.history": "9999d", "time.step": "1s"}, "steps in `history` are more than"),
        ({"time.history": "1h", "realtime.plan_step": "2h"}, "must divide time.history"),
    ]:
        with pytest.raises(gridloom.InputError, match=message) as caught:
            gridloom.load_scenario(keys, changes)
        assert len(caught.value.problems) == 1
    with pytest.raises(gridloom.InputError, match="'other' has no output before the start"):
        gridloom.load_scenario(keys | fed)
    filled = gridloom.load_scenario(keys, {"loads.site.demand_kw.fill": "linear"})
    assert [fill["first"][:16] for fill in filled.fills] == ["2023-12-31 01:00"]


def test_measured_weather_must_reach_back_if_a_plant_needs_it():
    times = pd.date_range("2024-01-01", periods=24, freq="h")
    pd.DataFrame({"time": times, "ghi": 0, "temp_air": 5}).to_csv("sky.csv", index=False)
    keys = {"time": period(history="1d"), "weather": {"file": "sky.csv"}}
    assert gridloom.load_scenario(keys | {"batteries": {"bess": battery(heat={})}}).site.past
    with pytest.raises(gridloom.InputError, match=r"sky.csv reaches back.*remove `time.history`"):
        gridloom.load_scenario(keys | {"pv": {"roof": {"peak_kw": 1, "model": "simple"}}})


@pytest.mark.skipif(not importlib.util.find_spec("simbench"), reason="needs simbench")
def test_simbench_profiles_have_a_past_where_they_reach():
    def site(days, start, **more):
        time = period(days, start=start, timezone=ZONE, **more)
        return gridloom.load_scenario(
            {"time": time, "grid": {"simbench": "1-LV-rural1--0-sw"}}
        ).site

    short, long = site(1, "2016-01-03", history="2d"), site(3, "2016-01-01")
    assert_same_forecast(measured(short, slice(-48, 24)), measured(long, slice(0, 72)))
    with pytest.raises(gridloom.InputError, match=r"reaches back to 2016-01-01.* to 2d"):
        site(1, "2016-01-03", history="3d")


def test_a_fault_leaves_the_history_to_the_site():
    events = {"soiled": {"type": "derate", "device": "roof", "to": 0.5}}
    keys = {"time": period(history="1d"), "pv": {"roof": {"available_kw": 8}}, "events": events}
    left = Degraded(gridloom.load_scenario(keys).site).at(0)
    assert left.history_steps == 24
    assert measured(left, slice(-1, 1)).available_kw.tolist() == [[4, 4]]


def test_each_year_of_a_lifetime_has_the_days_before_it():
    demand = write_series(Path("kw.csv"), "2020-12-30", np.arange(732), "1D")
    keys = {"time": period(730, "1d", "2021-01-01", history="2d"), "loads": load(demand)}

    def around_start(site):
        return measured(site, slice(-2, 1)).demand_kw[0].tolist()

    first, second = data_years(gridloom.load_scenario(keys), 5)
    assert (around_start(first.site), around_start(second.site)) == ([0, 1, 2], [365, 366, 367])
    grown = after_years(second.site, LifetimeSpec(load_growth=0.1), 2)
    assert around_start(grown) == pytest.approx([365 * 1.1, 366 * 1.1, 367 * 1.21])
    (extended,) = data_years(gridloom.load_scenario(keys, {"time.days": 7}), 5)
    assert around_start(extended.site) == [0, 1, 2]


def test_an_episode_has_the_history_of_its_own_start():
    pytest.importorskip("gymnasium")
    from gridloom.gym.v0 import MicrogridEnv

    demand = write_series(Path("kw.csv"), "2023-12-31", [3, 5, 7, 9], "1D")
    keys = {"time": period(history="1d"), "loads": load(demand), "batteries": {"b": battery()}}
    with MicrogridEnv(keys, forecast="persistence") as env:
        at = next(at for at, name in enumerate(env.observation_names) if "net_demand" in name)
        assert env.reset()[0][at] == 3
        assert env.reset(options={"start": "2024-01-03"})[0][at] == 7


def test_a_sweep_can_vary_the_history_and_check_shows_it():
    Path("s.yaml").write_text(
        "time: {start: 2024-01-01, days: 1, step: 12h, history: 2d}\n"
        "tariff: {import_price: [0.1, 0.5]}\n"
        "loads: {site: {demand_kw: [0, 1]}}\n"
        "batteries: {bess: {capacity_kwh: 20, power_kw: 5, soc_min: 0, soc_initial: 0,\n"
        "  charge_efficiency: 1, discharge_efficiency: 1}}\n"
        "controller: {forecast: persistence, hedge: false}\n"
    )
    assert "History: from 2023-12-30 00:00" in CliRunner().invoke(app, ["check", "s.yaml"]).stdout
    done = CliRunner().invoke(
        app, ["sweep", "s.yaml", "--vary", "time.history=0d,1d", "--workers", "1", "-o", "out"]
    )
    assert done.exit_code == 0, done.stderr
    assert "flatters" not in done.stdout
    assert pd.read_csv("out/sweep.csv")["total_cost"].tolist() == pytest.approx([6, 1.2])


@pytest.mark.parametrize(("reach_d", "found_d"), [(60, 42), (30, 28), (8, 7), (3, 0), (0, 0)])
def test_auto_takes_the_history_that_the_data_have(simulate, reach_d, found_d):
    first = pd.Timestamp("2024-01-01") - pd.Timedelta(days=reach_d)
    values = np.random.default_rng(0).uniform(0, 50, 24 * (reach_d + 1))
    site = {
        "loads": load(write_series(Path("kw.csv"), str(first), values)),
        "batteries": {"bess": battery()},
        "controller": FITTED,
    }
    auto, stated = (
        simulate(time=period(history=each), **site)
        for each in ("auto", f"{found_d}d" if found_d else None)
    )
    assert auto.scenario["time"] == stated.scenario["time"]
    assert auto.plan(0).equals(stated.plan(0))


def test_the_quickstart_takes_data_that_begin_with_its_week():
    times = pd.date_range("2023-06-05", periods=7 * 96, freq="15min", tz="America/New_York")
    week = pd.Series(np.arange(len(times)) / 10, times)
    week.rename("kw").to_csv("week.csv")
    bundled = gridloom.load_scenario("quickstart")
    assert bundled.site.history_steps == 42 * 96
    for demand_kw in (week, week.to_numpy(), {"file": str(Path("week.csv").absolute())}):
        site = gridloom.load_scenario(bundled, {"loads.office.demand_kw": demand_kw}).site
        assert site.history_steps == 0
        assert site.loads[0].demand_kw == pytest.approx(week.to_numpy())


def test_auto_hides_no_fault_of_the_run():
    with pytest.raises(gridloom.InputError, match=r"loads\.office\.demand_kw.*nowhere") as caught:
        gridloom.load_scenario("quickstart", {"loads.office.demand_kw.file": "nowhere.csv"})
    assert len(caught.value.problems) == 1
