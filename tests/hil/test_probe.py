"""`gridloom probe` against mocks of sound and of misbehaving devices."""

import json
import socket
from pathlib import Path

import pytest
from live_support import PATIENCE_S
from mock_devices import Bank, Coded, Der, Hybrid, Meter
from register_maps import CODED
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app


@pytest.fixture
def probe(mock, monkeypatch):
    monkeypatch.setattr("gridloom.hil.probe.probing.Clock", lambda: mock.clock)
    monkeypatch.setattr("gridloom.hil.probe.commissioning._POLL_S", 0.5)
    monkeypatch.setattr("gridloom.hil.modbus.connection._SHOWS_WITHIN_S", 0)
    Path("map.yaml").write_text(CODED)

    def invoke(device, *words):
        where = ["127.0.0.1", "--port", str(device.port), "--set", f"timeout_s={PATIENCE_S}"]
        where += ["--register-map", "map.yaml"] * isinstance(device, Coded)
        return CliRunner().invoke(app, ["probe", *where, *words])

    return invoke


def commission(probe, device, *words):
    done = probe(device, "--allow-writes", "--json", "--set", "response_s=10", *words)
    facts = json.loads(done.stdout)
    verdicts = {each["name"]: each["passed"] for each in facts["test"]}
    assert done.exit_code == (False in verdicts.values())
    return verdicts, " ".join(each["finding"] for each in facts["test"]), facts["scenario"]


def loaded(printed):
    lines = printed.partition("In a scenario:")[2].replace("# from the data sheet", "5")
    Path("site.yaml").write_text(f"time: {{start: 2024-01-01, days: 1}}{lines}")
    return gridloom.load_scenario("site.yaml").spec


def test_a_hybrid_is_read_and_its_lines_load(mock, probe):
    device = mock(Hybrid, own_w=-1200, soc=0.4)
    done = probe(device)
    assert done.exit_code == 0 and not device.writes
    for text in ("Mock Hybrid 7", "which reads 1.800 kW", "-1.200 kW, from model 160", "40.0 %"):
        assert text in done.stdout
    assert "through model 124, with a reversion timer" in done.stdout
    bess = loaded(done.stdout).batteries["bess"]
    assert (bess.capacity_kwh, bess.power_kw, bess.remote.port) == (10, 5, device.port)


def test_other_devices_are_read(mock, probe):
    bank = probe(mock(Bank)).stdout
    assert "It cannot be commanded" in bank and "90.0 %" in bank
    bess = loaded(bank).batteries["bess"]
    assert (bess.charge_kw, bess.power_kw, bess.remote.read_only) == (4, 5, True)
    meter = loaded(probe(mock(Meter, demand_w=lambda _: 1230)).stdout)
    assert meter.loads["site"].demand_kw == 1.23 and not meter.batteries
    coded = loaded(probe(mock(Coded)).stdout)
    assert coded.loads["site"].remote.includes_batteries
    assert coded.batteries["bess"].remote.register_map == "map.yaml"


@pytest.mark.parametrize(
    ("kind", "traits", "words", "sign"),
    [
        (Der, {"soc_step": 1e-4}, (), True),
        (Der, {"soc_step": 0.01, "noise_w": 40}, (), None),
        (Hybrid, {"own_w": 700}, (), True),  # it reverts to about the test's power
        (Hybrid, {"own_w": -3000, "delay_s": 3, "ramp_w_per_s": 250}, (), True),
        (Coded, {"soc_step": 1e-4}, ("--test-kw", "0.5"), True),
    ],
)
def test_a_sound_device_passes(mock, probe, kind, traits, words, sign):
    device = mock(kind, **traits)
    verdicts, findings, _ = commission(probe, device, *words)
    names = "Scale", "Response", "Reversion", "Safe state"
    assert verdicts == {"Sign": sign} | dict.fromkeys(names, True)
    assert device.setpoint_w() is None and device.peak_w == max(500, abs(device.own_w))
    if "delay_s" in traits:  # 3 s, and 450 W at 250 W a second
        assert "up to 5.0 s" in findings and device.timer_s() == 0


@pytest.mark.parametrize(
    ("traits", "failed", "finding", "key"),
    [
        ({"acts": -1}, "Sign", "It needs write_sign: -1.", "write_sign: -1"),
        ({"reports": -1}, "Sign", "It needs read_sign: -1.", "read_sign: -1"),
        ({"acts": -1, "reports": -1}, "Sign", "write_sign: -1 and read_sign: -1", "read_sign"),
        ({"acts": -1, "soc_step": 0.01}, "Sign", "Its power opposes the setpoint", ""),
        ({"house_w": 1000}, "Rest", "Model 714 reads 0 kW", "power_model: 714"),
        ({"reports": 0.1}, "Scale", "reported -0.05 and 0.05 kW", ""),
        ({"acts": 10, "ramp_w_per_s": 500}, "Scale", "reported -1.75 kW, and was stopped", ""),
        ({"acts": 0}, "Scale", "does not follow both ways", ""),
        ({"reverts": False}, "Reversion", "it still held on", ""),
        ({"discards": ["WSet"]}, "Writes", "WSet was set to -500, and reads 0", ""),
        ({"fault_at_s": 5}, "Status", "InvSt of model 701 is FAULT", ""),
    ],
)
def test_a_misbehaving_device_fails_and_is_left_safe(mock, probe, traits, failed, finding, key):
    device = mock(Der, **{"soc_step": 1e-4} | traits)
    verdicts, findings, lines = commission(probe, device)
    assert [name for name, passed in verdicts.items() if passed is False] == [failed]
    assert finding in findings and key in lines and device.setpoint_w() is None


def test_an_interrupted_test_ends_in_the_safe_state(mock, probe):
    class Impatient(Der):
        def show(self, p_w):
            mock.clock.stopping = p_w != 0
            super().show(p_w)

    device = mock(Impatient)
    verdicts, *_ = commission(probe, device, "--set", "safe_state=idle")
    assert verdicts == {"Test": False, "Safe state": True} and device.setpoint_w() == 0


@pytest.mark.parametrize(
    ("kind", "traits", "words", "cause"),
    [
        (Der, {"soc": 0.05}, (), "its charge is 5.0 %, and must be 10 to 90 %"),
        (Der, {"fault_at_s": 0}, (), "it reports a fault"),
        (Der, {}, ("--test-kw", "2"), "at most a quarter of the rating"),
        (Der, {}, ("--set", "write_sgn=-1"), "did you mean 'write_sign'?"),
        (Coded, {}, (), "it states no rating"),
        (Bank, {}, (), "It cannot be commanded"),
    ],
)
def test_a_test_that_is_refused_writes_nothing(mock, probe, kind, traits, words, cause):
    device = mock(kind, **traits)
    done = probe(device, "--allow-writes", *words)
    assert done.exit_code == 2 and cause in done.stderr and not device.writes


def test_a_device_that_does_not_answer():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        words = ["--port", str(mute.getsockname()[1]), "--set", "timeout_s=0.02"]
        done = CliRunner().invoke(app, ["probe", "127.0.0.1", *words])
    assert done.exit_code == 1 and "cannot be reached: it does not answer" in done.stderr
