"""Runs against mocks of sound and of misbehaving devices."""

import re
from pathlib import Path

import numpy as np
import pytest
from live_support import PATIENCE_S, Live, until
from mock_devices import Bank, Coded, Der, Hybrid, Meter, Mock
from pytest import approx
from register_maps import CODED, METER, PAIRED, SIGNED
from support import IDLE, SELF_CONSUMPTION, battery, load, schedule

import gridloom
from gridloom.hil.clock import Clock
from gridloom.hil.replay import largest_difference
from gridloom.outputs.text.warnings import warnings_of

SETPOINT_ONLY = "format: 1\nregisters: {setpoint_w: {address: 10, type: float32}}"


def remote(device, text=None, **keys):
    if text is not None:
        Path("map.yaml").write_text(text)
        keys["register_map"] = "map.yaml"
    return {"port": device.port, "timeout_s": PATIENCE_S} | keys


def site(keys, setpoint_kw, minutes=6, step="30s", **ratings):
    bess = battery(**{"capacity_kwh": 10, "power_kw": 5, "soc_min": 0.1} | ratings)
    return {
        "time": {
            "start": "2024-01-01",
            "end": f"2024-01-01 {minutes // 60:02}:{minutes % 60:02}",
            "step": step,
        },
        "realtime": {"wait_for_plans": True},
        "batteries": {"bess": bess | {"remote": keys}},
        "controller": schedule(bess=setpoint_kw),
    }


def run(mock, sections, **options):
    mock.clock.stopping = False
    return Live(sections, "control", mock.clock, **options).results()


def failure(mock, sections):
    with pytest.raises(gridloom.RunError) as caught:
        run(mock, sections)
    assert "the remote battery 'bess' (127.0.0.1:" in str(caught.value)
    return str(caught.value)


@pytest.fixture(autouse=True)
def _writes_show_at_once(monkeypatch):
    monkeypatch.setattr("gridloom.hil.modbus.connection._SHOWS_WITHIN_S", 0)


@pytest.mark.parametrize(
    ("kind", "traits", "keys"),
    [
        (Der, {}, {}),
        (Der, {"base": 0, "unmapped": 4}, {}),
        (Der, {"base": 50000}, {}),
        (Der, {"acts": -1}, {"write_sign": -1}),
        (Der, {"reports": -1}, {"read_sign": -1}),
        (Der, {"house_w": 1000}, {"power_model": 714}),
        (Hybrid, {"own_w": -3000}, {}),
        (Hybrid, {"inverter": 113, "storage": 802}, {}),
        (Bank, {}, {"text": SETPOINT_ONLY}),
        (Coded, {}, {"text": CODED}),
    ],
)
def test_a_sound_device_follows(mock, kind, traits, keys):
    device, setpoints_kw = mock(kind, **traits), [-4, 3, -1, 0, 5, 2]
    results = run(mock, site(remote(device, **keys), setpoints_kw, minutes=3))
    assert results.series["bess.p_kw"].tolist() == approx(setpoints_kw)
    # The last reading is taken 6 s before the end: (5 kW * 30 s - 2 kW * 6 s) / 36,000 kWs.
    assert results.series["bess.soc"].iloc[-1] == approx(0.5 - 138 / 36000, abs=6e-4)
    assert not warnings_of(results.summary) and device.setpoint_w() == 0


@pytest.mark.parametrize(
    ("traits", "cause"),
    [
        ({"acts": -1}, "wrong way: it was told to charge at 5 kW, and reports that it discharges"),
        ({"reports": -1}, "wrong way: it was told to charge"),
        ({"acts": -1, "reports": -1}, "wrong way: its charge has fallen to 14"),
        ({"house_w": 1000}, "reports that it discharges at 6 kW; check .* `power_model`"),
        ({"reports": 3}, "exceeds its setpoint: .* charges at 15 kW"),
        ({"fault_at_s": 100}, "fault: InvSt of model 701 is FAULT and Sta of model 713 is ERROR"),
        ({"frozen_pct": 20}, "charge has stayed at 20.0 % while its power added up to 2.5 kWh"),
    ],
)
def test_a_misbehaving_device_fails_the_run_and_is_stopped(mock, traits, cause):
    device = mock(Der, soc=0.2, **traits)
    message = failure(mock, site(remote(device), -5, minutes=60))
    assert re.search(cause, message) and "It was set to 0 kW." in message
    assert device.setpoint_w() == 0 and device.soc > 0.14


