import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import IDLE, battery, in_full, island, load, period, schedule, write_series
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app

YEAR = period(365, "12h", "2023-01-01")


def lifetime(years, wear_prices=(), **sections):
    scenario = {"time": YEAR, "controller": IDLE} | sections
    return gridloom.lifetime(scenario, years=years, wear_prices=wear_prices).summary


def test_an_idle_battery_is_replaced_exactly_once():
    # 1.2571e-5 · 0.60225 · √t reaches 0.06 after 726.9 days.
    study = lifetime(
        3,
        batteries={"bess": battery(ageing="lfp", end_of_life_soh=0.94, replacement_cost_per_kwh=1)},
    )
    assert [(each["battery"], each["time"]) for each in study["replacements"]] == [
        ("bess", "2024-12-29 00:00:00+00:00")
    ]
    assert study["years_to_end_of_life"] == approx(727 / 365)
    fade = 1.2571e-5 * 0.60225 * (86400 * np.array([365, 3, 368, 727])) ** 0.5
    years = [year["batteries"]["bess"] for year in study["years"]]
    assert [1 - year["soh"] for year in years] == approx(fade[:3])
    assert sum(year["ageing_cost"] for year in years) == approx(100 * (fade[3] + fade[2]) / 0.06)


def test_the_money_by_hand():
    # Each day 40 kWh are bought at 0.1 and used at 0.3. A battery lasts 2.5 years, to the day.
    keys = battery(
        ageing={"calendar_life_years": 912.99 / 365}, replacement_cost_per_kwh=50, soc_initial=0
    )
    study = lifetime(
        3,
        batteries={"bess": keys},
        loads=load(10),
        tariff={"import_price": [0.1, 0.3]},
        controller=schedule(bess=[-40 / 12, 40 / 12]),
        lifetime={"interest": 0.1, "price_escalation": 0.05, "investment_per_kwh": {"bess": 60}},
    )
    discounts, prices = 1.1 ** -np.arange(1.0, 4), 1.05 ** np.arange(3)
    assert [year["saving"] for year in study["years"]] == approx(365 * 8 * prices)
    owning = 6000 + 5000 / 1.1 ** (913 / 365) - 5000 * (1 - 182 / 912.99) / 1.1**3
    assert study["net_present_value"] == approx(365 * 8 * prices @ discounts - owning)
    delivered_kwh = 365 * 40 * discounts.sum()
    figures = study["batteries"]["bess"]
    assert figures["owning_cost_per_kwh"] == approx(owning / delivered_kwh)
    assert figures["cost_per_kwh"] == approx(
        (owning + 365 * 4 * prices @ discounts) / delivered_kwh
    )


def test_loads_grow_pv_degrades_and_prices_rise():
    years = lifetime(
        2,
        batteries={"bess": battery()},
        loads=load(10),
        pv={"roof": {"available_kw": 4}},
        tariff={"import_price": 0.1, "demand_charge_per_kw": 2, "fixed_charge_per_month": 3},
        lifetime={"load_growth": 0.1, "pv_degradation": 0.25, "price_escalation": 0.5},
    )["years"]
    assert [year["total_cost"] for year in years] == approx([6 * 900 + 36, 1.5 * (8 * 900 + 36)])
    assert [year["saving"] for year in years] == [0, 0]


def test_two_years_age_modules_as_one_run_of_both():
    keys = battery(ageing="nmc", modules=3, spread={"capacity": 0.05}, heat={"ambient_c": [10, 30]})
    sections = {"batteries": {"bess": keys}, "controller": schedule(bess=[-3, 2.9])}
    study = lifetime(2, **sections | {"batteries": {"bess": keys | {"end_of_life_soh": 0.1}}})
    whole = in_full(time=period(730, "12h", "2023-01-01"), **sections).series
    assert study["batteries"]["bess"]["module_soh"][1] == approx(
        whole["bess.module_soh"][-1], abs=1e-6
    )
    assert study["years"][1]["batteries"]["bess"]["soc"] == approx(whole["bess.soc"][-1], abs=1e-6)


def test_a_short_period_is_extended_and_says_so(tmp_path):
    demand = write_series(tmp_path / "week.csv", "2023-01-02", [7] * 2 + [0] * 12, step="12h")
    study = lifetime(
        1, time=period(7, "12h", "2023-01-02"), batteries={"bess": battery()}, loads=load(demand)
    )
    assert study["years"][0]["demand_kwh"] == approx(53 * 24 * 7)
    assert "week.csv were repeated to fill a year" in study["warnings"][0]


