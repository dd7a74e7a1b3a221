import itertools
import json
import os
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from browser import Browser
from hypothesis import given, settings
from hypothesis import strategies as st
from selenium.webdriver import ActionChains
from support import IDLE, URBAN, battery, diesel, island, load, period, schedule
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.core.timegrid import TimeGrid
from gridloom.network.report.placement import NO_PARENT, place
from gridloom.report import run, stored
from gridloom.report.html import render
from gridloom.report.operation import hourly_means
from gridloom.report.page import Chart, Page, Section, Table, Tiles
from gridloom.report.timeline import Line, Panel, Timeline
from gridloom.report.write import write_report
from gridloom.studies.compare import report as comparison
from gridloom.studies.compare.study import compare
from gridloom.studies.sweep import report as sweep

IMAGE = "<img src=x onerror=alert(1)>"
LINK = '<a href="x">a</a>&lt;'
SCRIPT = "</script><!--<b>{{7*7}}%{x}"
INJECTED = "img, main a, main script, svg a, [onerror]"
PLOT = "document.querySelector('.plot')"
SPIKE = 20_001


@pytest.fixture(scope="module")
def chromium():
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture
def browser(chromium):
    """Every page that a test drives must stay silent, offline and free of users' markup."""
    yield chromium
    assert chromium.problems() == []
    assert chromium.texts(INJECTED) == []
    assert chromium.read("document.documentElement.scrollWidth <= visualViewport.width + 1")


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """10 kW all year, but for one step of 987.6 kW, on 28 July at 09:15 summer time."""
    demand_kw = [10.0] * 35_040
    demand_kw[SPIKE] = 987.6
    time = period(365, "15min", "2023-01-01", timezone="Europe/Berlin")
    scenario = {"time": time, "loads": load(demand_kw), "controller": IDLE}
    return write_report(gridloom.run(scenario, tmp_path_factory.mktemp("year")).folder)


def titled(page, title):
    blocks = [block for section in page.sections for block in section.blocks]
    return next(block for block in blocks if getattr(block, "title", "").startswith(title))


def tiles(page):
    blocks = [block for section in page.sections for block in section.blocks]
    return {
        tile.label: tile for block in blocks if isinstance(block, Tiles) for tile in block.tiles
    }


def press(browser, button):
    browser.find(f".toolbar [{button}]").click()
    return browser.read(f"{PLOT}.layout.xaxis.range")


def highest_drawn(browser):
    return browser.read(f"{PLOT}.data.flatMap(trace => trace.y).reduce((a, b) => Math.max(a, b))")


def test_a_year_keeps_its_peak_and_zooms_to_that_step(browser, year):
    browser.open(year)
    assert browser.read(f"{PLOT}.data.every(trace => trace.x.length < 3000)")
    assert highest_drawn(browser) == pytest.approx(987.6)

    first, stop = press(browser, "data-step")
    assert browser.texts("output") == ["28 Jul 2023 00:00 to 29 Jul 2023 00:00"]
    while stop - first > 1:  # drag over the spike, as far as a mouse can
        area = browser.find(".plot .nsewdrag")
        width = area.size["width"]
        left, right = (
            round(((step - first) / (stop - first) - 0.5) * width) for step in (SPIKE, SPIKE + 1)
        )
        before = [first, stop]
        drag = ActionChains(browser.driver, 20).move_to_element_with_offset(area, left, 0)
        drag.click_and_hold().move_by_offset(right - left, 0).release().perform()
        browser.wait(f"String({PLOT}.layout.xaxis.range) != '{first},{stop}'")
        first, stop = browser.read(f"{PLOT}.layout.xaxis.range")
        assert stop - first < before[1] - before[0]
    assert (first, stop) == (SPIKE, SPIKE + 1)
    ActionChains(browser.driver, 20).move_to_element(browser.find(".plot")).perform()
    assert browser.texts("output") == ["Fri 28 Jul 2023 09:15 UTC+02:00"]
    assert browser.texts(".legend button") == ["Demand 987.6", "Meter 987.6"]

    ActionChains(browser.driver, 20).pause(0.4).double_click().perform()
    browser.wait(f"{PLOT}.layout.xaxis.range[1] == 35040")


