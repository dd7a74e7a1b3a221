"""Gridloom as the plant, seen by pysunspec2's client, by mbpoll and byte by byte."""

import json
import os
import random
import re
import shutil
import signal
import socket
import struct
import subprocess
from pathlib import Path

import pytest
from live_support import Forked, Wire, command, discover, listening_port, read, start, until
from pytest import approx
from support import IDLE, SELF_CONSUMPTION, URBAN, assert_conserves_energy, battery, load, period
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.hil.modbus import server
from gridloom.hil.plant import ServedPlant, Serving

SITE = {
    "loads": load(40),
    "pv": {"roof": {"available_kw": [10] * 23 + [20]}},
    "batteries": {"bess": battery()},
    "controller": IDLE,
}
LIMIT_ENABLE, ENABLE, MODE, WSET, WSET_PCT, TIMER = 40291, 40299, 40300, 40301, 40305, 40308


def test_pysunspec2_discovers_reads_and_commands(serve):
    live = serve(SITE)
    bess, roof, meter = devices = [discover(live.port, unit) for unit in (1, 2, 3)]
    assert [[model.model_id for model in each.model_list] for each in devices] == [
        [1, 701, 702, 704, 713, 103, 120, 121, 122, 123, 124, 160, 802],
        [1, 701, 702, 704, 103, 120, 121, 122, 123, 160],
        [1, 203],
    ]
    assert [read(each, 1, "SN") for each in devices] == ["bess", "roof", "meter"]
    assert (read(bess, 702, "WMaxRtg"), read(bess, 713, "WHRtg")) == (50_000, 100_000)
    assert (read(roof, 701, "W"), read(meter, 203, "W")) == (10_000, 30_000)
    assert [read(bess, 701, "Hz"), read(bess, 701, "LLV")] == [50, approx(400)]
    assert read(bess, 704, "VarSet") is None

    command(bess, WSetEna=1, WSetMod=1, WSet=20_000)
    live.step()
    assert (read(bess, 701, "W"), read(meter, 203, "W")) == (20_000, 10_000)
    assert (read(bess, 713, "SoC"), read(bess, 713, "WHAvail")) == (30, 30_000)
    command(bess, WSetMod=0, WSetPct=-50)
    command(roof, WMaxLimPctEna=1, WMaxLimPct=25)
    live.step()
    assert [read(bess, 701, "W"), read(roof, 701, "W")] == [-25_000, 5_000]
    assert (read(meter, 203, "W"), read(bess, 713, "SoC")) == (60_000, 55)
    assert [read(bess, 701, name) for name in ("TotWhInj", "TotWhAbs", "PF")] == [20e3, 25e3, -1]
    assert (read(meter, 203, "TotWhImp"), read(roof, 701, "InvSt")) == (100_000, 4)
    command(bess, WSetPct=100, WMaxLimPctEna=1, WMaxLimPct=90)
    live.step()
    assert (read(bess, 701, "W"), read(meter, 203, "W")) == (45_000, -10_000)
    assert read(meter, 203, "TotWhExp") == 10_000

    results = live.stop()
    assert_conserves_energy(results)
    assert results.path.name == "results.h5"
    assert results.summary["realtime"]["commanded_steps"] == {"bess": 3, "roof": 2}


def test_megawatts_voltages_and_reactive_power(serve):
    big = battery(bus=6, capacity_kwh=80_000, power_kw=3_000, rating_kva=5_000)
    live = serve({"grid": URBAN, "batteries": {"big": big}, "controller": IDLE})
    device, meter = discover(live.port, 1), discover(live.port, 2)
    assert read(meter, 203, "W") == approx(3_715e3 + 211e3, abs=1e3)  # with its published losses
    assert (read(meter, 203, "PPV"), read(device, 713, "WHRtg")) == (12_660, 80e6)
    command(device, WSetEna=1, WSet=3e6, VarSetEna=1, VarSet=4e6)
    live.step()
    assert [read(device, 701, name) for name in ("W", "Var", "VA")] == [3e6, 4e6, 5e6]
    line_v, current_a = read(device, 701, "LLV"), read(device, 701, "A")
    assert line_v == approx(12_660 * live.stop().bus_vm_pu["6"].iloc[-1], abs=0.5)
    assert current_a == approx(5e6 / 3**0.5 / line_v, abs=0.1)


def test_mbpoll_reads_and_writes_the_same_registers(serve):
    if shutil.which("mbpoll") is None and not os.environ.get("GRIDLOOM_REQUIRE_MBPOLL"):
        pytest.skip("mbpoll is not installed")
    live = serve(SITE)

    def mbpoll(*options, values=()):
        words = ["mbpoll", "-1", "-0", "-o", "10", "-p", live.port, *options, "127.0.0.1", *values]
        done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=True)
        return [int(word) for word in re.findall(r"\]:\s+(-?\d+)", done.stdout)]

    mbpoll("-r", WSET, "-t", "4:int", "-B", values=("--", -12_340))
    mbpoll("-r", ENABLE, values=(1,))
    live.step()
    assert read(discover(live.port, 1), 701, "W") == -12_340
    assert mbpoll("-r", 40080) == [65536 - 1234]
    for unit in (1, 2, 3):
        theirs = discover(live.port, unit).read(40000, 125)
        assert mbpoll("-a", unit, "-r", 40000, "-c", 125) == list(struct.unpack(">125H", theirs))


