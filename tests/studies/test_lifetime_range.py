"""Life and value as a range, and a study that goes on after it was stopped."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx
from support import IDLE, battery, load, period, schedule
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.scenario.bundled import examples_folder
from gridloom.studies.lifetime.draws import draws_of
from gridloom.studies.lifetime.projection import Projection, SimulatedYear
from gridloom.studies.lifetime.years import Project

LAW = str(examples_folder() / "data" / "lfp_law.yaml")
P90 = 1.28155  # of the standard normal distribution


def resting(ageing, **keys):
    return {
        "time": period(365, "24h", "2021-01-01"),
        "controller": IDLE,
        "batteries": {"bess": battery(ageing=ageing, replacement_cost_per_kwh=50)},
        "lifetime": {"years": 1, **keys},
    }


def trading(years, bess, **keys):
    """It fills and empties each day, so that its saving follows its capacity."""
    return {
        "time": period(365, "12h", "2021-01-01"),
        "loads": load(50),
        "tariff": {"import_price": [0.1, 0.3]},
        "controller": schedule(bess=[-20, 20]),
        "batteries": {"bess": battery(replacement_cost_per_kwh=50, **bess)},
        "lifetime": {"years": years, **keys},
    }


def test_a_lognormal_fade_gives_its_percentiles_of_life_and_value():
    keys = {"fade_uncertainty": {"bess": 0.2}, "interest": 0, "draws": 2000}
    keys["warranty"] = {"bess": [[1, 1 - 0.02 * np.exp(0.2 * P90)]]}
    spread = gridloom.lifetime(resting({"calendar_life_years": 10}, **keys)).summary["range"]
    lives = 10 * np.exp(0.2 * np.array([-P90, 0, P90]))
    assert list(spread["years_to_end_of_life"].values()) == approx(lives, rel=0.02)
    assert list(spread["net_present_value"].values()) == approx(-5000 / lives, rel=0.02)
    assert spread["batteries"]["bess"]["warranty_missed_share"] == approx(0.1, abs=0.02)


def test_a_fitted_laws_scatter_gives_the_range_but_its_cells_average_out():
    law = {"format": "gridloom-law", "format_version": 1}
    law["calendar"] = {"at": 365, "loss": 0.05, "exponent": 0.5}
    law["uncertainty"] = {
        "degrees_of_freedom": 1e6,
        "standard_errors": {"calendar.log_loss": 0.06, "calendar.log_exponent": 0},
        "correlation": [[1, 0], [0, 1]],
        "conditions": {"loss": 0.08},
        "cells": {"loss": 0.5},
    }
    Path("law.yaml").write_text(yaml.safe_dump(law))
    spread = gridloom.lifetime(resting({"file": "law.yaml"}, draws=2000)).summary["range"]
    lives = 16 * np.exp(2 * 0.1 * np.array([-P90, 0, P90]))  # life goes with 1 / loss²
    assert list(spread["years_to_end_of_life"].values()) == approx(lives, rel=0.02)


def test_a_vague_law_is_named():
    study = gridloom.lifetime(resting("lfp", fade_uncertainty={"bess": 0.5}, draws=50)).summary
    assert "over 4 times its P10" in study["warnings"][-1]  # e^(2 · 2 · 0.5 · 1.28) is 13


def test_a_certain_law_has_no_range():
    assert gridloom.lifetime(resting("lfp")).summary["range"] is None
    assert gridloom.lifetime(resting({"file": LAW}), draws=0).summary["range"] is None


def test_projected_draws_follow_their_simulated_years():
    bess = {"ageing": {"file": LAW}, "temperature_c": 45, "end_of_life_soh": 0.91}
    keys = {"draws": 20, "fade_uncertainty": {"bess": 0.1}, "price_escalation": 0.1}
    keys["augmentation"] = {"bess": {"hold_kwh": 93, "block_kwh": 1}}
    project = Project(gridloom.load_scenario(trading(2, bess, **keys)), 2)
    draws = draws_of(project)
    projection = Projection(project, draws)
    for year in project.replay():
        projection.add(year)
    for probe in list(projection.probes()):
        year = project.year(probe.year, probe.starts, probe.draw, lambda _: None)
        projection.add_probe(probe, SimulatedYear(project, year, probe.draw, draws))
    ends = []
    for at in np.argsort([draw["bess"].pace for draw in draws])[[2, -3]]:
        for ours, true in zip(projection.years(at), project.replay(None, draws[at]), strict=True):
            assert ours.health["bess"].capacity_kwh == approx(
                true.batteries["bess"].health.capacity_kwh
            )
            assert ours.health["bess"].wear == approx(true.batteries["bess"].health.wear, abs=5e-4)
            own_bill = projection.own[true.summary["year"] - 1].bill
            assert ours.bill - own_bill == approx(true.summary["total_cost"] - own_bill, rel=0.03)
        ends.append(true.batteries["bess"].health)
    slow, fast = ends
    assert (slow.soh[0] <= 0.91).argmax() > (fast.soh[0] <= 0.91).argmax() + 60  # replaced
    assert len(fast.capacity_kwh) == 2


def test_full_reruns_on_a_cluster_give_the_projected_draws():
    scenario = trading(1, {"ageing": {"file": LAW}, "temperature_c": 40}, draws=10)
    projected = gridloom.lifetime(scenario).summary["range"]
    rerun = gridloom.lifetime(scenario, None, {"lifetime.full_reruns": True}, workers=2)
    assert (projected["simulated_years"], rerun.summary["range"]["simulated_years"]) == (1, 10)
    for key in ("years_to_end_of_life", "net_present_value"):
        ours, true = (
            np.array([draw[key] for draw in each["draws"]])
            for each in (projected, rerun.summary["range"])
        )
        assert ours == approx(true, abs=0.02 * np.ptp(true)) and np.ptp(true) > 0.03 * true.mean()
    assert "draws.csv" in CliRunner().invoke(app, ["export", str(rerun.folder)]).stdout
    assert "P10 to P90" in gridloom.write_report(rerun.folder).read_text()


def test_batteries_of_one_law_err_alike():
    scenario = resting({"file": LAW}, draws=50)
    scenario["batteries"]["twin"] = scenario["batteries"]["bess"] | {"capacity_kwh": 7}
    spread = gridloom.lifetime(scenario).summary["range"]
    alone = spread["batteries"]["twin"]["years_to_end_of_life"]
    assert spread["years_to_end_of_life"] == approx(alone) and alone["p10"] < 0.9 * alone["p90"]


def test_a_killed_study_goes_on_to_the_same_result(tmp_path):
    bess = {"ageing": {"file": LAW}, "modules": 2, "spread": {"ageing": 0.1}}
    scenario = trading(2, bess, draws=10, augmentation={"bess": {"schedule": [[1, 20]]}})
    Path("site.yaml").write_text(yaml.safe_dump(json.loads(json.dumps(scenario))))
    command = [sys.executable, "-m", "gridloom", "lifetime", "site.yaml", "-o", "killed"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        while len(list(tmp_path.glob("killed/lifetime-parts/[!.]*"))) < 2:
            assert child.poll() is None
            time.sleep(0.01)
        child.kill()
    resumed = gridloom.lifetime("site.yaml", "killed").summary
    whole = gridloom.lifetime("site.yaml", "whole").summary
    assert resumed["reused"] >= 2 and not (tmp_path / "killed" / "lifetime-parts").exists()
    for key in ("net_present_value", "batteries", "augmentations", "range"):
        assert resumed[key] == whole[key]


@pytest.mark.parametrize(
    ("changes", "again", "reused"), [({}, False, 2), ({}, True, 0), ({"seed": 1}, False, 0)]
)
def test_only_the_same_studys_years_are_reused(changes, again, reused):
    def stop(done, work):
        if done > 0.75 * work:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gridloom.lifetime(resting("lfp", years=2), progress=stop)
    study = gridloom.lifetime(resting("lfp", years=2), None, changes, again=again)
    assert study.summary["reused"] == reused


def test_the_bundled_law_is_the_fit_of_the_bundled_data_sheet():
    fitted = gridloom.fit(examples_folder() / "data" / "lfp_data_sheet.csv").summary["law"]
    bundled = yaml.safe_load(Path(LAW).read_text())
    for part in ("calendar", "cycling"):
        for key in ("loss", "exponent"):
            assert fitted[part][key] == approx(bundled[part][key], rel=1e-3)


def test_a_warrantys_draws_stay_on_its_table():
    # Two duties hardly tell time from cycles, but at those duties the table itself is the truth.
    years = np.array([1, 2, 3, 5, 10, 15, 20])
    table = {"Year": years}
    for a_day in (1, 2):
        lost = 0.023 * years**0.45 + 0.022 * (a_day * years) ** 0.75
        table[f"{a_day} cycles/day"] = (100 * (1 - lost)).round(1)
    pd.DataFrame(table).to_csv("warranty.csv", index=False)
    for condition in gridloom.fit("warranty.csv").summary["conditions"]:
        soh, low, high = (
            1 - np.array(condition["curve"][key][-10:]) for key in ("soh", "low", "high")
        )
        assert low / soh == approx(soh / high, rel=0.1) and (low < 1.3 * soh).all()