def test_buttons_reach_one_step_on_a_phone(browser, year):
    browser.open(year, 360, 740, phone=True)
    assert highest_drawn(browser) == pytest.approx(987.6)
    first, stop = press(browser, "data-days='7'")
    assert stop - first == 7 * 96
    assert press(browser, "data-pan='1'") == [stop, stop + 7 * 96]
    for _ in range(9):
        first, stop = press(browser, "data-scale='0.5'")
    assert stop - first == 1
    assert press(browser, "data-days='Infinity'") == [0, 35_040]


def test_timelines_zoom_together_and_a_repeated_hour_shows_twice(browser, simulate):
    results = simulate(
        time=period(3, start="2024-10-26", timezone="Europe/Berlin"),
        loads=load([1] * 30 + [5] + [1] * 42),
        batteries={"b": battery()},
        controller=IDLE,
    )
    browser.open(write_report(results.folder), 1920)
    assert press(browser, "data-step") == [24, 49]
    assert set(browser.texts("output")) == {"27 Oct 2024 00:00 to 28 Oct 2024 00:00"}
    assert len(browser.texts("output")) == 3
    ticks = browser.read(f"{PLOT}.layout.xaxis")
    assert [
        at for at, text in zip(ticks["tickvals"], ticks["ticktext"], strict=True) if text == "02:00"
    ] == [26, 27]


def test_names_stay_text_in_the_page_and_in_its_charts(browser, simulate):
    Path("lines.csv").write_text(f"from_bus,to_bus,r_ohm,x_ohm,max_i_a\n<b>s</b>,{IMAGE},1,1,100\n")
    results = simulate(
        description=SCRIPT,
        time=period(2),
        grid={"lines": "lines.csv", "voltage_kv": 10},
        tariff={"import_price": [1, 3]},
        loads={LINK: {"bus": IMAGE, "demand_kw": list(range(48))}},
        batteries={IMAGE: battery(bus=IMAGE)},
        generators={SCRIPT: diesel(bus=IMAGE)},
        controller={"name": IMAGE, "forecast": "persistence"},
    )
    browser.open(write_report(results.folder))
    assert browser.texts(".description") == [SCRIPT]
    assert f"Controller: {IMAGE}" in browser.texts(".facts li")
    assert {IMAGE, SCRIPT} <= set(browser.texts("td")) & set(browser.texts(".legend button"))
    assert any(text.startswith(LINK) for text in browser.texts(".legendtext"))
    feeder = "[...document.querySelectorAll('.chart')].at(-1)"
    browser.read(
        f"Plotly.Fx.hover({feeder}, [{{curveNumber: {feeder}.data.length - 1, pointNumber: 1}}])"
    )
    browser.wait("document.querySelector('.hovertext')")
    assert {f"Bus {IMAGE}", LINK, IMAGE, SCRIPT} <= set(browser.texts(".hovertext .line"))


def test_the_checks_on_the_browser_can_fail(chromium, tmp_path):
    (tmp_path / "bad.html").write_text(
        "<img src=missing.png><script>console.error('oops')</script>"
    )
    chromium.open(tmp_path / "bad.html")
    problems = chromium.problems()
    assert (tmp_path / "missing.png").as_uri() in problems and "oops" in str(problems)
    assert chromium.texts(INJECTED)
    chromium.driver.get("about:blank")


@pytest.mark.parametrize(("years", "whole"), [(1, True), (10, False)])
def test_pure_noise_stays_under_ten_megabytes_and_keeps_its_peak(browser, tmp_path, years, whole):
    """A run's page has at most 40 lines, whatever the number of its devices."""
    time = TimeGrid(0, 900, years * 35_040, "UTC")
    noise = np.random.default_rng(0).uniform(-250, 250, (40, time.steps))
    noise[0, SPIKE], noise[0, :3000] = 321, np.nan
    panel = Panel("Noise", "kW", [Line(str(at), row, "#000000") for at, row in enumerate(noise)])
    path = tmp_path / "report.html"
    path.write_bytes(
        render(Page("Run", "t", None, [], [], [Section("s", [Timeline(time, [panel])])])).encode()
    )
    assert path.stat().st_size < 9.5e6
    assert ("keeps only the least, mean and most" not in path.read_text("utf-8")) == whole
    if not whole:  # other tests draw a whole year
        browser.open(path)
        assert highest_drawn(browser) == pytest.approx(321)
        assert browser.read(f"{PLOT}.data[40].y[0]") is None


