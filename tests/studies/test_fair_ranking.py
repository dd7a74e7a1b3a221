"""No study ranks a run better for load that it shed without a value."""

import json
from pathlib import Path

import pytest
from pytest import approx
from support import IDLE, battery, diesel, island, load, period, schedule
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.report.page import Chart, Table, Text, Tiles
from gridloom.studies.compare import report as comparison
from gridloom.studies.sweep import report as sweep

KEY = "lost_load_cost_per_kwh"


def blocks(page, kind):
    return [each for part in page.sections for each in part.blocks if isinstance(each, kind)]


def tiles(page):
    return {tile.label: tile for tile in blocks(page, Tiles)[0].tiles}


def shown(scenario, command, *options):
    Path("s.yaml").write_text(json.dumps(scenario))
    done = CliRunner().invoke(app, [command, "s.yaml", "-o", "out", *options])
    assert done.exit_code == 0, done.output
    return " ".join(done.stdout.split())


def test_only_shedding_without_a_stated_value_is_unvalued(simulate):
    loads = {
        "plain": {"demand_kw": 1},
        "ward": {"demand_kw": 2, KEY: 10},
        "sign": {"demand_kw": 4, "shed_cost_per_kwh": 0},
    }
    flexible = {
        "car": {"energy_kwh": 8, "max_kw": 8},
        "bus": {"energy_kwh": 16, "max_kw": 8, KEY: 1},
    }
    summary = simulate(
        loads=loads, flexible_loads=flexible, connection={"import_limit_kw": 0}, controller=IDLE
    ).summary
    assert (summary["unserved_kwh"], summary["unvalued_shed_kwh"]) == approx((7 * 24 + 24, 24 + 8))


LIMITS = {"time": period(), "tariff": {"import_price": 1}, "loads": load(10), "controller": IDLE}


def test_a_sweep_does_not_call_the_run_that_sheds_the_cheapest():
    # Of 240 kWh at 1 each, a limit of 4 kW sheds 144, and one of 6 kW 96.
    vary = "--vary connection.import_limit_kw=4,6,10 --vary tariff.import_price=1,2 --workers 1"
    text = shown(LIMITS, "sweep", *vary.split())
    assert "4 of 6 settings shed more" in text and "144.0 kWh" in text and KEY in text
    assert text.count("144.0 !") == text.count("96.0 !") == 2 and " 0.0 !" not in text
    page = sweep.build(Path("out"))
    assert [tiles(page)[f"{end} bill"].value for end in ("Lowest", "Highest")] == [
        "240.00",
        "480.00",
    ]
    assert [row[0] for row in blocks(page, Table)[0].rows] == ["10", "10", "6", "6", "4", "4"]
    assert blocks(page, Chart)[0].traces[0]["marker"]["symbol"] == ["x", "x", "circle"]


def test_a_sweep_ranks_shedding_that_is_paid_for():
    vary = {"connection.import_limit_kw": [4, 10]}
    study = gridloom.sweep(LIMITS | {"loads": load(10, **{KEY: 0.5})}, "out", vary=vary, workers=1)
    assert tiles(sweep.build(study.folder))["Lowest bill"].value == f"{96 + 144 * 0.5:.2f}"
    assert KEY not in study._repr_html_()
    card = gridloom.sweep(LIMITS, "out", vary=vary, workers=1)._repr_html_()
    assert KEY in card and "<td>144.00</td>" in card


def storm(**load_keys):
    """240 kWh at 0.1. For 10 h only a set at 0.5 can serve them, which `idle` leaves off."""
    return {
        "time": period(),
        "tariff": {"import_price": 0.1},
        "loads": load(10, **load_keys),
        "batteries": {"bess": battery(soc_initial=0)},
        "generators": {"gen": diesel(cost_per_kwh=0.5, auto_start=False)},
        "events": {"storm": {"type": "outage", "duration": "10h"}},
        "controller": schedule(gen=[10] * 10 + [0] * 14) | {"name": "served"},
    }


def test_a_comparison_gives_no_saving_to_a_run_that_sheds_more():
    text = shown(storm(), "compare", "-c", "{type: schedule, name: dark, setpoints_kw: {gen: 0}}")
    study = json.loads(Path("out/comparison.json").read_text())
    assert [study["runs"][name]["total_cost"] for name in ("dark", "served")] == approx([14, 64])
    savings = {name: score["saving"] for name, score in study["scores"].items()}
    assert (savings["dark"], savings["idle"], savings["served"]) == (None, None, approx(-50))
    assert "dark (100.0 kWh)" in text and "against idle are too low" in text and KEY in text
    page = comparison.build(Path("out"))
    assert "Saving" not in tiles(page) and tiles(page)["Shed without a value"].value == "100.0"
    assert blocks(page, Chart)[0].traces[1]["text"][0].strip() == "sheds 100.0 kWh"
    assert "more load than served are left out: dark, idle" in str(blocks(page, Text))


def test_a_comparison_counts_shedding_that_is_paid_for():
    study = gridloom.compare(storm(**{KEY: 2}), "out").summary
    assert study["scores"]["served"]["saving"] == approx(100 * 2 - 100 * 0.5)
    assert study["scores"]["idle"]["saving"] == 0 and KEY not in str(study["warnings"])


def test_an_optimiser_gains_nothing_from_a_forecast_that_makes_it_shed():
    # It cannot know of the last hour's 20 kW, so it stores nothing, and 10 kWh are shed.
    scenario = {
        "time": period(),
        "connection": {"import_limit_kw": 10},
        "tariff": {"import_price": 0.5},
        "loads": load([0] * 23 + [20]),
        "batteries": {"bess": battery(soc_initial=0, charge_efficiency=0.9)},
        "controller": {"forecast": "persistence", "hedge": False},
    }
    study = gridloom.compare(scenario, "out").summary
    assert study["runs"]["rolling_horizon"]["unserved_kwh"] == approx(10)
    assert study["shortfalls"] == {} and KEY in study["warnings"][-1]
    assert "Above the bound" not in tiles(comparison.build(Path("out")))