@pytest.mark.parametrize(
    ("kind", "keys", "cause"),
    [
        (Hybrid, {}, "St of model 103 is FAULT"),
        (Bank, {"text": SETPOINT_ONLY}, "State of model 802 is FAULT"),
        (Coded, {"text": CODED}, "status is 256"),
    ],
)
def test_a_fault_shows_in_every_way_of_reading(mock, kind, keys, cause):
    device = mock(kind, fault_at_s=40)
    assert cause in failure(mock, site(remote(device, **keys), 2)) and device.setpoint_w() == 0
    writes = len(device.writes)
    assert "is not commanded" in failure(mock, site(remote(device, **keys), 2))
    assert len(device.writes) == writes


@pytest.mark.parametrize(
    ("kind", "timer", "keys"),
    [(Der, "WSetRvrtTms", {}), (Hybrid, "InOutWRte_RvrtTms", {}), (Coded, 110, {"text": CODED})],
)
def test_no_setpoint_follows_a_timer_that_was_discarded(mock, caplog, kind, timer, keys):
    device = mock(kind, discards=[timer])
    message = failure(mock, site(remote(device, **keys), 2))
    assert "was set to 60, and reads 0" in message and "given no setpoint" in message
    assert set(device.writes) == {timer}
    results = run(mock, site(remote(device, revert_after_s=0, **keys), 2, minutes=1))
    assert results.series["bess.p_kw"].tolist() == [2, 2] and "no reversion timer" in caplog.text


def test_a_hybrid_that_keeps_grid_charging_off_only_falls_short(mock):
    device = mock(Hybrid, discards=["ChaGriSet"])
    summary = run(mock, site(remote(device), [-2, 2], minutes=2)).summary
    assert summary["remote"]["bess"] == {"stale_steps": 0, "off_setpoint_steps": 2}
    assert device.writes.count("ChaGriSet") == 2  # it is not tried at every step


def test_neighbours_go_in_one_request_and_a_heartbeat_counts(mock):
    class Paired(Mock):
        def lay_out(self):
            self.holding = dict.fromkeys([*range(300, 307), *range(400, 408), 410], 0)

        def show(self, p_w):
            self.holding |= {301: round(max(-p_w, 0)), 303: round(max(p_w, 0)), 305: 5000, 306: 80}

        def accepts(self, function):
            return self.holding[401] <= self.holding[403] and self.holding[405] <= self.holding[407]

        def setpoint_w(self):
            return self.holding[405] - self.holding[401]

        def timer_s(self):
            return 0

    device = mock(Paired)
    series = run(mock, site(remote(device, PAIRED), [-2, 3], minutes=1)).series
    assert series["bess.p_kw"].tolist() == [-2, 3] and series["bess.soh"].tolist() == [0.8, 0.8]
    assert device.holding[410] >= 3


def test_a_device_that_discards_zero_is_released(mock):
    class Deaf(Der):
        def show(self, p_w):
            self.discards = ["WSet"] * (self.now_s > 20)
            super().show(p_w)

    device = mock(Deaf)
    message = failure(mock, site(remote(device), [2, 4] * 6))
    assert "discards it: WSet was set to 4000, and reads 2000" in message
    assert "returned to its own control" in message and device.setpoint_w() is None


@pytest.mark.parametrize("reverts", [True, False])
def test_a_timer_that_does_not_revert_is_found_before_the_run(mock, caplog, reverts):
    device = mock(Der, reverts=reverts)
    run(mock, site(remote(device), 2, minutes=1))
    assert ("does not revert" in caplog.text) != reverts and device.timer_s() == 60


@pytest.mark.parametrize(("kind", "keys"), [(Hybrid, {}), (Coded, {"text": CODED})])
def test_a_released_device_is_on_its_own_again(mock, kind, keys):
    device = mock(kind)
    run(mock, site(remote(device, safe_state="release", **keys), -2, minutes=1))
    assert device.setpoint_w() is None
    if kind is Hybrid:
        names = "OutWRte", "InWRte", "InOutWRte_RvrtTms", "ChaGriSet"
        assert [device.get(124, name) for name in names] == [10000, 10000, 0, 0]


def test_a_long_step_does_not_delay_the_safe_state(mock):
    mock.clock = Clock()
    device = mock(Hybrid, acts=-1)
    message = failure(mock, site(remote(device, response_s=0.1), -5, minutes=120, step="1h"))
    assert "wrong way" in message and device.setpoint_w() == 0 and device.soc > 0.49