def test_a_page_does_not_grow_with_the_number_of_devices(simulate):
    def lines(devices):
        batteries = {f"b{at}": battery(capacity_kwh=100 + at) for at in range(devices)}
        page = run.build(simulate(batteries=batteries, controller=IDLE).folder)
        blocks = [block for section in page.sections for block in section.blocks]
        return [
            line.name
            for block in blocks
            for panel in getattr(block, "panels", ())
            for line in panel.lines
        ]

    many = lines(20)
    assert len(many) == len(lines(6)) and "b19" in many and "b0" not in many


def test_figures_bills_and_gaps_match_a_hand_calculation(simulate):
    results = simulate(
        time=period(2, start="2024-01-31"),
        tariff={"import_price": 0.5, "demand_charge_per_kw": 2},
        loads=load(30),
        batteries={"b": battery()},
        controller=schedule(b=20),  # its 50 kWh last two and a half hours
    )
    page = run.build(results.folder)
    assert tiles(page)["Bill"].value == "815.00"
    statements = titled(page, "Statements")
    assert [row[1:4] for row in statements.rows] == [
        ["395.00", "335.00", "60.00"],
        ["420.00", "360.00", "60.00"],
    ]
    mean_gap_kw = (10 + 45 * 20) / 48
    assert titled(page, "Delivered less setpoint").rows == [
        ["b", f"{mean_gap_kw:.2f}", "\N{MINUS SIGN}20.00", "2024-01-31 03:00", "46"]
    ]
    assert page.warnings == []


def test_each_step_is_set_beside_the_latest_plan(simulate, monkeypatch):
    monkeypatch.setattr(stored, "_PLAN_ROWS_AT_ONCE", 7)
    controller = {"forecast": "persistence", "every": "6h", "horizon": "18h"}
    results = simulate(time=period(2), loads=load(list(range(48))), controller=controller)
    expected = np.concatenate([results.plan(at)["meter.p_kw"][:6] for at in range(8)])
    np.testing.assert_array_equal(stored.StoredRun(results.path).planned("meter.p_kw"), expected)
    assert len(set(expected)) > 8


def test_a_forecast_that_reads_ahead_is_a_warning(simulate):
    results = simulate(
        connection=island("g"),
        generators={"g": diesel()},
        loads=load(20),
        controller={"forecast": "perfect"},
    )
    page = run.build(results.folder)
    assert "reads the future" in page.warnings[0]
    assert "Peak import" not in tiles(page) and tiles(page)["Generators"].value == "480.0"


def test_the_heat_map_follows_the_local_clock():
    spring = TimeGrid(1711839600, 1800, 46, "Europe/Berlin")  # 31 March 2024, which has no 02:00
    dates, means, _ = hourly_means(spring, np.arange(46.0))
    assert dates == ["2024-03-31"]
    np.testing.assert_array_equal(means[:4, 0], [0.5, 2.5, np.nan, 4.5])
    _, means, _ = hourly_means(TimeGrid(0, 5400, 16, "UTC"), np.arange(16.0))
    np.testing.assert_array_equal(means[:3, 0], [0, 0.5, 1])
    dates, means, days = hourly_means(TimeGrid(0, 86400, 3650, "UTC"), np.arange(3650.0))
    assert (days, dates[1], means[23, 1]) == (4, "1970-01-05", 5.5)


