"""Rehearsals that pass or fail."""

import json
from pathlib import Path

import pandas as pd
import pytest
from live_support import Live
from outputs.test_resume import interrupt, saving_each_block  # noqa: F401
from support import IDLE, SELF_CONSUMPTION, URBAN, battery, diesel, load, period
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.core.signals import at_start
from gridloom.scenario.expectation_builder import figures_of

METER = {"series": "meter.p_kw", "max": 10}
CUT = {"type": "outage", "at": "2024-01-01 02:00", "duration": "3h"}


def site(expectations, demand_kw=(5, 20, 30, 5, 40, 5), **sections):
    keys = {"time": period(0.25), "loads": load(list(demand_kw)), "controller": IDLE}
    return keys | {"expectations": expectations} | sections


def verdicts(scenario):
    return gridloom.run(scenario).summary["expectations"]


def command(name, scenario, *words):
    Path("site.yaml").write_text(json.dumps(scenario))
    return CliRunner().invoke(app, [name, "site.yaml", "-o", "out", *words], catch_exceptions=False)


def test_a_charge_in_percent_is_refused():
    keys = site({"full": {"series": "bess.soc", "max": 90}}, batteries={"bess": battery()})
    with pytest.raises(gridloom.InputError, match="charge and health are from 0 to 1"):
        verdicts(keys)


@pytest.mark.parametrize("exchange", ["block", "lockstep"])
def test_a_series_is_judged_in_its_steps(exchange):
    cases = [  # the keys; the steps missed, the first of them, and the worst value
        ({}, (3, 1, 40)),
        ({"max": 40}, (0, None, 40)),
        ({"min": 6, "max": 50}, (3, 0, 5)),
        ({"after": "2h"}, (2, 2, 40)),
        ({"until": "4h"}, (2, 1, 30)),
        ({"after": "150min", "until": "151min"}, (1, 2, 30)),
        ({"grace": "1h"}, (1, 2, 30)),
        ({"grace": "2h"}, (0, None, 5)),
        ({"during": "radio"}, (2, 2, 40)),
        ({"during": "radio", "after": "1h", "until": "2h"}, (0, None, 5)),
    ]
    expectations = {str(at): METER | keys for at, (keys, _) in enumerate(cases)}
    events = {"radio": CUT | {"type": "link", "loss": 1}}
    found = verdicts(site(expectations, events=events, exchange=exchange))
    for verdict, (_, expected) in zip(found, cases, strict=True):
        assert (verdict["missed_steps"], verdict["first_missed_step"], verdict["worst"]) == expected
        assert verdict["met"] is (expected[0] == 0)


def test_a_grace_runs_on_through_a_resume():
    scenario = site({"m": METER | {"grace": "3h"}}, [0] * 22 + [20] * 4 + [0] * 22, time=period(2))
    interrupt(scenario, 24)
    (verdict,) = gridloom.run(scenario, "out", resume=True).summary["expectations"]
    assert (verdict["missed_steps"], verdict["first_missed"]) == (1, "2024-01-02 01:00:00+00:00")


def test_only_firm_load_counts_as_firm():
    loads = load(8) | {"heater": {"demand_kw": 5, "shed_cost_per_kwh": 1}}
    keys = site({"lights": {"series": "firm_unserved_kw", "max": 0}}, events={"cut": CUT})
    for power_kw, worst_kw in ((8, 0), (6, 2)):
        batteries = {"bess": battery(power_kw=power_kw)}
        (verdict,) = verdicts(keys | {"loads": loads, "batteries": batteries})
        assert (verdict["met"], verdict["worst"]) == (not worst_kw, pytest.approx(worst_kw))


def test_a_dark_network_has_no_voltage_within_its_limits():
    keys = {"grid": URBAN, "loads": {}, "events": {"cut": CUT}}
    (verdict,) = verdicts(site({"v": {"series": "grid.vm_min_pu", "min": 0.5}}, **keys))
    assert verdict["missed_steps"] == 3


def test_what_could_not_have_failed_is_not_met():
    expectations = {
        "late": METER | {"after": "6h"},
        "lenient": METER | {"grace": "6h"},
        "no event": METER | {"during": "cut"},
        "not live": {"summary": "realtime.overruns", "max": 0},
    }
    assert [(each["met"], each["tested"]) for each in verdicts(site(expectations))] == [
        (False, False)
    ] * 4