def test_a_command_overrides_the_controller_and_reverts_after_a_minute(serve):
    pace = {"time": period(step="1min"), "realtime": {"speed": 3}}  # 20 s a step
    live = serve(SITE | pace | {"controller": SELF_CONSUMPTION, "pv": {}})
    bess = discover(live.port, 1)
    command(bess, WSetEna=1, WSet=-6_000)
    live.step(2)
    assert read(bess, 704, "WSetRvrtRem") == 20
    command(bess, WSetEna=1)
    live.step(3)
    assert (read(bess, 704, "WSetEna"), read(bess, 704, "WSetRvrtRem")) == (0, 0)
    command(bess, WSetEna=1, WSet=9_000, WSetRvrt=1_000, WSetEnaRvrt=1, WSetRvrtTms=30)
    live.step(4)
    command(bess, WSet=2_000, WSetRvrtTms=0)
    live.step(4)
    results = live.stop()
    assert results.series["bess.p_kw"].tolist() == approx([40, *[-6] * 4, 40, 9, 1, 1, 1, *[2] * 4])
    assert results.summary["realtime"]["reversions"] == 2


def test_the_other_batteries_and_the_connection_limit_go_on_working(serve):
    keys = {
        "loads": load(10),
        "batteries": {"one": battery(), "two": battery(capacity_kwh=1000, power_kw=30)},
        "connection": {"export_limit_kw": 5},
        "controller": SELF_CONSUMPTION,
    }
    live = serve(keys)
    one, two = discover(live.port, 1), discover(live.port, 2)
    command(one, WSetEna=1, WSet=-15_000)
    live.step()
    command(two, WMaxLimPctEna=1, WMaxLimPct=50)
    live.step()
    command(one, WSet=50_000)
    live.step()
    columns = live.stop().series[["one.p_kw", "two.p_kw", "meter.p_kw"]][1:]
    assert columns.to_numpy().ravel() == approx([-15, 25, 0, -15, 15, 10, 45, -30, -5])


def test_single_registers_and_whole_blocks(serve):
    live = serve(SITE)
    with Wire(live.port) as wire:
        assert [wire.write(ENABLE, 1), wire.write(WSET, -1)] == [0, 0]
        assert wire.read(WSET, 2) == [0, 0]  # half a value does not act
        assert wire.write(WSET + 1, -20_000) == 0
        live.step()
        assert wire.read(40080) == [65536 - 2000]

        block = wire.read(40277, 67)
        live.step()  # the countdown moves
        block[WSET - 40277 : WSET - 40275] = 0, 5_000
        block[2] = 0  # PFWInjEna, which is not implemented
        assert wire.write(40277, *block) == 0
        assert (wire.read(WSET, 2), wire.read(40279)) == ([0, 5_000], [0xFFFF])

        before = wire.read(40277, 67)
        assert wire.write(ENABLE, 0, 1, 0, 50_001) == 3
        block[WSET + 1 - 40277], block[-14] = 1, 3  # a scale factor
        assert wire.write(40277, *block) == 2
        assert wire.read(40277, 67) == before


def test_bad_requests_get_their_exception_and_the_run_goes_on(serve):
    live = serve(SITE)
    with Wire(live.port) as wire:
        writes = {
            (ENABLE, 2): 3,
            (MODE, 2): 3,
            (WSET, 0x7FFF): 3,
            (WSET, 0x8000, 0): 3,
            (WSET_PCT, 10_001): 3,
            (LIMIT_ENABLE + 1, 10_001): 3,
            (40000, 0): 2,
            (40080, 0): 2,
            (40279, 1): 2,
            (TIMER + 2, 0, 5): 2,
            (65535, 0, 0): 2,
        }
        assert {each: wire.write(*each) for each in writes} == writes
        assert [wire.write(WSET, -1, -1, unit=2), wire.write(ENABLE, 1, unit=3)] == [3, 2]
        messages = {
            "03 9c3f 0002": "83 02",
            "03 9f0e 0002": "83 02",
            "03 9c40 0000": "83 03",
            "03 9c40 007e": "83 03",
            "03 9c": "83 03",
            "06 9d6b 0001 00": "86 03",
            "10 9d6b 0002 02 0001": "90 03",
            "10 9d6b 0000 00": "90 03",
            "10": "90 03",
            "01 0000 0001": "81 01",
            "08 0004 0000": "88 01",
            "ff": "ff 01",
        }
        assert {each: wire.ask(bytes.fromhex(each)).hex(" ") for each in messages} == messages
        assert wire.ask(bytes.fromhex("03 9c40 0001"), unit=4).hex() == "830b"
        live.step()
        assert live.session.readings["realtime.refused"] == len(writes) + len(messages) + 3

        seeded = random.Random(1)
        for _ in range(500):
            head = struct.pack(">BH", seeded.choice([3, 6, 16]), seeded.randrange(39990, 40360))
            answer = wire.ask(head + seeded.randbytes(seeded.choice([0, 2, 2, 2, 5, 7])))
            assert answer[0] < 0x80 or answer[1] in (2, 3)
    live.step()
    assert live.stop().summary["steps"] == 3


