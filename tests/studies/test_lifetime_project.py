"""Used batteries, added blocks, a guaranteed curve and running costs, each by hand."""

import numpy as np
import pytest
from pytest import approx
from support import IDLE, battery, in_full, load, period, schedule

import gridloom

YEAR = period(365, "24h", "2021-01-01")
# At rest and half charge, `lfp` loses ROOT · √years.
ROOT = 1.2571e-5 * 0.60225 * (365 * 86400) ** 0.5
LINEAR = {"calendar_life_years": 10}  # two points a year


def lifetime(years, keys, ageing=LINEAR, **more):
    bess = battery(ageing=ageing, replacement_cost_per_kwh=50, **more)
    scenario = {"time": YEAR, "controller": IDLE, "batteries": {"bess": bess}, "lifetime": keys}
    return gridloom.lifetime(scenario, years=years).summary


def test_a_block_ages_apart_from_the_first_cells():
    study = lifetime(3, {"augmentation": {"bess": {"schedule": [[2, 30]]}}}, "lfp")
    first, block = 1 - ROOT * 3**0.5, 1 - ROOT
    figures = study["batteries"]["bess"]
    assert figures["block_soh"] == approx([first, block], abs=1e-6)
    assert figures["health"]["capacity_kwh"][-1] == approx(100 * first + 30 * block)
    assert figures["years_to_end_of_life"] == approx((0.2 / ROOT) ** 2)
    assert study["augmentations"][0]["time"] == "2023-01-01 00:00:00+00:00"


def test_the_plant_can_use_an_added_block():
    # Each day the battery is filled at no cost, and emptied at a price of 1.
    study = gridloom.lifetime(
        {
            "time": period(365, "12h", "2021-01-01"),
            "batteries": {"bess": battery(soc_initial=0)},
            "loads": load(50),
            "tariff": {"import_price": [0, 1]},
            "controller": schedule(bess=[-20, 20]),
            "lifetime": {"years": 2, "augmentation": {"bess": {"schedule": [[1, 40]]}}},
        }
    ).summary
    assert [year["saving"] for year in study["years"]] == approx([365 * 100, 365 * 140])


def test_a_capacity_is_held_by_the_fewest_blocks():
    # 100 kWh fall to 96 in two years, and would fall to 94 in the third. One block of 2 kWh then
    # gives 95.96. In the fourth, 92 + 1.92 need 1.08 more, and in the fifth 90 + 1.88 + 1.92 do.
    plan = {"hold_kwh": 95, "block_kwh": 2}
    study = lifetime(5, {"augmentation": {"bess": plan}})
    added = [(each["elapsed_years"], each["capacity_kwh"]) for each in study["augmentations"]]
    assert added == [(2, 2), (3, 2), (4, 2)]
    assert study["batteries"]["bess"]["lowest_capacity_kwh"] == approx(90 + 1.88 + 1.92 + 1.96)
    assert study["batteries"]["bess"]["hold_missed"] is None


def test_a_capacity_that_the_first_year_loses_is_reported():
    study = lifetime(2, {"augmentation": {"bess": {"hold_kwh": 99}}})
    assert "falls below its hold_kwh of 99 on 2021-07-03" in str(study["warnings"])  # 183 days
    assert study["augmentations"][0]["capacity_kwh"] == 5


def test_the_costs_by_hand():
    keys = {
        "interest": 0.1,
        "battery_price_escalation": -0.2,
        "om_escalation": 0.5,
        "om_per_kwh_year": {"bess": 2},
        "augmentation": {"bess": {"schedule": [[1, 10]], "cost_per_kwh": 70}},
    }
    life = 912.99 / 365
    study = lifetime(3, keys, {"calendar_life_years": life})
    assert [(each["block"], each["cost"]) for each in study["replacements"]] == [(0, approx(3200))]
    om = 200 / 1.1 + 330 / 1.1**2 + 495 / 1.1**3
    left = (5000 * (1 - 182 / 365 / life) + 700 * (1 - 2 / life)) * (0.8 / 1.1) ** 3
    assert (study["om_cost"], study["augmentation_cost"]) == approx((om, 560 / 1.1))
    costs = 5000 + 3200 / 1.1 ** (913 / 365) + 560 / 1.1 + om
    assert study["net_present_value"] == approx(left - costs)


def test_a_block_is_replaced_at_its_own_end_of_life():
    keys = {"augmentation": {"bess": {"schedule": [[1, 10]]}}}
    study = lifetime(3, keys, {"calendar_life_years": 499.5 / 365})
    found = [(each["block"], each["elapsed_years"] * 365) for each in study["replacements"]]
    assert found == [(0, approx(500)), (1, approx(865)), (0, approx(1000))]


@pytest.mark.parametrize(
    ("curve", "date"),
    [
        ([[3, 0.9691]], "2022-07-19"),  # 3.09 points take 563.9 days
        ([[1, 0.9701], [3, 0.9501]], "2022-12-29"),  # 1 - 0.02 t = 0.9801 - 0.01 t at 1.99 years
        ([[1, 0.979]], None),  # it would be missed only after its end
    ],
)
def test_the_first_date_below_a_guaranteed_curve(curve, date):
    missed = lifetime(2, {"warranty": {"bess": curve}})["batteries"]["bess"]["warranty_missed"]
    assert (missed and missed["time"][:10]) == date