def test_several_years_of_data_take_turns():
    study = lifetime(
        3,
        time=period(730, "24h", "2021-01-01"),
        batteries={"bess": battery()},
        loads=load([1] * 365 + [2] * 365),
    )
    assert [year["demand_kwh"] for year in study["years"]] == [8760, 17520, 8760]


def test_an_island_that_its_battery_forms_has_no_saving():
    study = lifetime(1, batteries={"bess": battery()}, connection=island("bess"))
    assert study["net_present_value"] is None and "no saving to value" in study["warnings"][0]
    assert gridloom.write_report("outputs/scenario-lifetime").exists()


def assert_pricing_wear_pays(folder):
    """In one year, with the value of the life that is left. The benchmarks run all fifteen."""
    study = json.loads((folder / "lifetime.json").read_text())
    blind, aware = study["wear_prices"]
    assert aware["first_year_saving"] < blind["first_year_saving"]
    assert aware["years_to_end_of_life"] > blind["years_to_end_of_life"]
    assert aware["net_present_value"] > blind["net_present_value"] and study["best_wear_price"] == 1
    assert "wear_prices.csv" in CliRunner().invoke(app, ["export", str(folder)]).stdout


def test_pricing_wear_pays_on_the_bundled_case_with_nmc():
    """The manual's walk-through has `lfp`."""
    changes = {"batteries.bess.ageing": "nmc", "controller.every": "5d", "controller.horizon": "5d"}
    study = gridloom.lifetime("arbitrage", None, changes, years=1, wear_prices=[1, 0])
    assert_pricing_wear_pays(study.folder)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"years": 0}, "lifetime.years: must be greater than or equal to 1"),
        ({"overrides": {"lifetime.interest": 6}}, "lifetime.interest: must be less than 1"),
        ({"overrides": {"batteries": {}}}, "has no battery"),
        ({"overrides": {"lifetime.investment_per_kwh": {"bes": 1}}}, "did you mean 'bess'?"),
        ({"wear_prices": [-1]}, "wear_price: must be greater than or equal to 0"),
        ({"wear_prices": [1], "overrides": {"controller.type": "idle"}}, "not idle"),
        (
            {"wear_prices": [1], "overrides": {"batteries.bess.ageing": "none"}},
            "need a battery with",
        ),
    ],
)
def test_bad_studies_are_refused(arguments, message):
    with pytest.raises(gridloom.InputError) as refused:
        gridloom.lifetime("arbitrage", **arguments)
    assert message in str(refused.value)


def trace(values, header="soc", step="48min", drop=(), **more):
    times = pd.date_range("2024-01-01", periods=len(values), freq=step)
    pd.DataFrame({"time": times, header: values, **more}).drop(list(drop)).to_csv(
        "trace.csv", index=False
    )
    return "trace.csv"


SWINGS = np.resize([0.1, 0.9], 2501)  # 1,000 full cycles of 80 % at 1 C


@pytest.mark.parametrize(
    ("header", "values", "options"),
    [
        ("soc", SWINGS, {}),
        ("SoC (%)", 100 * SWINGS, {}),
        ("level", [f"{100 * each:.0f}%" for each in SWINGS], {}),
        ("soc", 100 * SWINGS, {"unit": "%"}),
        (
            "Power (W)",
            -1e4 * np.sign(np.diff(SWINGS)),
            {"capacity_kwh": 10, "soc_initial": 0.1, "efficiency": 1},
        ),
        (
            "kW",
            np.resize([12.5, -8], 2500),
            {"capacity_kwh": 10, "soc_initial": 0.1, "efficiency": 0.8, "charge_positive": True},
        ),
    ],
)
def test_a_trace_gives_the_laws_check_value(header, values, options):
    summary = gridloom.age(trace(values, header), **options).summary
    assert summary["cycle_fade"] == approx(0.056931, abs=5e-7)
    assert (summary["full_cycles"], summary["cycles_by_depth"][7]) == approx((1000, 1250))


def test_a_years_rest_from_pandas_with_its_temperature():
    times = pd.date_range("2023-01-01", "2024-01-01", freq="1D", tz="Europe/Berlin")
    data = pd.DataFrame({"SOC": 0.5, "Cell (°F)": 77.0, "Volts": 800}, times)
    study = gridloom.age(data, temperature_column="Cell (°F)")
    assert study.summary["calendar_fade"] == approx(0.042516, abs=5e-7)
    assert study.summary["years_to_end_of_life"] == approx((0.2 / 0.042516) ** 2, rel=1e-4)
    assert study.table["soh"].iloc[[0, -1]].tolist() == approx([1, 1 - 0.042516])
    assert study.summary["start"] == str(study.table.index[0]) == "2023-01-01 00:00:00+01:00"