def test_broken_connections_are_closed(serve, monkeypatch):
    live = serve(SITE)
    request = bytes.fromhex("0007 0000 0006 01 03 9c40 0001")
    with Wire(live.port) as good:
        good.socket.sendall(2 * request + request[:5])
        assert [good.answer(), good.answer()] == [b"\x03\x02Su"] * 2
        good.socket.sendall(request[5:])
        assert good.answer() == b"\x03\x02Su"

        monkeypatch.setattr(server, "MAX_CONNECTIONS", 2)
        with Wire(live.port) as silent, Wire(live.port) as newer:
            assert silent.is_closed() and newer.read(40000) == [0x5375]
        until(lambda: live.session.server.clients == 1)
        with monkeypatch.context() as hasty:
            hasty.setattr(server, "FIRST_REQUEST_S", 0.05)
            hasty.setattr(server, "REST_OF_FRAME_S", 0.05)
            no_length, too_long = bytes(7), bytes.fromhex("0007 0000 ffff 01")
            for sent in (b"", request[:3], request[:9], b"GET / HTTP/1.1", no_length, too_long):
                with Wire(live.port) as bad:
                    bad.socket.sendall(sent)
                    assert bad.is_closed()
        live.step()
        assert good.read(40000, 2) == [0x5375, 0x6E53]


def test_a_server_that_waits_in_vain_keeps_the_folders_result(serve):
    gridloom.run(SITE | {"time": period()}, "live0")
    live = serve(SITE, wait=True)
    assert read(discover(live.port, 1), 713, "SoC") == 50
    assert live.stop().summary["steps"] == 0
    assert gridloom.open_results("live0").summary["finished"]


def test_read_only(serve):
    live = serve(SITE, read_only=True)
    with Wire(live.port) as wire:
        assert [wire.write(ENABLE, 1), wire.write(WSET, 0, 1)] == [1, 1]
        assert wire.read(ENABLE) == [0]


def test_only_loopback_goes_without_a_warning(serve, monkeypatch, caplog):
    assert (
        server.exposure_warning("127.0.0.1", False) is server.exposure_warning("::1", False) is None
    )
    assert "can reach 0.0.0.0 can read and command" in server.exposure_warning("0.0.0.0", False)
    assert serve(SITE).session.server.host == "127.0.0.1" and not caplog.text

    class Elsewhere(socket.socket):
        """It is bound to loopback, and claims not to be."""

        def getsockname(self):
            return "192.0.2.1", super().getsockname()[1]

    bound = server._bound
    monkeypatch.setattr(server, "_bound", lambda *at: Elsewhere(fileno=bound(*at).detach()))
    serve(SITE)
    assert "Modbus has no authentication" in caplog.text


def test_a_port_in_use_is_bad_input_and_nothing_is_lost(serve):
    Path("s.yaml").write_text(json.dumps(SITE | {"time": period()}))
    gridloom.run("s.yaml", "out")
    done = CliRunner().invoke(
        app, ["serve", "s.yaml", "-o", "out", "--port", str(serve(SITE).port)]
    )
    assert done.exit_code == 2 and "the port is in use" in done.stderr
    assert {path.name for path in Path("out").iterdir()} <= {".lock", "results.h5"}


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(("number", "begin"), [(signal.SIGINT, start), (signal.SIGTERM, Forked)])
def test_the_command_ends_cleanly(number, begin):
    Path("s.yaml").write_text(json.dumps(SITE | {"time": period()}))
    process = begin("serve", "s.yaml", "--port", 0, "--speed", 2, "--json")
    with process.stdout:
        try:
            assert read(discover(listening_port(process), 3), 203, "W") == 30_000
        finally:
            process.send_signal(number)
        output = process.stdout.read()
    assert process.wait() == 0 and "once a step: every 1800 s" in output
    summary = json.loads(output[output.index("{") :])
    assert summary == gridloom.open_results("outputs/s-serve/results.h5").summary
    assert summary["import_kwh"] == 30


def test_the_manuals_register_map():
    manual = (Path(__file__).parents[2] / "docs/hil.md").read_text("utf-8")
    rows = re.findall(r"^\| (4\d{4}(?:, 4\d{4})*) \| (\d+) \| ([^|]+) \|", manual, re.MULTILINE)
    scenario = gridloom.load_scenario(SITE | {"time": period()})
    bess, _, meter = ServedPlant(scenario, Serving(), lambda: 0).units
    models = {model.words[0]: model for model in (*meter.bank.models, *bess.bank.models)}
    assert len(rows) > 30
    for addresses, number, names in rows:
        model = models[int(number)]
        found = [
            model.address + model.points[name].offset for name in re.findall(r"`(\w+)`", names)
        ]
        assert ", ".join(map(str, found)) == addresses, names