def test_the_feeder_names_its_worst_bus_and_moment(simulate, monkeypatch):
    monkeypatch.setattr(stored, "_ROWS_AT_ONCE", 5)
    grid = URBAN | {"load_scale": [0.5] * 17 + [1] + [0.5] * 6, "vm_min_pu": 0.95}
    lowest = tiles(run.build(simulate(grid=grid, controller=IDLE).folder))["Lowest voltage"]
    # The base case of this feeder in the literature: 0.9038 pu at bus 18.
    assert (lowest.value, lowest.note, lowest.alarming) == (
        "0.9038",
        "Bus 18, 2024-01-01 17:00",
        True,
    )


@pytest.mark.parametrize("mapped", [False, True])
def test_a_meshed_net_is_stored_and_drawn_with_its_switches(simulate, mapped):
    net = pp.create_empty_network()
    for at, kv in enumerate([20, 0.4, 0.4, 0.4, 0.4, 0.4]):
        pp.create_bus(net, kv, index=10 * at, geodata=(at, at * at) if mapped else None)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 10, "0.4 MVA 20/0.4 kV")
    for start, end in [(10, 20), (20, 30), (30, 10), (40, 20), (40, 50)]:
        pp.create_line(net, start, end, 0.1, "NAYY 4x50 SE")
    pp.create_switch(net, 30, 40, "b")
    pp.create_switch(net, 40, 3, "l", closed=False)
    net.bus.loc[50, "in_service"] = False
    pp.to_json(net, "net.json")
    results = simulate(grid={"pandapower": "net.json"}, loads=load(20, bus=40), controller=IDLE)
    topology = stored.StoredRun(results.path).topology
    assert topology["links"].tolist() == [
        [1, 2, 0, 1],
        [2, 3, 1, 1],
        [3, 1, 2, 1],
        [4, 2, 3, 0],
        [0, 1, 5, 1],
        [3, 4, -1, 1],
    ]
    assert topology["device_buses"].tolist() == [4]
    traces = titled(run.build(results.folder), "Worst voltages").traces
    assert {"Open", "Slack", "Devices"} <= {trace.get("name") for trace in traces}
    places = list(zip(traces[-1]["x"], traces[-1]["y"], strict=True))
    assert len(set(places)) == 5 and (places == [(at, at * at) for at in range(5)]) == mapped


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 30, 1500]), st.sampled_from([3, 30, 1500]))
def test_placed_buses_never_coincide_and_no_branch_crosses_another(seed, buses, reach):
    random = np.random.default_rng(seed)
    tree = [(int(random.integers(max(bus - reach, 0), bus)), bus) for bus in range(1, buses)]
    column, row, parent = place(buses, tree + random.integers(buses, size=(3, 2)).tolist(), [0])
    taken = set(zip(column.tolist(), row.tolist(), strict=True))
    assert len(taken) == buses and (parent == NO_PARENT).sum() == 1
    for bus, above in enumerate(parent[1:], 1):
        assert column[bus] == column[above] + 1 and row[bus] >= row[above]
        assert taken.isdisjoint(
            zip(itertools.repeat(column[above]), range(row[above] + 1, row[bus] + 1))
        )


@pytest.mark.parametrize("steps", [0, 24])
def test_a_newer_unfinished_run_is_reported_as_such(steps):
    scenario = {"time": period(3), "loads": load(1), "tariff": {"import_price": 1}, "grid": URBAN}
    scenario["loads"]["site"]["bus"] = 2
    os.utime(gridloom.run(scenario | {"controller": IDLE}, "out").path, (1, 1))

    def stop(done, _):
        if done >= steps:
            raise gridloom.RunError("stop")

    class Broken:
        def decide(self, now):
            raise ValueError

    with pytest.raises(gridloom.RunError):
        gridloom.run(scenario, "out", controller="idle" if steps else Broken(), progress=stop)
    text = write_report("out").read_text("utf-8")
    assert f"Unfinished: it ends at 2024-01-0{1 + steps // 24} 00:00" in text
    assert ("Bill so far" in text) == bool(steps)