@pytest.mark.parametrize(
    ("traits", "lags"),
    [
        ({"noise_w": 60, "soc_step": 0.01}, False),
        ({"ramp_w_per_s": 500 / 60, "own_w": 5000}, True),
        ({"delay_s": 55, "own_w": 5000, "noise_w": 100}, True),
        ({"acts": 0.8}, True),
        ({"acts": 0}, True),
    ],
    ids=["noise", "slow ramp", "delay", "weak", "deaf"],
)
def test_no_false_alarm(mock, traits, lags):
    device, setpoints_kw = mock(Der, **traits), [-5] * 25 + [5, -5, 5, 0, -2] * 3
    summary = run(mock, site(remote(device), setpoints_kw, minutes=20)).summary
    assert summary["finished"] and (summary["remote"]["bess"]["off_setpoint_steps"] > 0) == lags
    assert ("bess lagged or fell short" in " ".join(warnings_of(summary))) == lags


@pytest.mark.parametrize(("soc", "setpoint_kw"), [(0.999, -5), (0.001, 5)], ids=["full", "empty"])
def test_a_full_or_empty_battery_gives_no_warning(mock, caplog, soc, setpoint_kw):
    device = mock(Der, soc=soc, acts=0)  # its own limits are a little narrower
    results = run(mock, site(remote(device), setpoint_kw, soc_min=0))
    assert results.series["bess.sent_kw"].abs().min() > 1
    assert not warnings_of(results.summary) and not caplog.text


def test_a_wrong_capacity_is_doubted(mock, caplog):
    run(mock, site(remote(mock(Der, capacity_wh=1000, soc=0.9)), 4, step="30s"))
    assert "power adds up to 0.3 kWh, and its charge has moved by 3." in caplog.text


@pytest.mark.parametrize(
    ("kind", "keys", "cause"),
    [
        (Bank, {}, "no other model takes a power; give the maker's setpoint in a `register_map`"),
        (Hybrid, {"control_model": 704}, "lacks SunSpec model 704, its `control_model`"),
        (Coded, {}, "no SunSpec marker"),
        (Coded, {"text": CODED.replace("0x0E03", "5")}, "identity is 3587, not 5"),
    ],
)
def test_a_device_that_does_not_fit(mock, kind, keys, cause):
    device = mock(kind)
    with pytest.raises(gridloom.InputError, match=cause):
        run(mock, site(remote(device, **keys), 1))
    assert not device.writes


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (METER, {}, "neither a battery's power nor a setpoint"),
        (SIGNED, {"safe_state": "release"}, "has no `release` values"),
        (PAIRED, {"power_model": 701}, "takes the place of the `power_model`"),
        (CODED.replace("scale: 10,", "scale: 0.01,"), {}, "holds -0.65534 to 0.65534 kW as setp"),
        (CODED.replace("5004", "5003"), {}, "map.yaml, line 9: registers.soc_pct: overlaps"),
    ],
    ids=range(5),
)
def test_a_map_that_does_not_fit_the_battery(refusal, text, keys, cause):
    Path("map.yaml").write_text(text)
    assert cause in refusal(**site({"register_map": "map.yaml"} | keys, 1))


@pytest.mark.parametrize(("model", "sign"), [(203, 1), (211, -1)])
def test_a_meter_is_a_load(mock, model, sign):
    meter = mock(Meter, model=model, reports=sign, demand_w=lambda now_s: 1000 - 20 * now_s)
    loads = {"house": {"demand_kw": 7, "remote": remote(meter, read_sign=sign)}}
    sections = site(None, 0, minutes=2) | {"loads": loads, "batteries": {}, "controller": IDLE}
    live = Live(sections, "control", mock.clock)
    results = live.results()
    assert results.series["meter.p_kw"].tolist() == approx([1, 0.4, -0.2, -0.8])
    assert results.summary["remote"] == {"house": {"stale_steps": 0}} and not meter.writes
    assert live.scenario.site.loads[0].demand_kw.tolist() == [7] * 4
    assert largest_difference(results, gridloom.replay(results))[0] < 1e-9
    assert "Remote, and stale" in gridloom.write_report("control").read_text("utf-8")


