import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support import IDLE, battery, diesel, load, period
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.studies.sweep import report as sweep
from gridloom.studies.sweep.survival import kaplan_meier

AT = "events.storm.at"
SITE = {
    "time": period(),
    "loads": load([10] * 12 + [20] * 12),
    "batteries": {"bess": battery(soc_initial=1, capacity_kwh=40)},
    "events": {"storm": {"type": "outage", "duration": "6h"}},
    "controller": IDLE,
}


def test_the_curves_by_hand_in_the_file_the_terminal_the_page_and_the_export():
    # From 01:00, 08:00, 15:00 and 22:00, 40 kWh last 4 h, 4 h, 2 h, and until the run's end at 2 h.
    # That one is no failure, and says nothing of a third hour, in which one of three fails.
    # 80 kWh last for all 6 h, all 6 h, 4 h, and until the end.
    Path("s.yaml").write_text(json.dumps(SITE))
    options = ["--vary", f"{AT}=2024-01-01 01:00..2024-01-01 22:00/7h", "--workers", "1"]
    options += ["--vary", "batteries.bess.capacity_kwh=40,80"]
    done = CliRunner().invoke(app, ["sweep", "s.yaml", "-o", "out", *options])
    small, large = json.loads(Path("out/sweep.json").read_text())["survival"]
    assert (small["event"], small["overrides"]) == ("storm", {"batteries.bess.capacity_kwh": 40})
    assert small["duration_h"] == large["duration_h"] == list(range(7))
    assert small["probability"] == approx([1, 1, 1, 2 / 3, 2 / 3, 0, 0])
    assert large["probability"] == approx([1, 1, 1, 1, 1, 2 / 3, 2 / 3])
    assert small["at_risk"] == [4, 4, 4, 3, 2, 2, 0]
    assert (large["outage_count"], large["failure_count"]) == (4, 1)
    assert "1 h 2 h 4 h 6 h 40 4 100.0 100.0 66.7 0.0 80 4 100.0 100.0 100.0 66.7" in " ".join(
        done.stdout.split()
    )
    chart = sweep.build(Path("out")).sections[0].blocks[0]
    assert [(each["name"], each["y"][-1]) for each in chart.traces] == [("40", 0), ("80", 66.667)]
    CliRunner().invoke(app, ["export", "out"], catch_exceptions=False)
    table = pd.read_csv("out/export/survival.csv")
    assert table.iloc[3].tolist() == [40, "storm", 3, approx(2 / 3), 3]


@pytest.mark.parametrize("seed", range(5))
def test_the_estimate_is_scipys(seed):
    random = np.random.default_rng(seed)
    lasts, outage = random.integers(0, 12, 40), random.integers(1, 15, 40)
    probability, _ = kaplan_meier(np.minimum(lasts, outage), outage)
    fails = lasts < outage
    data = stats.CensoredData(lasts[fails] + 0.5, right=outage[~fails])
    assert len(probability) > 8
    assert probability == approx(stats.ecdf(data).sf.evaluate(np.arange(len(probability))))


def test_a_curve_ends_where_no_outage_tells_any_more():
    probability, at_risk = kaplan_meier(np.array([0, 2]), np.array([9, 2]))
    assert (probability.tolist(), at_risk.tolist()) == ([1, 0.5, 0.5], [2, 2, 1])


def test_seeds_are_pooled_and_a_sweep_of_something_else_has_no_curve():
    def curves(**options):
        site = SITE | {"time": period(step="30min"), "loads": load(10)}
        return gridloom.sweep(site, "out", workers=1, **options).summary["survival"]

    (curve,) = curves(vary={AT: ["2024-01-01", "2024-01-01 03:00"]}, seeds=2)
    assert (curve["overrides"], curve["outage_count"]) == ({}, 4)
    assert curve["duration_h"][curve["probability"].index(0)] == 4.5
    assert curves(seeds=2)[0]["outage_count"] == 2
    assert curves(vary={"time.days": [1]}) == []


def test_a_flexible_load_that_goes_short_does_not_end_the_survival(simulate):
    summary = simulate(
        flexible_loads={"car": {"energy_kwh": 240, "max_kw": 10}},
        generators={"gen": diesel(min_kw=0, max_kw=5)},
        events=SITE["events"],
        controller=IDLE,
    ).summary
    assert (summary["events"][0]["unserved_kwh"], summary["events"][0]["survived_h"]) == approx(
        (30, 6)
    )


@pytest.mark.parametrize(
    "times",
    [
        "2024-01-01..2024-01-01 13:00/6h",
        ["2024-01-01 00:00", "2024-01-01T06:00 .. 2024-01-01T12:00 / 6h"],
        pd.date_range("2024-01-01", periods=3, freq="6h"),
        pd.date_range("2024-01-01", periods=3, freq="6h").to_numpy(),
    ],
)
def test_a_range_of_times_from_python(times):
    runs = gridloom.sweep(SITE, "out", vary={AT: times}, workers=1).summary["runs"]
    starts = [f"2024-01-01 {hour}:00" for hour in ("00", "06", "12")]
    assert [run["overrides"][AT] for run in runs] == starts
    assert [run["summary"]["events"][0]["start"][:16] for run in runs] == starts


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("2024-01-01..2024-01-02", "the step is missing"),
        ("2024-01-01..2024-01-02/6", "the step must be a duration with its unit"),
        ("2024-01-01..2024-01-02/0h", "the step must be a whole number of seconds"),
        ("2024-01-02..2024-01-01/6h", "before the first"),
        ("2024-01-01..2024-13-01/6h", "month must be"),
        ("2024-01-01 00:00Z..2024-01-02/6h", "only one end has a UTC offset"),
        ("2024-01-01..2124-01-01/1s", "exceed the limit"),
    ],
)
def test_a_bad_range_is_refused(times, message):
    with pytest.raises(gridloom.InputError, match=message):
        gridloom.sweep(SITE, "out", vary={AT: times})
    assert not Path("out").exists()