@pytest.fixture
def compared():
    """Idle pays 480 for energy and 20 for demand. The bound draws 20 kW in the cheap hours alone."""
    scenario = {
        "time": period(),
        "loads": load(10),
        "tariff": {"import_price": [1, 3], "demand_charge_per_kw": 2},
        "batteries": {"b": battery()},
        "controller": schedule(b=[-5, 5]) | {"name": LINK},
    }
    return compare(scenario, "compared").folder


def test_a_comparison_says_where_the_money_goes(browser, compared):
    page = comparison.build(compared)
    # The schedule pays 12 × (15 + 3 × 5) + 2 × 15 = 390, and the bound 240 + 40 = 280.
    assert tiles(page)["Share of the attainable saving"].value == "50.0"
    losses = titled(page, "Cost above the bound, in")
    assert losses.headers[1:4] == ["In all", "Imported energy", "Demand charges"]
    assert losses.rows[0][:4] == [LINK, "110.00", "120.00", "\N{MINUS SIGN}10.00"]
    assert titled(page, "Bill above the bound").traces[0]["y"] == pytest.approx([110])
    browser.open(write_report(compared), 360, 740, phone=True)
    assert LINK in browser.texts(".legendtext")
    assert {f"{LINK} in detail", "Dispatch"} <= set(browser.texts("h2"))


@pytest.mark.parametrize("width_px", [360, 1200])
def test_the_line_of_the_bound_crosses_no_label(browser, compared, width_px):
    path = compared / "comparison.json"
    study = json.loads(path.read_text())
    for score, share in zip(study["scores"].values(), (0.99, 0.55, 0.7), strict=True):
        score["share"] = share
    path.write_text(json.dumps(study))
    browser.open(write_report(compared), width_px, 740)
    chart = browser.driver.find_element("css selector", ".chart")
    line = chart.find_element("css selector", ".shapelayer path").rect
    labels = [each.rect for each in chart.find_elements("css selector", ".textpoint text")]
    assert len(labels) == 3 and all(each["x"] + each["width"] <= line["x"] + 1 for each in labels)


def test_a_comparison_without_its_bound_or_its_runs_still_has_a_page(compared):
    path = compared / "comparison.json"
    study = json.loads(path.read_text())
    study |= dict.fromkeys(["bound", "bound_parts", "bound_months", "attainable_saving"])
    study["scores"] = {name: score | {"share": None} for name, score in study["scores"].items()}
    path.write_text(json.dumps(study))
    (compared / study["folders"][LINK] / "results.h5").unlink()
    page = comparison.build(compared)
    assert titled(page, "Saving against idle") and titled(page, f"Bill above {LINK}, by month")
    assert "are left out" in page.warnings[-1] and write_report(compared).is_file()


def write_sweep(summary, keys, values):
    """Each value twice, at bills of 10 ± 1, 9 ± 1 and so on, and one more run that failed."""
    settings = [{key: value for key in keys if key != "seed"} for value in values]
    seeds = [{"seed": seed} for seed in (0, 1)]
    runs = [
        {"overrides": each | seed, "summary": summary, "error": None, "folder": None}
        for each in settings
        for seed in seeds
    ]
    runs.append(
        {
            "overrides": settings[0] | {"seed": 2},
            "summary": None,
            "error": f"={IMAGE}",
            "folder": None,
        }
    )
    groups = [
        {
            "overrides": each,
            "run_count": 2,
            "metrics": {"total_cost": {"mean": 10 - at, "low": 9 - at, "high": 11 - at}},
        }
        for at, each in enumerate(settings)
    ]
    head = {
        "format": "gridloom-sweep",
        "format_version": 1,
        "scenario": "s",
        "description": None,
        "currency": "EUR",
    }
    study = head | {"keys": keys, "runs": runs, "groups": groups, "warnings": [SCRIPT]}
    Path("sweep.json").write_text(json.dumps(study))


