"""What the summary, the terminal and the report say of local control."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import IDLE, URBAN, battery, diesel, island, load, period, write_series
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.control.local.results import LocalControlBook
from gridloom.devices.generator.results import GeneratorBook
from gridloom.outputs.text.warnings import warnings_of
from gridloom.report import run

NAN = np.nan


def booked(series, cut, make=LocalControlBook, **sections):
    """The book of some given series, which it gets in two pieces."""
    site = gridloom.load_scenario(
        {"time": period(step="30min"), "controller": IDLE} | sections
    ).site
    book = make(site)
    for piece in (slice(cut), slice(cut, None)):
        book.add({name: np.array(values, float)[piece] for name, values in series.items()})
    return book


def section(results, title):
    (found,) = [each for each in run.build(results.folder).sections if each.title == title]
    return found.blocks


@pytest.mark.parametrize("cut", [1, 2, 4])
def test_output_held_back_is_valued_at_what_it_would_have_saved_or_earned(cut):
    series = {
        "meter.p_kw": [0, 6, -5, 0, 0],
        "grid.inverters_kw": [NAN, 4, 0, 0, 0],
        "grid.protection_kw": [NAN, 10, 0, 0, 0],
        "meter.curtailed_kw": [NAN, 0, 20, 8, 100],
        "grid.redispatch_kw": [NAN, 2, 0, 0, 0],
        "grid.redispatch_kvar": [NAN, 0, 6, 0, 0],
        "meter.taken_over": [NAN, 0, 0, 0, 1],
        "car.deferred_kw": [NAN, 3, 0, 5, 0],
    }
    kinds = booked(
        series,
        cut,
        tariff={"import_price": 0.3, "export_price": [0.1, 0.1, 0.1, -0.5] + [0.1] * 44},
        flexible_loads={"car": {"energy_kwh": 1, "max_kw": 5}},
        events={"storm": {"type": "outage", "at": "2024-01-01 02:00", "duration": "30min"}},
    ).figures()
    # Of the 6 kW imported, volt-watt accounts for 4 and protection for 2. The outage earns nothing.
    assert {kind: list(each.values()) for kind, each in kinds.items()} == {
        "deferral": [2, 4, None],
        "inverters": approx([1, 2, 2 * 0.3]),
        "export_limit": approx([3, 64, 10 * 0.1 - 4 * 0.5]),
        "protection": approx([1, 5, 1 * 0.3 + 4 * 0.1]),
        "redispatch": [2, 1, None, 3],
        "takeover": [1, None, None],
        "shedding": [0, 0, 0],
    }


@pytest.mark.parametrize("cut", [1, 3, 4])
def test_a_set_only_costs_local_control_what_it_ran_on_its_call(cut):
    # It is started by command, kept running by the site, and later started by the site.
    series = {
        "meter.p_kw": [0] * 7,
        "gen.p_kw": [10, 10, 20, 0, 40, 0, 0],
        "gen.running": [1, 1, 1, 0, 1, 0, 0],
        "gen.auto_running": [NAN, 0, 1, 0, 1, 0, 0],
        "gen.failed_start": [NAN, 0, 0, 0, 0, 0, 1],
    }
    unit = diesel(cost_per_h=2, start_cost=7, stop_cost=1, co2_kg_per_kwh=1)
    book = booked(series, cut, generators={"gen": unit}, tariff={"co2_price_per_kg": 0.1})
    cost = 30 * (0.3 + 0.1) + 2 + 7 + 2 * 1
    assert book.figures()["auto_start"] == approx({"steps": 2, "energy_kwh": 30, "cost": cost})
    assert book.figures()["failed_start"]["steps"] == 1
    book = booked(
        series, cut, lambda site: GeneratorBook(site, site.generators), generators={"gen": unit}
    )
    counts = {"starts": 2, "auto_starts": 1, "failed_starts": 1}
    assert book.figures()["generators"]["gen"] == {"energy_kwh": 40, "running_h": 2, **counts}


STORM = {
    "time": period(),
    "tariff": {"import_price": 0.1},
    "loads": load(20, lost_load_cost_per_kwh=5),
    "generators": {"gen": diesel(start_cost=4, fuel={"l_per_kwh": 0.25, "tank_l": 20})},
    "batteries": {"bess": battery(soc_initial=0)},
    "events": {"storm": {"type": "outage", "at": "2024-01-01 06:00", "duration": "6h"}},
    "controller": IDLE,
}


def test_a_set_that_runs_dry_in_the_summary_the_terminal_the_page_and_the_export():
    # 20 l give 80 kWh, which is 4 of the outage's 6 hours.
    Path("s.yaml").write_text(json.dumps(STORM))
    text = " ".join(CliRunner().invoke(app, ["run", "s.yaml", "-o", "out"]).stdout.split())
    results = gridloom.open_results("out")
    summary = results.summary
    assert summary["local_control"] == {
        "auto_start": approx({"steps": 4, "energy_kwh": 80, "cost": 4 + 24}),
        "shedding": approx({"steps": 2, "energy_kwh": 40, "cost": 200}),
    }
    assert summary["total_cost"] == approx(18 * 20 * 0.1 + 28 + 200)
    unit = summary["generators"]["gen"]
    assert [unit[key] for key in ("auto_starts", "fuel_used_l", "fuel_left_l")] == approx(
        [1, 20, 0]
    )
    assert "Generators called 4 80.0 28.00 Load shed 2 40.0 200.00" in text
    assert "Fuel used 20.0 l Fuel left 0.0 l" in text
    lead, table, timeline = section(results, "Local control")
    assert lead.text == (
        "Local control called generators for 80.0 kWh and shed 40.0 kWh of load. "
        "That cost 228.00 EUR, which is already in the bill."
    )
    assert len(table.rows) == 2 and timeline.marks == {"First intervention": 6}
    assert timeline.panels[-1].lines[0].values[5:11] == approx([20, 15, 10, 5, 0, 0])
    CliRunner().invoke(app, ["export", "out"], catch_exceptions=False)
    assert pd.read_csv("out/export/summary.csv")["local_control.shedding.cost"][0] == approx(200)


def test_a_site_that_needs_none_of_it_shows_none_of_it(simulate):
    results = simulate(loads=load(1), generators={"gen": diesel()}, controller=IDLE)
    summary = results.summary
    assert summary["local_control"] == {} and section(results, "Local control") == []
    assert list(summary["generators"]["gen"]) == ["energy_kwh", "running_h", "starts"]
    assert "rating" not in summary["violations"] and "imbalance_kwh" not in summary


def test_an_islands_surplus_is_an_imbalance_without_any_event(simulate):
    summary = simulate(
        connection=island("gen"), loads=load(4), generators={"gen": diesel()}, controller=IDLE
    ).summary
    assert (summary["imbalance_kwh"], summary["export_kwh"]) == approx((24 * 6, 0))
    assert "144.0 kWh could not be balanced" in str(warnings_of(summary))


def test_a_former_beyond_its_rating_is_a_violation(simulate):
    # 40 kW at a power factor of 0.8 are 50 kVA, and 20 kW are 25.
    summary = simulate(
        grid=URBAN | {"load_scale": 0},
        connection=island("gen"),
        loads=load([20] * 19 + [40] * 5, power_factor=0.8, bus=2),
        generators={"gen": diesel(rating_kva=45, max_kw=45, bus=1)},
        controller=IDLE,
    ).summary
    assert (summary["violations"]["rating"], summary["violation_steps"]) == (5, 5)


@pytest.mark.parametrize("limits_kw", [[5] * 12 + [2] * 11 + [900], [5] * 24])
def test_a_limit_from_a_file_is_drawn_and_its_curtailment_valued(simulate, limits_kw):
    limit = write_series(Path("limit.csv"), "2024-01-01", limits_kw)
    results = simulate(
        connection={"export_limit_kw": limit, "import_limit_kw": 1},
        tariff={"import_price": 0.3, "export_price": 0.1},
        pv={"roof": {"available_kw": 8}},
        controller=IDLE,
    )
    Path("limit.csv").unlink()
    panel = section(results, "Dispatch")[0].panels[0]
    if varies := limits_kw[-1] == 900:
        assert (panel.limits, panel.lines[-1].name) == ([1], "Export limit")
        np.testing.assert_array_equal(panel.lines[-1].values, [-5] * 12 + [-2] * 11 + [NAN])
    else:
        assert panel.limits == [1, -5]
    steps, kwh = (23, 12 * 3 + 11 * 6) if varies else (24, 24 * 3)
    assert results.summary["local_control"]["export_limit"] == approx(
        {"steps": steps, "energy_kwh": kwh, "cost": 0.1 * kwh}
    )


@pytest.mark.parametrize(("history", "said"), [("auto", "7 days"), ("36h", "36 h"), (None, "none")])
def test_the_history_is_named_beside_the_forecast(history, said):
    demand = write_series(Path("d.csv"), "2023-12-25", [1] * 24 * 8)
    scenario = {"time": period(history=history), "loads": load(demand)}
    Path("s.yaml").write_text(json.dumps(scenario | {"controller": {"forecast": "persistence"}}))
    text = CliRunner().invoke(app, ["run", "s.yaml", "-o", "out", "--no-report"]).stdout
    assert f"persistence forecast (history: {said})" in " ".join(text.split())
    assert run.build(Path("out")).facts[-2:] == ["Forecast: persistence", f"History: {said}"]
