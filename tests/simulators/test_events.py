"""Outages, trips, lines out of service, and faults of the control link."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from live_support import Instant, Live, command, discover, read
from pytest import approx
from support import (
    IDLE,
    SELF_CONSUMPTION,
    URBAN,
    battery,
    diesel,
    island,
    load,
    lossy,
    period,
    random_site,
    schedule,
)

import gridloom
from gridloom.outputs.storage import recording


def event(kind, hour, hours, **keys):
    return {"type": kind, "at": f"2024-01-01 {hour:02}:00", "duration": f"{hours}h", **keys}


def drawn(kind, failure="9h", repair="3h", **keys):
    return {"type": kind, "mean_time_to_failure": failure, "mean_time_to_repair": repair, **keys}


@pytest.mark.parametrize("controller", [IDLE, schedule(bess=0), {"type": "rolling_horizon"}])
def test_an_outage_by_hand(simulate, controller):
    # 45 kWh reach the site, and PV leaves 10 kW to cover: 4.5 h. The other 3.5 h lack 35 kWh.
    results = simulate(
        time=period(1, "30min"),
        loads=load(14),
        pv={"roof": {"available_kw": 4}},
        batteries={"bess": lossy()},
        events={"storm": event("outage", 6, 8)},
        controller=controller,
    )
    assert results.summary["events"] == [
        {
            **{"name": "storm", "type": "outage", "duration_h": 8, "survived_h": 4.5},
            **{"start": "2024-01-01 06:00:00+00:00", "end": "2024-01-01 14:00:00+00:00"},
            "unserved_kwh": approx(35),
        }
    ]
    series = results.series
    assert series["meter.outage"].sum() == 16 and results.summary["violation_steps"] == 0
    assert series["meter.p_kw"].iloc[11:29].tolist() == approx([10] + [0] * 16 + [10], abs=1e-6)
    assert "storm" in gridloom.write_report(results.path.parent).read_text()


def test_without_a_former_the_site_is_dark_and_pv_stops(simulate):
    results = simulate(
        grid=URBAN | {"load_scale": 0.1},
        loads=load(10, bus=3, power_factor=0.9),
        pv={"roof": {"bus": 5, "available_kw": 900}},
        batteries={"bess": battery(bus=4, standby_kw=1)},
        events={"storm": event("outage", 6, 2), "fuse": event("trip", 0, 24, device="bess")},
    )
    dark = results.series.iloc[6]
    assert dark[["meter.p_kw", "roof.p_kw", "bess.p_kw", "grid.losses_kw"]].tolist() == [0] * 4
    assert results.summary["unserved_kwh"] == approx(2 * 381.5)
    assert results.bus_vm_pu.iloc[6].isna().all() and results.summary["failed_solves"] == 0
    gridloom.write_report(results.path.parent)


def test_on_a_feeder_the_former_becomes_the_slack(simulate):
    results = simulate(
        grid=URBAN | {"load_scale": 0.1},
        generators={"set": diesel(bus=18, max_kw=600, min_down="12h")},
        events={"storm": event("outage", 6, 2, formed_by="set")},
        controller=IDLE,
    )
    assert results.series["set.running"].tolist() == [0] * 6 + [1] * 2 + [0] * 16
    assert results.bus_vm_pu.iloc[6].idxmax() == "18" and results.summary["unserved_kwh"] == approx(
        0
    )


@pytest.mark.parametrize("controller", [SELF_CONSUMPTION, {"type": "rolling_horizon"}])
def test_a_controller_starts_a_generator_once_it_knows(simulate, controller):
    series = simulate(
        loads=load(40),
        tariff={"import_price": 0.1},
        batteries={"bess": battery(power_kw=5, soc_initial=0)},
        generators={"set": diesel(auto_start=False)},
        events={"storm": event("outage", 6, 4)},
        controller=controller,
    ).series
    assert series["site.unserved_kw"].iloc[5:11].tolist() == approx([0, 40, 0, 0, 0, 0], abs=1e-6)
    assert series["set.running"].iloc[5:13].tolist() == [0, 0, 1, 1, 1, 1, 0, 0]


@pytest.mark.parametrize("forecast", ["perfect", "fitted"])
def test_no_decision_depends_on_an_event_to_come(simulate, forecast):
    def series(**events):
        return simulate(
            **random_site(1, 3), controller={"forecast": forecast}, events=events
        ).series

    storm = {"type": "outage", "at": "2024-03-22 10:00", "duration": "3h"}
    calm, short, long = series(), series(storm=storm), series(storm=storm | {"duration": "6h"})
    same = {"atol": 1e-4, "check_exact": False}
    pd.testing.assert_frame_equal(short[calm.columns].iloc[:58], calm.iloc[:58], **same)
    assert short["bess.setpoint_kw"].iloc[58] == calm["bess.setpoint_kw"].iloc[58]
    pd.testing.assert_frame_equal(short.iloc[:61], long.iloc[:61], **same)
    assert short["bess.setpoint_kw"].iloc[61] == long["bess.setpoint_kw"].iloc[61]


def test_trips_and_derating(simulate):
    series = simulate(
        pv={"roof": {"available_kw": 8}},
        batteries={"bess": battery(capacity_kwh=1000, power_kw=10)},
        generators={"set": diesel(always_on=True, ramp_kw_per_h=15)},
        events={
            **{
                f"{name} hot": event("derate", 1, 3, device=name, to=0.5)
                for name in ("roof", "bess", "set")
            },
            **{f"{name} off": event("trip", 2, 1, device=name) for name in ("roof", "bess", "set")},
        },
        controller=schedule(bess=10, set=50),
    ).series.iloc[:6]
    assert series["roof.p_kw"].tolist() == [8, 4, 0, 4, 8, 8]
    assert series["bess.p_kw"].tolist() == [10, 5, 0, 5, 10, 10]
    assert series["set.p_kw"].tolist() == [50, 25, 0, 15, 30, 45]


def test_the_optimiser_plans_around_a_tripped_generator(simulate, optimiser):
    results = simulate(
        connection=island("bess"),
        loads=load(40),
        batteries={"bess": battery(soc_initial=1)},
        generators={
            "cheap": diesel(min_up="5h", ramp_kw_per_h=40),
            "dear": diesel(cost_per_kwh=0.9),
        },
        events={"fuse": event("trip", 6, 8, device="cheap")},
        controller=optimiser,
    )
    assert not results.series["cheap.p_kw"].iloc[6:14].any() and results.series["dear.p_kw"].any()
    assert results.summary["failed_solves"] == 0


def test_a_line_out_cuts_off_what_lies_behind_it(simulate):
    results = simulate(
        grid=URBAN,
        loads=load(10, bus=21),
        flexible_loads={
            "pump": {"bus": 22, "energy_kwh": 20, "max_kw": 10, "window": "06:00-09:00"}
        },
        pv={"roof": {"bus": 22, "available_kw": 50}},
        events={"digger": event("line_out", 6, 2, line="19-2")},
    )
    cut = results.series.iloc[6]
    assert cut[["grid.unserved_kw", "site.unserved_kw", "roof.p_kw"]].tolist() == approx(
        [360, 10, 0]
    )
    assert results.summary["unserved_kwh"] == approx(2 * 370 + 10)
    assert results.bus_vm_pu.iloc[6].isna().sum() == 4 and 0.9 < cut["grid.vm_min_pu"] < 0.91


def test_a_meshed_net_with_a_line_out_agrees_with_pandapower(simulate):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    for start, end in ((0, 1), (1, 2), (2, 0)):
        pp.create_line(net, buses[start], buses[end], 0.2, "NAYY 4x150 SE")
    pp.create_load(net, 2, 0.1)
    pp.to_json(net, "ring.json")
    series = simulate(
        grid={"pandapower": "ring.json"}, events={"cut": event("line_out", 3, 1, line=2)}
    ).series
    net.line.loc[2, "in_service"] = False
    pp.runpp(net, numba=False)
    assert series["meter.p_kw"].iloc[3] == approx(1000 * net.res_ext_grid.p_mw[0], abs=1e-4)
    assert series["grid.losses_kw"].iloc[3] > 2.9 * series["grid.losses_kw"].iloc[2]


class Counter:
    """Its setpoint is the number of the step, and it notes what it was told."""

    def __init__(self):
        self.soc, self.events = [], []

    def decide(self, now):
        self.soc.append(now.measured["bess.soc"])
        self.events.append(list(now.events))
        return {"bess": len(self.soc)}


def counted(days=1, **events):
    controller, keys = Counter(), {"bess": battery(capacity_kwh=1e6, power_kw=1e4)}
    scenario = {"time": period(days), "batteries": keys, "events": events}
    return controller, gridloom.run(scenario, controller=controller).series


def test_late_commands_wait_and_lost_ones_leave_the_last():
    _, series = counted(slow=event("link", 2, 3, delay="2h"), dead=event("link", 8, 2, loss=1))
    assert series["bess.p_kw"].iloc[:11].tolist() == [1, 2, 2, 2, 3, 6, 7, 8, 8, 8, 11]


def test_loss_and_jitter_have_their_rates():
    sent = np.arange(1, 721)
    lossy_kw = counted(30, radio={"type": "link", "loss": 0.25})[1]["bess.p_kw"]
    assert (lossy_kw != sent).mean() == approx(0.25, abs=0.05)
    late = sent - counted(30, radio={"type": "link", "jitter": "1h"})[1]["bess.p_kw"]
    assert set(late) == {0, 1} and late.mean() == approx(0.5, abs=0.06)


def test_a_late_plan_is_followed_from_where_it_should_be(simulate):
    series = simulate(
        time=period(2),
        batteries={"bess": battery(capacity_kwh=1e4)},
        events={"slow": {"type": "link", "delay": "2h"}},
        controller=schedule(bess=list(range(48))),
    ).series
    assert series["bess.p_kw"].iloc[[1, 2, 25, 26]].tolist() == [0, 2, 23, 26]


def test_sensors_mislead_the_controller_and_not_the_results():
    seen, series = counted(
        30,
        high=event("sensor", 2, 2, series="bess.soc", bias=0.1),
        stuck=event("sensor", 6, 3, series="bess.soc", frozen=True),
        noisy={"type": "sensor", "at": "2024-01-02", "series": "bess.soc", "noise": 0.01},
        fuse=event("derate", 1, 1, device="bess", to=0.5),
    )
    true = series["bess.soc"].to_numpy()
    assert true[9] == approx(0.5 - 55e-6, abs=1e-12)
    assert seen.soc[1:11] == approx(
        true[[0, 1, 2, 3, 4, 5, 5, 5, 5, 9]] + 0.1 * np.isin(range(10), [2, 3]), abs=1e-12
    )
    assert np.std(seen.soc[25:] - true[24:-1]) == approx(0.01, rel=0.1)
    assert seen.events[:4] == [[], [], ["fuse"], []]


def test_the_optimiser_plans_from_the_biased_charge(simulate):
    gauge = {"type": "sensor", "series": "bess.soc", "bias": -0.2}
    results = simulate(
        batteries={"bess": battery()}, tariff={"import_price": 0.1}, events={"gauge": gauge}
    )
    assert results.summary["batteries"]["bess"]["soc"] == approx(0.7)


def test_drawn_times_have_their_means_and_their_own_seed():
    def episodes(seed=0, **more):
        events = {"grid": drawn("outage", "90h", "10h")} | more
        site = gridloom.load_scenario({"time": period(10_000), "seed": seed, "events": events}).site
        return [each[1:] for each in site.events.episodes if each.event.name == "grid"]

    first = episodes()
    assert len(first) == approx(2400, rel=0.06)
    assert np.diff(first).mean() == approx(10, rel=0.06)
    assert episodes(other=drawn("outage")) == first != episodes(1)


def everything(seed, controller):
    return random_site(seed, 2) | {
        "seed": seed,
        "generators": {"set": diesel(bus=8, max_kw=900, min_up="2h")},
        "events": {
            "grid": drawn("outage"),
            "digger": drawn("line_out", line="3-23"),
            "fuse": drawn("trip", device="bess"),
            "hot": drawn("derate", device="set", to=0.3),
            "radio": drawn("link", jitter="3h", loss=0.3),
            "gauge": drawn("sensor", series="bess.soc", noise=0.05),
            "stuck": drawn("sensor", series="meter.p_kw", frozen=True),
        },
        "controller": controller,
    }


@pytest.mark.parametrize(
    "controller", [SELF_CONSUMPTION, {"every": "6h", "horizon": "12h", "forecast": "fitted"}]
)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_same_seed_gives_the_same_run_at_any_block_size(simulate, controller, seed):
    blocks, steps = (
        simulate(**everything(seed, controller), exchange=way) for way in ("block", "lockstep")
    )
    assert len(blocks.summary["events"]) > 10 and blocks.summary["failed_solves"] == 0
    pd.testing.assert_frame_equal(
        *(pd.DataFrame(each.summary["events"]) for each in (blocks, steps)), atol=1e-3
    )
    pd.testing.assert_frame_equal(blocks.series, steps.series, rtol=1e-6, atol=1e-3)


def test_a_run_with_events_and_modules_resumes_to_the_same_bits(monkeypatch):
    monkeypatch.setattr(recording.Recording, "is_due", True)
    scenario = everything(3, {"every": "6h", "horizon": "12h", "forecast": "fitted"})
    scenario["batteries"]["bess"] |= {
        **{"modules": 4, "ageing": "throughput", "replacement_cost_per_kwh": 50},
        **{"sharing": {"type": "genetic", "generations": 3}, "heat": {"ambient_c": 20}},
    }

    for stop in (11, 31):

        def interrupt(done, _, stop=stop):
            if done >= stop:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            gridloom.run(scenario, "broken", resume=True, progress=interrupt)
    resumed, whole = gridloom.run(scenario, "broken", resume=True), gridloom.run(scenario, "whole")
    pd.testing.assert_frame_equal(resumed.series, whole.series, check_exact=True)
    assert resumed.summary == whole.summary


def test_in_real_time_it_is_the_same_and_replays():
    scenario = everything(5, {"every": "6h", "horizon": "12h"})
    fast = gridloom.run(scenario)
    paced = {"realtime": {"speed": 3600, "wait_for_plans": True}}
    live = Live(scenario | paced, clock=Instant()).results()
    pd.testing.assert_frame_equal(
        live.series[fast.series.columns], fast.series, rtol=1e-6, atol=1e-3
    )
    live = Live(everything(5, SELF_CONSUMPTION) | paced, "other", clock=Instant()).results()
    replayed = gridloom.replay(live).series
    pd.testing.assert_frame_equal(live.series[replayed.columns], replayed, rtol=1e-6, atol=1e-3)


def test_a_modbus_client_meets_the_faults():
    events = {
        "slow": {"type": "link", "delay": "1h"},
        "gauge": {"type": "sensor", "series": "bess.soc", "bias": 0.1},
        "storm": event("outage", 3, 1),
        "fuse": event("trip", 4, 1, device="bess"),
    }
    live = Live({"batteries": {"bess": battery()}, "events": events, "controller": IDLE}, port=0)
    bess, meter = discover(live.port, 1), discover(live.port, 2)
    assert read(bess, 713, "SoC") == approx(60)
    command(bess, WSet=5000, WSetEna=1)
    seen = []
    for _ in range(4):
        live.step()
        seen.append(
            [
                *(read(bess, 701, point) for point in ("W", "ConnSt", "DERMode")),
                read(meter, 203, "Evt"),
            ]
        )
    live.stop()
    assert seen == [[0, 1, 1, 0], [5000, 1, 1, 0], [0, 1, 2, 4], [0, 0, 1, 0]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"type": "flood"}, "type: must be 'outage'"),
        ({"type": "trip"}, "needs `device`"),
        ({"type": "trip", "device": "bes"}, "did you mean 'bess'?"),
        ({"type": "outage", "device": "bess"}, "device cannot be used with type: outage"),
        ({"type": "outage", "formed_by": "site"}, "'site' is not a battery or generator"),
        ({"type": "outage", "at": "2025-01-01"}, "`at` is outside the run"),
        ({"type": "outage", "duration": "90min"}, "on the boundaries of steps"),
        ({"type": "outage", "mean_time_to_failure": "2d"}, "go together"),
        (drawn("outage", repair="5min"), "shorter than a step"),
        ({"type": "line_out", "line": "1-2"}, "with a `grid`"),
        ({"type": "link"}, "needs one of delay, jitter, loss"),
        ({"type": "link", "delay": "2s"}, "less than half a step"),
        ({"type": "sensor", "series": "bess.charge", "bias": 1}, "is not a measured series"),
        ({"type": "sensor", "series": "site.demand_kw", "bias": 1}, "the optimiser only measures"),
    ],
)
def test_an_event_that_cannot_happen_is_refused(refusal, keys, message):
    found = refusal(
        batteries={"bess": battery()}, loads=load(1), events={"bad": keys}, controller={}
    )
    assert message in found and "events.bad" in found


def test_what_an_island_cannot_balance_is_not_traded(simulate):
    summary = simulate(
        loads=load(10),
        tariff={"import_price": 0.2, "export_price": 0.1},
        generators={"set": diesel(min_kw=20, cost_per_kwh=0.5)},
        events={"storm": event("outage", 6, 10)},
        controller=IDLE,
    ).summary
    assert (summary["total_cost"], summary["export_kwh"]) == approx((14 * 2 + 100, 0))
    assert (summary["imbalance_kwh"], summary["violation_steps"]) == approx((100, 10))