@pytest.mark.parametrize(
    ("keys", "values", "cheapest", "x"),
    [
        (["a.kw", "seed"], [20, 5, 10], "10", [5, 10, 20]),
        (["controller", "b", "seed"], [{"type": "idle"}, None, LINK], LINK, [0]),
        (["seed"], [None], "10.00 ± 1.00", [0, 1]),
    ],
)
def test_a_sweep_ranks_any_values_and_lists_its_failures(
    browser, simulate, keys, values, cheapest, x
):
    write_sweep(simulate(controller=IDLE).summary, keys, values)
    page = sweep.build(Path())
    bill = next(iter(tiles(page).values()))
    assert (bill.value, bill.unit) == (f"{11 - len(values)}.00", "± 1.00 EUR")
    assert titled(page, "From the lowest bill").rows[0][0] == cheapest
    assert titled(page, "Bill").traces[0]["x"] == x
    if cheapest == LINK:
        browser.open(write_report("."), 360, 740, phone=True)
        cells = browser.texts("td")
        assert (cells[0], cells[-1]) == (LINK, f"={IMAGE}")
        assert browser.texts(".warnings li") == [SCRIPT]

    CliRunner().invoke(app, ["export", "."], catch_exceptions=False)
    runs, groups = (pd.read_csv(f"export/{name}.csv") for name in ("runs", "groups"))
    assert list(runs.columns[: len(keys)]) == keys and runs["error"].iloc[-1] == f"'={IMAGE}"
    assert list(groups["total_cost.high"]) == [11, 10, 9][: len(values)]


def test_a_front_draws_every_chart_and_keeps_names_as_text(browser):
    scenario = {
        "time": period(step="12h"),
        "tariff": {"import_price": [0.1, 0.3]},
        "grid": URBAN | {"load_scale": 0.5},
        "batteries": {IMAGE: battery(bus=6)},
    }
    choices = {"algorithms": ["mvo", "ssa"], "seeds": 2, "evaluations": 60, "points": 2}
    study = gridloom.pareto(scenario, workers=1, **choices)
    browser.open(write_report(study.folder))
    titles = browser.texts("figure:has(.chart svg) h3")
    assert {title.split(":")[0] for title in titles} == {
        *("Losses and Cost", "Convergence", "All runs", "Means, with 95 % intervals"),
        *("Reductions", "Voltage at each bus", "Current in each branch"),
    }
    drawn = browser.read("document.querySelector('.chart').data.find(t => t.name == 'exact').y")
    assert drawn == [point["objectives"]["losses_kwh"] for point in study.summary["exact"]["front"]]
    assert IMAGE in " ".join(browser.texts(".legend button"))


def test_a_table_is_cut_with_a_note_and_a_chart_takes_gaps():
    blocks = [
        Table("t", ["n"], [[f"row{at}"] for at in range(600)]),
        Chart("c", [{"y": np.array([1, np.nan])}]),
    ]
    document = render(Page("Study", "t", None, [], [], [Section("s", blocks)]))
    assert "row499" in document and "row500" not in document and "first 500 of 600" in document
    assert '"y":[1.0,null]' in document


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("notes.txt", "", "holds no result"),
        ("results.h5", "not HDF5", "is not a readable result"),
        ("sweep.json", "{", "is not a readable result"),
        ("sweep.json", "[]", "is not a Gridloom result"),
        ("sweep.json", '{"format": "gridloom-sweep", "format_version": 2}', "upgrade Gridloom"),
        (
            "comparison.json",
            '{"format": "gridloom-comparison", "format_version": 1}',
            "it lacks 'runs'",
        ),
    ],
)
@pytest.mark.parametrize("command", ["report", "export"])
def test_a_bad_folder_is_refused_and_keeps_its_report(command, name, content, message):
    Path(name).write_text(content)
    Path("report.html").write_text("earlier")
    done = CliRunner().invoke(app, [command, "."], catch_exceptions=False)
    assert done.exit_code == 2 and message in done.stderr
    assert Path("report.html").read_text() == "earlier"


def test_the_command_writes_the_report(simulate):
    folder = simulate(controller=IDLE).folder
    done = CliRunner().invoke(app, ["report", str(folder)], catch_exceptions=False)
    assert done.stdout == f"Report: {folder / 'report.html'}\n"
    assert (folder / "report.html").read_text(encoding="utf-8").startswith("<!doctype html>")
