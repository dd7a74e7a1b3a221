"""What every kind of device must do. Each is tried with the `example.yaml` in its tests' folder.

An example has one device at bus 2, which is active on 1 and 2 January 2024 from 10:00 to 22:00.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from control.test_plan_and_plant import assert_runs_as_planned
from outputs.test_resume import assert_same, interrupt
from pytest import approx
from random_sites import LINES
from ruamel.yaml import YAML
from support import battery, period
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.devices import KINDS
from gridloom.gym.v0 import MicrogridEnv
from gridloom.outputs.storage import recording

pytestmark = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.folder)

PRICES = [0.1] * 7 + [0.2] * 9 + [0.35] * 5 + [0.15] * 3
FITTED = {"forecast": "fitted"}


def example(kind):
    """Its section, its name and its keys."""
    sections = YAML(typ="safe").load(Path(__file__).with_name(kind.folder) / "example.yaml")
    ((section, devices),) = sections.items()
    return section, *next(iter(devices.items()))


def site_with(kind, **changes):
    section, name, keys = example(kind)
    random = np.random.default_rng(1)
    site = {
        "time": period(days=2),
        "tariff": {"import_price": PRICES, "export_price": 0.03},
        "loads": {"site": {"bus": 3, "demand_kw": random.uniform(15, 35, 48).round(1).tolist()}},
        "pv": {"roof": {"bus": 4, "available_kw": random.uniform(0, 15, 48).round(1).tolist()}},
    } | changes
    return site | {section: site.get(section, {}) | {name: keys}}


def hard_site_with(kind, **changes):
    """With a network, a tight connection, a demand charge, an outage and a wrong forecast."""
    Path("lines.csv").write_text(LINES.format(150, 70))
    hard = {
        "grid": {"lines": "lines.csv", "voltage_kv": 0.4},
        "connection": {"import_limit_kw": 32, "export_limit_kw": 5},
        "tariff": {"import_price": PRICES, "export_price": 0.03, "demand_charge_per_kw": 1},
        "batteries": {"bess": battery(bus=4, capacity_kwh=30, power_kw=10)},
        "events": {"cut": {"type": "outage", "at": "2024-01-02 18:00", "duration": "3h"}},
        "controller": FITTED,
    }
    return site_with(kind, **hard | changes)


def power_kw(results, name):
    """What the device feeds in, or with a minus sign draws."""
    column = lambda quantity: results.series.get(f"{name}.{quantity}", 0.0)  # noqa: E731
    return column("p_kw") - column("demand_kw") + column("unserved_kw")


@pytest.mark.parametrize(
    "controller", [FITTED, {"type": "idle"}, {"type": "self_consumption"}], ids=str
)
def test_energy_is_conserved_and_blocks_equal_lock_step(kind, simulate, controller):
    site = hard_site_with(kind, controller=controller)
    blocks, steps = (simulate(**site, exchange=way) for way in ("block", "lockstep"))
    pd.testing.assert_frame_equal(blocks.series, steps.series, rtol=1e-5, atol=1e-3)
    assert blocks.summary["failed_solves"] == blocks.summary["violations"]["connection"] == 0


@pytest.mark.parametrize("limit_kw", [None, 45])
def test_the_plant_does_what_was_planned_and_reaches_the_bound(kind, simulate, optimiser, limit_kw):
    site = site_with(
        kind, connection={"import_limit_kw": limit_kw}, controller=optimiser | {"mip_gap": 0}
    )
    results = simulate(**site)
    assert_runs_as_planned(results)
    assert power_kw(results, example(kind)[1]).abs().max() > 1
    study = gridloom.compare(site, "compared").summary
    assert results.summary["total_cost"] == approx(study["bound"], rel=1e-4)
    assert study["bound"] <= study["runs"]["idle"]["total_cost"] + 1e-6


@pytest.mark.parametrize("after_steps", [12, 24, 42])
def test_a_resumed_run_equals_an_unbroken_one(kind, monkeypatch, after_steps):
    monkeypatch.setattr(recording, "SAVE_EVERY_S", 0)
    monkeypatch.setattr(recording, "MAX_TIME_SAVING", 1e9)
    site = hard_site_with(kind, exchange="lockstep")
    interrupt(site, after_steps)
    assert_same(gridloom.run(site, "out", resume=True), gridloom.run(site, "whole"))


def test_it_has_no_power_while_it_is_tripped(kind, simulate):
    name, hours = example(kind)[1], slice(10, 22)
    trip = {"type": "trip", "device": name, "at": "2024-01-01 10:00", "duration": "12h"}
    site = site_with(kind, tariff={"import_price": PRICES[-10:] + PRICES[:-10]})
    sound, tripped = simulate(**site), simulate(**site, events={"trip": trip})
    assert power_kw(sound, name).iloc[hours].abs().max() > 1
    assert power_kw(tripped, name).iloc[hours].abs().max() == 0
    assert power_kw(tripped, name).iloc[hours.stop :].abs().max() > 1
    assert tripped.summary["failed_solves"] == 0


def test_it_is_checked_exported_and_reported(kind):
    Path("s.yaml").write_text(json.dumps(hard_site_with(kind), default=str))
    printed = ""
    for command in ("check s.yaml", "run s.yaml -o out", "export out"):
        done = CliRunner().invoke(app, command.split(), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        printed += done.output
    name, exported = example(kind)[1], pd.read_csv("out/export/series.csv")
    assert name in printed
    assert {f"{name}.{quantity}" for quantity in kind.model.MEASURED} <= set(exported)
    assert name in Path("out/report.html").read_text("utf-8") or not kind.has("report")


def test_users_code_can_read_and_command_it(kind, simulate):
    name, seen = example(kind)[1], []

    class Own:
        def decide(self, now):
            seen.append([now.measured[f"{name}.{key}"] for key in kind.model.MEASURED])
            return {name: 7.0 * (now.time.hour % 2)}

    results = simulate(**site_with(kind, controller={"object": Own()}))
    recorded = results.series[[f"{name}.{key}" for key in kind.model.MEASURED]].to_numpy(float)
    np.testing.assert_array_equal(seen[1:], recorded[:-1])
    assert np.isclose(power_kw(results, name).abs(), 7).any()

    env = MicrogridEnv(site_with(kind, batteries={"bess": battery(bus=4)}))
    observations = [env.reset(seed=0)[0], *(env.step(env.action_for({}))[0] for _ in range(24))]
    env.close()
    assert all(map(env.observation_space.contains, observations))


def test_a_study_takes_it_or_refuses_it_by_name(kind):
    section, name, _ = example(kind)
    offer = {
        "years": 10,
        "interest": 0.05,
        "period": "whole",
        "batteries": {"bess": {"max_kwh": 50, "cost_per_kwh": 100, "c_rate": 0.5}},
    }
    site = site_with(kind, batteries={"bess": battery(bus=4)}, sizing=offer)
    optimum = gridloom.run(site, "run").summary["total_cost"]

    def front():
        study = gridloom.pareto(site, "front", objectives=["total_cost"]).summary
        assert study["front"][0]["objectives"]["total_cost"] >= optimum - 1e-3 * abs(optimum)

    def sizes():
        assert 0 <= gridloom.size(site, "sizes").summary["capacity_kwh"]["bess"] <= 50

    def years():
        with pytest.raises(gridloom.RunError, match="year 1 stopped"):  # so it has begun
            gridloom.lifetime(site, "years", progress=stop)

    def stop(*_):
        raise gridloom.RunError("enough")

    refusals = []
    for study in (front, sizes, years):
        try:
            study()
        except gridloom.InputError as error:
            refusals.append(str(error))
    assert [text for text in refusals if f"`{section}`; leave out {name}" not in text] == []