def test_every_series_and_figure_that_is_accepted_can_be_judged():
    keys = site({}, grid=URBAN, loads=load(5, bus=3), generators={"set": diesel(bus=3)})
    keys["batteries"] = {"b.1": battery(bus=3, rating_kva=50)}
    keys["pv"] = {"roof": {"available_kw": 1, "bus": 3}}
    built = gridloom.load_scenario(keys).site
    for kind, names in (("series", at_start(built)), ("summary", figures_of(built))):
        keys["expectations"] |= {name: {kind: name, "min": -1e9} for name in names}
    live = Live(keys, port=0)
    live.step(2)
    assert [each for each in live.stop().summary["expectations"] if not each["met"]] == []


def test_a_run_that_misses_one_keeps_its_results_names_it_and_exits_with_1():
    bill = {"summary": "total_cost", "max": 105}
    scenario = site({"<b>meter</b>": METER, "bill": bill}, tariff={"import_price": 1})
    done = command("run", scenario)
    assert done.exit_code == 1
    assert done.stderr == (
        "Error: The expectation '<b>meter</b>' was missed (meter.p_kw is at most 10): in 3 steps, "
        "first at 2024-01-01 01:00:00, and at worst 40.\n"
    )
    assert "bill met total_cost is at most 105 105" in " ".join(done.stdout.split())
    assert gridloom.open_results("out").summary["finished"]
    page = Path("out/report.html").read_text("utf-8")
    assert "MISSED" in page and "total_cost is at most 105" in page and "<b>meter" not in page
    assert CliRunner().invoke(app, ["export", "out"]).exit_code == 0
    assert pd.read_csv("out/export/expectations.csv")["met"].tolist() == [False, True]

    again = command("run", scenario, "--resume", "--json", "--no-report")
    assert (again.exit_code, json.loads(again.stdout)["missed_expectations"]) == (1, 1)
    mended = command("run", scenario, "--no-report", "--set", "loads.site.demand_kw=10")
    assert (mended.exit_code, mended.stderr) == (0, "")


@pytest.mark.parametrize(("grace", "status"), [("3s", 1), ("4s", 0)])
def test_serve_passes_or_fails_with_a_slow_battery(grace, status):
    """After 2 s the battery ramps, and the meter reads 30, 30, 25, 15 and then 5 kW."""
    scenario = site(
        {"meter": METER | {"grace": grace}},
        [30],
        time=period(8 / 86400, "1s"),
        batteries={"bess": battery(response_delay="2s", ramp_kw_per_s=10)},
        controller=SELF_CONSUMPTION,
        realtime={"speed": 1000, "wait_for_plans": True},
    )
    done = command("serve", scenario, "--port", "0", "--no-report")
    assert (done.exit_code, "'meter' was missed" in done.stderr) == (status, bool(status))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"series": "meter.kw"}, "'meter.kw' cannot be judged; did you mean 'meter.p_kw'?"),
        ({"series": None, "summary": "cost"}, "'cost' cannot be judged"),
        ({"summary": "total_cost"}, "needs either `series` or `summary`"),
        ({"max": None}, "needs `min`, `max` or both"),
        ({"min": 11}, "min (11) is above max (10)"),
        ({"during": "cot"}, "'cot' is not under `events`; did you mean 'cut'?"),
        ({"after": "2h", "until": "1h"}, "`until` must be later than `after`"),
        ({"series": None, "summary": "co2_kg", "grace": "1h"}, "grace cannot be used with summary"),
    ],
)
def test_a_faulty_expectation_is_refused(refusal, keys, message):
    refused = refusal(**site({"x": METER | keys}, events={"cut": CUT}))
    assert "expectations.x" in refused and message in refused


def test_studies_and_coarse_plans_take_a_scenario_with_expectations():
    expectations = {"x": {"series": "bess.soc", "min": 0, "during": "cut", "after": "15min"}}
    keys = {"batteries": {"bess": battery(ageing="lfp")}, "events": {"cut": CUT}}
    scenario = site(expectations, time=period(1, "15min"), **keys)
    live = {"controller": {}, "realtime": {"speed": 1e6, "plan_step": "1h"}}
    assert verdicts(scenario | live)[0]["met"]
    study = gridloom.sweep(scenario, vary={"expectations.x.min": [0, 0.9]}, workers=1)
    assert [run["summary"]["missed_expectations"] for run in study.summary["runs"]] == [0, 1]
