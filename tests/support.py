"""Builders of small scenarios, and the laws that every run must obey."""

import textwrap
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import gridloom
from gridloom.control.factory import make_controller
from gridloom.outputs.series import completed
from gridloom.outputs.storage.layout import joined
from gridloom.outputs.summary import Ledger
from gridloom.scenario.bundled import examples
from gridloom.simulators.world import simulate

DATA = examples()["quickstart"].parent / "data"
URBAN = {"lines": str(DATA / "feeder_33.csv"), "voltage_kv": 12.66}
RURAL = {"lines": str(DATA / "feeder_27.csv"), "voltage_kv": 23}
IDLE = {"type": "idle"}
SELF_CONSUMPTION = {"type": "self_consumption"}


def period(days=1, step="1h", start="2024-01-01", **more):
    return {"start": start, "days": days, "step": step, **more}


def battery(**changes):
    """Lossless, with all of its 100 kWh usable, unless changed."""
    return {
        "capacity_kwh": 100,
        "power_kw": 50,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
        "soc_min": 0,
        "soc_max": 1,
        "soc_initial": 0.5,
    } | changes


def lossy(efficiency=0.9, **changes):
    return battery(charge_efficiency=efficiency, discharge_efficiency=efficiency, **changes)


def diesel(**changes):
    return {"min_kw": 10, "max_kw": 50, "cost_per_kwh": 0.3} | changes


def island(former):
    return {"island": True, "formed_by": former}


def schedule(**setpoints_kw):
    return {"type": "schedule", "setpoints_kw": setpoints_kw}


def load(demand_kw, **more):
    return {"site": {"demand_kw": demand_kw, **more}}


def write_series(path: Path, start, values, step="1h", timezone=None, column="value"):
    """A CSV with stamps as a local clock shows them. Returns the scenario's keys for it."""
    stamps = pd.date_range(start, periods=len(values), freq=step, tz=timezone).tz_localize(None)
    pd.DataFrame({"time": stamps, column: values}).to_csv(path, index=False)
    return {"file": str(path), "column": column}


def assert_conserves_energy(results):
    series, scenario = results.series, results.scenario
    values = series.to_numpy(dtype=float)

    def total(quantity):
        return np.nansum(values[:, [name.endswith(f".{quantity}") for name in series]], axis=1)

    served_kw = total("demand_kw") - total("unserved_kw")
    imbalance_kw = total("p_kw") - served_kw - total("losses_kw") + total("imbalance_kw")
    assert (np.abs(imbalance_kw) <= 1e-6 * np.maximum(np.abs(served_kw), 1)).all()

    step_h = pd.Timedelta(scenario["time"]["step"]) / pd.Timedelta("1h")
    for name, spec in scenario["batteries"].items():
        p_kw = (series[f"{name}.p_kw"] + series.get(f"{name}.auxiliary_kw", 0)).to_numpy()
        soc = np.append(spec["soc_initial"], series[f"{name}.soc"])
        capacity_kwh = spec["capacity_kwh"] * np.append(1, series[f"{name}.soh"])
        fade_kwh = -np.diff(capacity_kwh) * soc[1:]
        charged_kwh = np.maximum(-p_kw, 0) * step_h * spec["charge_efficiency"]
        drawn_kwh = np.maximum(p_kw, 0) * step_h / spec["discharge_efficiency"]
        if f"{name}.lost_kw" in series:
            charged_kwh, drawn_kwh = 0, (p_kw + series[f"{name}.lost_kw"].to_numpy()) * step_h
        if "spread" in spec or spec["sharing"]["type"] != "equal":
            continue  # their modules fade unequally, and are checked one by one
        np.testing.assert_allclose(
            np.diff(soc * capacity_kwh), charged_kwh - drawn_kwh - fade_kwh, atol=1e-8
        )
        assert (np.abs(p_kw) <= spec["power_kw"] + 1e-9).all()
        rounding = 1e-12 * (spec["modules"] > 1)
        if not spec["self_discharge_per_month"]:
            assert soc.min() >= min(spec["soc_min"], spec["soc_initial"]) - rounding
        assert soc.max() <= max(spec["soc_max"], spec["soc_initial"]) + rounding


def write_code(name, source):
    """A Python file of the user's. Returns the scenario's keys for it."""
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(textwrap.dedent(source).lstrip("\n"), encoding="utf-8")
    return {"file": str(Path(name).absolute())}


def random_site(seed, days, start="2024-03-20", **changes):
    """A feeder with a spiky load, cloudy PV, wind, a market price and a demand charge, by hour."""
    random = np.random.default_rng(seed)
    hour = np.arange(24 * days) % 24
    sun = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0) * random.uniform(0.2, 1, days).repeat(24)
    return {
        "time": period(days, start=start, timezone="Europe/Berlin"),
        "grid": URBAN | {"load_scale": random.uniform(0.2, 0.4, len(hour)).tolist()},
        "tariff": {
            "import_price": (0.1 + 0.1 * (hour > 16) + random.uniform(0, 0.05, len(hour))).tolist(),
            "export_price": 0.03,
            "published_at": "13:00",
            "demand_charge_per_kw": 10,
        },
        "loads": load(
            (200 + 150 * (hour > 15) + random.exponential(50, len(hour))).tolist(), bus=4
        ),
        "pv": {"roof": {"bus": 25, "available_kw": (900 * sun).tolist()}},
        "wind": {"mast": {"bus": 3, "available_kw": random.uniform(0, 200, len(hour)).tolist()}},
        "batteries": {"bess": lossy(0.95, bus=6, capacity_kwh=1000, power_kw=250, ageing="lfp")},
    } | changes


def in_full(**sections):
    """A run's series in double precision, the modules' too, with its summary and its site."""
    scenario = gridloom.load_scenario({"time": period()} | sections)
    blocks, site = [], scenario.site
    sink = SimpleNamespace(add=lambda steps, series, plan, state: blocks.append(series))
    lockstep = scenario.spec.exchange == "lockstep"
    simulate(site, make_controller(scenario), sink, lockstep, lambda _: None)
    series, ledger = completed(site, slice(0, site.time.steps), joined(blocks)), Ledger(scenario)
    ledger.add_steps(series)
    return SimpleNamespace(series=series, summary=ledger.summary(True), site=site)