def test_a_meter_at_the_connection_does_not_chase_the_battery(mock, caplog):
    device = mock(Coded, house_w=1500)
    keys = remote(device, CODED)
    loads = {"house": {"demand_kw": 0, "remote": keys | {"includes_batteries": True}}}
    results = run(mock, site(keys, 0, 2) | {"loads": loads, "controller": SELF_CONSUMPTION})
    series = results.series[["house.demand_kw", "bess.p_kw", "meter.p_kw"]]
    assert series.to_numpy() == approx(np.array([[1.5, 1.5, 0]] * 4)) and not caplog.text
    Path("map.yaml").unlink()  # it is kept with the results
    assert largest_difference(results, gridloom.replay(results))[0] < 1e-9


def test_a_battery_rests_while_its_meter_is_lost(mock):
    def demand_w(now_s):
        return 2000 if now_s < 50 else float("nan")

    loads = {"house": {"demand_kw": 0, "remote": remote(mock(Meter, model=213, demand_w=demand_w))}}
    sections = site(remote(mock(Der)), 0, 2) | {"loads": loads, "controller": SELF_CONSUMPTION}
    results = run(mock, sections)
    assert results.series["bess.p_kw"].tolist() == [2, 2, 0, 0]
    assert results.series["house.demand_kw"].tolist() == [2] * 4
    assert "house could not be read in 2 steps" in " ".join(warnings_of(results.summary))


class Deafened(Der):
    def show(self, p_w):
        super().show(p_w)
        self.discards = ("WSet", "WSetEna") * (self.now_s > 40)


def test_a_device_that_does_not_take_its_safe_state_fails_the_run(mock):
    device = mock(Deafened)
    assert "so stop it by hand" in failure(mock, site(remote(device), 2, minutes=2))
    assert device.setpoint_w() == 2000


class Blinded(Der):
    def show(self, p_w):
        super().show(p_w)
        if self.now_s > 40:
            self.put(713, SoC=0xFFFF)


def test_a_battery_that_loses_its_charge_reading_rests_and_meets_no_expectation(mock):
    device, sleep_until = mock(Blinded), mock.clock.sleep_until

    def rested_by_the_third_step(instant_s):
        until(lambda: instant_s < 70 or device.setpoint_w() == 0)
        sleep_until(instant_s)

    mock.clock.sleep_until = rested_by_the_third_step
    sections = site(remote(device, revert_after_s=0), 2, minutes=2)
    sections["expectations"] = {"low": {"series": "meter.p_kw", "max": 9}}
    summary = run(mock, sections).summary
    assert summary["expectations"][0]["missed_steps"] == 3
    assert summary["remote"]["bess"]["stale_steps"] == 3


@pytest.mark.parametrize("keys", [{"includes_batteries": True, "read_sign": -1}, {}])
def test_a_meter_that_echoes_the_battery_is_named(mock, caplog, keys):
    own = remote(mock(Coded, house_w=1500), CODED)
    loads = {"house": {"demand_kw": 0, "remote": own | keys}}
    run(mock, site(own, [1, -1, 2, 0], 2) | {"loads": loads})
    assert "the demand of 'house' moves with the batteries' power" in caplog.text


@pytest.mark.parametrize("plan_step", [None, "6h"])
def test_forecasts_learn_from_the_meter_also_after_a_resume(mock, plan_step):
    def demand_w(now_s):
        mock.clock.stopping = is_first and now_s >= 27 * 3600
        return 3000 if is_first else 0

    class Quick(Meter):
        def advance(self):
            self.now_s = mock.clock.now_s()

    sections = {
        "time": {"start": "2024-01-01", "days": 2, "step": "3h", "history": "1d"},
        "realtime": {"wait_for_plans": True, "plan_step": plan_step},
        "tariff": {"import_price": 0.3},
        "loads": {"house": {"demand_kw": 1, "remote": remote(mock(Quick, demand_w=demand_w))}},
        "batteries": {"bess": battery()},
        "controller": {"every": "12h", "horizon": "12h", "forecast": "persistence"},
    }
    is_first = True
    with pytest.raises(KeyboardInterrupt):
        run(mock, sections)
    is_first = False
    results = run(mock, sections, resume=True)
    # Each is a day old: the history's, then the meter's, and in the last plan from before the stop.
    forecasts_kw = [results.plan(number)["house.demand_kw"].mean() for number in range(4)]
    assert forecasts_kw == approx([1, 1, 3, 3])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"remote": {"includes_batteries": True}}, "no battery is `remote`"),
        ({"remote": {}, "shed_cost_per_kwh": 1}, "a meter only measures"),
        ({"remote": {"register_map": "absent.yaml"}}, "absent.yaml"),
    ],
)
def test_bad_keys_of_a_meter(refusal, keys, message):
    assert message in refusal(realtime={}, loads=load(1, **keys))