@pytest.mark.parametrize(
    ("values", "layout", "options", "message"),
    [
        (
            [0.5, 0.7, 55, 60],
            {},
            {},
            "row 4, column 'soc': '55.0' is above 1; if the trace is in percent",
        ),
        ([50, 101, 60], {"header": "soc %"}, {}, "row 3, column 'soc %': '101' is above 100"),
        ([0.5, -0.1, 0.6], {}, {}, "row 3, column 'soc': '-0.1' is below 0"),
        ([0.5, 0.6, 0.7], {"header": "soc %"}, {}, "says %, but is never above 1"),
        ([0.5, None, 0.6], {}, {}, "row 3, column 'soc': the empty cell is not a finite number"),
        ([0.5, 0.6, None], {}, {}, "row 4, column 'soc': the empty cell is not a finite number"),
        ([0.5, "off", 0.6], {}, {}, "row 3, column 'soc': 'off'"),
        ([0.5] * 9, {"drop": [4, 5]}, {}, "row 5"),
        ([0.1, 0.2, 0.1], {"header": "Power (kW)"}, {}, "is in kW, and not a state of charge"),
        (
            [1, 1, 9, 1],
            {"header": "kW"},
            {"capacity_kwh": 10},
            "row 4, column 'kW': '9' takes the charge to -42.6%",
        ),
        (
            [0.5] * 3,
            {"t": 298},
            {"temperature_column": "t"},
            "row 2, column 't': '298' is not from -40 to 80",
        ),
        ([1, 2, 1], {"header": "Current (A)"}, {"capacity_kwh": 9}, "does not look like a power"),
        ([0.5] * 3, {}, {"capacity_kwh": 9}, "is a charge, not a power"),
        (["50%"] * 3, {"header": "level", "SOH": 99}, {}, "say which `column`"),
        ([0.5] * 3, {}, {"law": "lead"}, "law: must be 'none', 'lfp'"),
        ([0.5] * 3, {}, {"soc_initial": 0.2}, "soc_initial cannot be used with a trace of charge"),
        ([0.5] * 3, {}, {"overrides": {"colum": "x"}}, "did you mean 'column'?"),
    ],
)
def test_a_doubtful_trace_is_refused_with_its_row(values, layout, options, message):
    with pytest.raises(gridloom.InputError) as refused:
        gridloom.age(trace(values, **layout), **options)
    assert message in str(refused.value)


def test_a_gap_is_bridged_on_request_and_shown():
    ramp = np.linspace(0.1, 0.9, 9)
    whole = gridloom.age(trace(ramp)).summary
    done = CliRunner().invoke(app, ["age", trace(ramp, drop=[4, 5]), "--fill", "linear", "--json"])
    assert json.loads(done.stdout)["soh"] == approx(whole["soh"], abs=1e-9)
    assert "2 missing intervals of 'soc' in trace.csv were filled" in done.stderr


def test_the_charge_is_found_beside_other_columns_and_an_unused_temperature_is_named():
    file = trace(["10%", "90%", "10%"], "SOC", **{"SOH (%)": 99, "Temp F": 59})
    summary = gridloom.age(file).summary
    assert summary["full_cycles"] == approx(0.8) and "'Temp F'" in summary["warnings"][0]
    assert gridloom.age(file, temperature_column="Temp F").summary["mean_temperature_c"] == approx(
        15
    )


def test_wandering_stamps_are_no_gaps():
    minutes = 60 * np.arange(41) + np.random.default_rng(0).integers(-10, 11, 41)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, "min")
    summary = gridloom.age(pd.Series(np.resize([0.2, 0.7], 41), times)).summary
    assert (summary["full_cycles"], summary["fills"]) == (approx(10), [])


def test_events_of_a_battery_are_left_out_of_the_site_without_it():
    events = {
        "fuse": {"type": "trip", "device": "bess", "at": "2023-06-01", "duration": "1d"},
        "gauge": {"type": "sensor", "series": "bess.soc", "bias": 0.1},
        "storm": {"type": "outage", "formed_by": "bess", "duration": "1d"},
    }
    study = lifetime(
        1, batteries={"bess": battery()}, loads=load(1), tariff={"import_price": 1}, events=events
    )
    assert (
        study["years"][0]["cost_without_batteries"],
        study["years"][0]["unserved_kwh"],
    ) == approx((8736, 0))