def test_a_rule_that_wins_by_leaving_the_backup_unrefilled_is_said_to():
    # The outage takes 300 kWh. The optimiser buys them back at 5 kW, which the demand charge bills.
    keys = battery(capacity_kwh=600, power_kw=300, soc_initial=0.8, backup_soc=0.8)
    scenario = {
        "time": period(4),
        "tariff": {"import_price": 0.1, "demand_charge_per_kw": 10},
        "loads": load(100),
        "batteries": {"bess": keys | {"backup_refill_kw": 5}},
        "events": {"storm": {"type": "outage", "at": "2024-01-01 06:00", "duration": "3h"}},
    }
    (said,) = [
        text for text in gridloom.compare(scenario, "out").summary["notes"] if "beats" in text
    ]
    assert said.endswith(", but leaves 300.0 kWh of the backup (`backup_soc`) unrefilled.")


def test_an_island_is_scored_against_load_following():
    # 30 kW for a day. The set burns 2 an hour and 0.3 a kWh, and the battery starts empty.
    scenario = {
        "time": period(),
        "connection": island("bess"),
        "loads": load(30),
        "batteries": {"bess": battery(soc_initial=0, capacity_kwh=75)},
        "generators": {"gen": diesel(max_kw=60, cost_per_h=2)},
        "controller": IDLE,
    }
    study = gridloom.compare(scenario, "out").summary
    assert set(study["runs"]) == {"idle", "self_consumption", "load_following", "cycle_charging"}
    assert study["baseline"] == "load_following"
    assert study["runs"]["load_following"]["total_cost"] == approx(24 * (2 + 9))
    # Two hours flat out reach 80 %, and the battery then carries two: half the hours are saved.
    assert study["scores"]["cycle_charging"]["saving"] == approx(12 * 2)


YEAR = period(365, "12h", "2023-01-01")


def lifetime(years=1, **sections):
    return gridloom.lifetime({"time": YEAR, "controller": IDLE} | sections, "out", years=years)


@pytest.mark.parametrize("value", [None, 2])
def test_a_lifetime_has_no_value_from_fuel_that_shedding_saves(value):
    # The empty battery forms the island, so the set stays off for a day: 240 kWh, or 120 of fuel.
    keys = storm(**{KEY: value}) | {"events": {"storm": {"type": "outage", "duration": "24h"}}}
    study = lifetime(**keys | {"time": YEAR, "controller": IDLE}).summary
    if value is None:
        assert study["net_present_value"] is study["present_savings"] is None
        assert study["years"][0]["saving"] is None
        assert "240.0 kWh are shed with the batteries" in study["warnings"][0]
        assert KEY in study["warnings"][0] and gridloom.write_report("out").exists()
    else:
        assert study["years"][0]["saving"] == approx(120 - 240 * 2)
        assert study["net_present_value"] < 0


def test_each_year_without_batteries_has_that_years_random_outages():
    outages = {"type": "outage", "mean_time_to_failure": "30d", "mean_time_to_repair": "3d"}
    years = lifetime(
        3,
        tariff={"import_price": 1},
        loads=load(1),
        batteries={"bess": battery(soc_initial=0)},
        events={"storm": outages},
    ).summary["years"]
    assert len({year["outage_h"] for year in years}) > 1
    assert [year["saving"] for year in years] == approx([0, 0, 0])


def test_an_island_without_its_battery_follows_its_load_with_its_generators():
    # The cheap set forms the grid and gives 20 kW. The other starts for the 10 kW that are left.
    sets = {"a": diesel(max_kw=20), "b": diesel(cost_per_kwh=0.5, auto_start=False)}
    study = lifetime(
        connection=island("bess"), loads=load(30), batteries={"bess": battery()}, generators=sets
    ).summary
    assert study["years"][0]["cost_without_batteries"] == approx(8760 * (20 * 0.3 + 10 * 0.5))


def test_it_is_said_if_an_island_cannot_be_balanced_without_its_battery():
    keys = {"batteries": {"bess": battery()}, "generators": {"gen": diesel()}}
    warnings = lifetime(connection=island("bess"), loads=load(9), **keys).summary["warnings"]
    assert "Without the batteries, 8,760.0 kWh could not be balanced" in str(warnings)


def test_the_best_wear_price_is_not_one_that_sheds_more(monkeypatch):
    from gridloom.studies.lifetime.years import Project

    def shedding_when_wear_is_dear(project, *_, real=Project.replay, **__):
        scenario = project.scenario
        for year in real(Project(gridloom.load_scenario(scenario, {"controller": IDLE}), 1)):
            if scenario.site.batteries and scenario.spec.controller.wear_price == 2:
                year.summary |= {"unvalued_shed_kwh": 50.0, "total_cost": 0.0}
            yield year

    monkeypatch.setattr(Project, "replay", shedding_when_wear_is_dear)
    worn = {"bess": battery(ageing="lfp", replacement_cost_per_kwh=1)}
    scenario = LIMITS | {"time": YEAR, "batteries": worn, "controller": {}}
    study = gridloom.lifetime(scenario, "out", years=1, wear_prices=[1, 2]).summary
    assert study["best_wear_price"] == 1 and study["wear_prices"][1]["net_present_value"] is None
    assert "A wear price of 2 sheds 50.0 kWh" in str(study["warnings"])
    assert gridloom.write_report("out").exists()
