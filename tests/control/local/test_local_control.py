"""What the local control must achieve on random sites with faults and wrong forecasts."""

import numpy as np
import pandas as pd
import pytest
from kill_and_resume import assert_same
from outputs.test_resume import interrupt
from random_sites import faulty_site
from support import assert_conserves_energy, battery, diesel, in_full, load, period

import gridloom
from gridloom.core.events import LinkFault
from gridloom.core.faults import Degraded
from gridloom.outputs.storage import recording

SEEDS = range(24)
SOME_KW = 1e-3


def could_start(unit, series, step):
    """From the series alone: it is healthy, has fuel, has rested, and starts at once."""
    ran = series[f"{unit.name}.running"][max(step - unit.min_down_steps, 0) : step]
    rested = not ran.any() or ran[-1]
    failures = series.get(f"{unit.name}.failed_start", np.zeros(1))
    broken = failures[max(step + 1 - unit.repair_steps, 0) : step + 1].any()
    return rested and not (
        unit.tripped or broken or unit.start_delay_steps or is_low(unit, series, step)
    )


def is_low(unit, series, step):
    return unit.fuel and series[f"{unit.name}.fuel_l"][step] < unit.fuel.used_l(unit.min_kw) + 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_firm_load_is_shed_and_plants_are_curtailed_only_for_a_reason(tmp_path, seed):
    run = in_full(**faulty_site(seed, tmp_path))
    series, sites = run.series, Degraded(run.site)
    assert run.summary["unsettled_steps"] == 0
    for step in np.flatnonzero(series.get("site.unserved_kw", 0) > SOME_KW):
        now = sites.at(step)
        for each in now.flexible:
            drawn_kw = series[f"{each.name}.demand_kw"] - series[f"{each.name}.unserved_kw"]
            assert drawn_kw[step] < SOME_KW
        for unit in now.generators:
            if not series[f"{unit.name}.running"][step]:
                assert not could_start(unit, series, step)
            elif unit.ramp_kw_per_step == unit.max_kw and not is_low(unit, series, step):
                assert series[f"{unit.name}.p_kw"][step] > unit.max_kw - SOME_KW

    if run.site.has_shared_inverters:
        return
    held_kw = series["roof.available_kw"] - series["roof.p_kw"]
    held_kw -= series.get("grid.protection_kw", 0) + series.get("grid.inverters_kw", 0)
    buys = (series["meter.p_kw"] > SOME_KW) & (series["meter.import_price"] > 0)
    if not run.site.has_events(LinkFault):  # a held cap can be stale
        assert held_kw[buys].max(initial=0) < SOME_KW


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_blocks_equal_lock_step(simulate, tmp_path, seed):
    site = faulty_site(seed, tmp_path)
    blocks, steps = (simulate(**site, exchange=way) for way in ("block", "lockstep"))
    assert_conserves_energy(blocks)
    pd.testing.assert_frame_equal(blocks.series, steps.series, rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("seed", SEEDS[1::3])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(recording, "SAVE_EVERY_S", 0)
    monkeypatch.setattr(recording, "MAX_TIME_SAVING", 1e9)
    site = faulty_site(seed, tmp_path)
    interrupt(site, 5 + seed % 4)
    assert_same(gridloom.run(site, "out", resume=True), gridloom.run(site, "whole"))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_first_battery_or_another_generator_never_sheds_more_in_an_outage(seed):
    random = np.random.default_rng(seed)

    def unit():
        return diesel(
            min_kw=float(random.choice([0, 5])),
            max_kw=float(random.uniform(20, 80)),
            cost_per_kwh=float(random.uniform(0.2, 0.4)),
            min_up=str(random.choice(["0h", "3h"])),
            min_down=str(random.choice(["0h", "4h"])),
        )

    def store():
        return battery(
            capacity_kwh=float(random.uniform(20, 300)), power_kw=float(random.uniform(5, 60))
        )

    site = {
        "time": period(2),
        "tariff": {"import_price": 0.12},
        "loads": load(random.uniform(15, 100, 48).tolist()),
        "pv": {"roof": {"available_kw": (random.uniform(-40, 60, 48).clip(0)).tolist()}},
        "batteries": {"first": store()} if seed % 2 else {},
        "generators": {"set": unit()},
        "events": {"cut": {"type": "outage", "duration": "40h"}},
        "controller": [{"type": "idle"}, {"type": "self_consumption"}, {"forecast": "fitted"}][
            seed % 3
        ],
    }
    more = (
        site | {"batteries": site["batteries"] | {"more": store()}},
        site | {"generators": site["generators"] | {"more": unit()}},
    )
    # Batteries go first, so a second one can delay a start and leave both empty for a peak.
    if site["batteries"]:
        more = more[1:]
    before_kwh, *after_kwh = (in_full(**each).summary["unserved_kwh"] for each in (site, *more))
    assert max(after_kwh) <= before_kwh + 1e-6