def test_added_blocks_do_not_hide_a_missed_warranty():
    keys = {"warranty": {"bess": [[3, 0.9691]]}, "augmentation": {"bess": {"schedule": [[1, 900]]}}}
    assert lifetime(2, keys)["batteries"]["bess"]["warranty_missed"]["time"][:10] == "2022-07-19"


def test_a_used_battery_has_the_rest_of_its_life():
    study = lifetime(1, {"interest": 0, "investment_per_kwh": {"bess": 20}}, soh_initial=0.86)
    assert study["years_to_end_of_life"] == approx(3)
    assert study["residual_value"] == approx(2000 * 2 / 3)
    assert study["years"][0]["batteries"]["bess"]["ageing_cost"] == approx(5000 / 10)


def test_used_cells_go_on_along_their_curve(tmp_path):
    (tmp_path / "root.py").write_text(
        "class Root:\n    calendar_exponent = 0.5\n"
        "    def calendar(self, soc, temperature_c): return 0.01\n"
        "    def cycling(self, depth, mean_soc, c_rate, temperature_c): return 0.0\n"
        "    def knee(self, fade): return 2 * (fade - 0.04).clip(0)\n"
    )
    keys = battery(ageing={"file": str(tmp_path / "root.py")}, soh_initial=0.9)
    run = in_full(time=period(13, "24h"), batteries={"bess": keys}, controller=IDLE)
    # Ten points are 0.06 and its knee, which takes 36 days. Day 49 has 0.07.
    assert run.series["bess.soh"][-1] == approx(1 - 0.07 - 0.06)


@pytest.mark.parametrize("study", ["compare", "pareto"])
def test_a_used_battery_is_a_smaller_one(study):
    def result(**keys):
        scenario = {
            "time": period(1, "3h"),
            "batteries": {"bess": battery(charge_efficiency=0.9, **keys)},
            "loads": load(30),
            "tariff": {"import_price": [1, 1, 2, 5, 1, 4, 6, 2], "import_co2_kg_per_kwh": 0.4},
        }
        return getattr(gridloom, study)(scenario).table["total_cost"].to_numpy(float)

    used, small = result(capacity_kwh=125, soh_initial=0.8), result(capacity_kwh=100)
    assert used == approx(small, rel=1e-6) and not np.allclose(used, result(capacity_kwh=125))


@pytest.mark.parametrize(
    ("keys", "more", "message"),
    [
        ({"warranty": {"bess": [[1, 97]]}}, {}, "warranty.bess[0][1]: must be less than or equal"),
        ({"warranty": {"bess": [[1, 0.9], [5, 0.95]]}}, {}, "rises from 0.9 to 0.95 in year 5"),
        ({"warranty": {"bess": [[5, 0.9], [1, 0.8]]}}, {}, "1 follows 5"),
        ({"warranty": {"bess": [[1, 0.9]]}}, {"ageing": "none"}, "never fades"),
        ({"om_per_kwh_year": {"bes": 1}}, {}, "did you mean 'bess'?"),
        ({"augmentation": {"bess": {}}}, {}, "needs a `schedule`"),
        ({"augmentation": {"bess": {"hold_kwh": 95}}}, {"soh_initial": 0.9}, "above the 90 kWh"),
        ({"draws": 3}, {}, "lifetime.draws: must be at least 10"),
        ({}, {"ageing": "law.yaml"}, "given as {file: law.yaml}"),
        ({}, {"ageing": {"file": "tests.csv"}}, "`gridloom fit tests.csv` turns a table"),
        ({}, {"soh_initial": 0.75}, "would be replaced at once"),
    ],
)
def test_bad_projects_are_refused(keys, more, message):
    with pytest.raises(gridloom.InputError) as refused:
        lifetime(1, keys, **more)
    assert message in str(refused.value)


def test_the_bound_of_a_used_battery_that_ages():
    def bound(**keys):
        scenario = {
            "time": period(2, "12h"),
            "batteries": {"bess": battery(soc_initial=0, **keys)},
            "loads": load(30),
            "tariff": {"import_price": [1, 2]},
        }
        return gridloom.compare(scenario).summary["bound"]

    # 80 kWh on the first day, and 70 on the second.
    ageing = {"calendar_life_years": 2 / 365}
    assert bound(soh_initial=0.8, ageing=ageing, end_of_life_soh=0.5) == approx(2 * 1080 - 150)


LAW = "{format: gridloom-law, format_version: 1, calendar: {at: 1, loss: 0.0001, exponent: 1}}"


def test_a_faulty_battery_does_not_make_its_law_a_table(tmp_path):
    (tmp_path / "law.yaml").write_text(LAW)
    with pytest.raises(gridloom.InputError) as refused:
        lifetime(1, {}, {"file": "law.yaml"}, soh_initial=85)
    assert len(refused.value.problems) == 1


def test_a_law_that_ignores_heat_says_so(tmp_path):
    (tmp_path / "law.yaml").write_text(LAW[:-1] + ", tested: {temperature_c: [20, 30]}}")
    for temperature_c, is_said in ((25, False), (40, True)):
        keys = battery(ageing={"file": "law.yaml"}, temperature_c=temperature_c)
        said = gridloom.load_scenario({"time": YEAR, "batteries": {"bess": keys}}).assumptions
        assert ("was not fitted to temperature" in str(said)) == is_said
