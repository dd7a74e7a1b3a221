"""A user's register map, served, and read and written word by word."""

import json
import random
import struct
from pathlib import Path

import pytest
from live_support import Wire, discover, read
from pytest import approx
from register_maps import CODED, METER, PAIRED, SIGNED
from support import SELF_CONSUMPTION, battery, diesel, load, period
from typer.testing import CliRunner

from gridloom.api import replay
from gridloom.cli import app
from gridloom.hil.replay import largest_difference

SITE = {
    "time": period(step="1min"),
    "realtime": {"speed": 3},  # 20 s a step
    "loads": load(12),
    "batteries": {"bess": battery()},
    "controller": SELF_CONSUMPTION,
}
SMALL = "format: 1\nregisters:\n  {}: {{address: 0, type: int16}}\n"


def maps(**texts):
    for name, text in texts.items():
        Path(f"{name}.yaml").write_text(text)
    return {name: f"{name}.yaml" for name in texts}


def inputs(wire, address, count, unit=1):
    answer = wire.ask(struct.pack(">BHH", 4, address, count), unit)
    assert answer[0] == 4
    return list(struct.unpack(f">{count}H", answer[2:]))


def floats(words):
    return struct.unpack(f">{len(words) // 2}f", struct.pack(f">{len(words)}H", *words))


def test_a_coded_hybrid_with_a_timeout(serve):
    trip = {"type": "trip", "device": "bess", "at": "2024-01-01 00:07", "duration": "1min"}
    live = serve(SITE | {"events": {"trip": trip}}, maps=maps(bess=CODED))
    with Wire(live.port) as wire:
        assert inputs(wire, 4999, 6) == [0x0E03, 0, 4, 12_000, 0, 4980]
        for address, word in ((110, 50), (102, 3_000), (101, 0xAA), (100, 2)):
            assert wire.write(address, word) == 0
        live.step()
        assert inputs(wire, 5001, 11) == [2, 30_000, 0, 5030, *[0] * 5, 65536 - 42_000, 0xFFFF]
        assert read(discover(live.port, 2), 203, "W") == 42_000
        live.step(2)
        assert wire.read(100, 11) == [*[0] * 10, 50]
        assert wire.write(100, 2, 0xBB, 500) == 0
        live.step()
        assert wire.write(100, 0) == 0
        live.step(3)
        assert inputs(wire, 5000, 1) == [0x100]
    results = live.stop()
    assert results.series["bess.p_kw"].tolist() == approx([12, -30, -30, 12, 5, 12, 12, 0])
    assert results.summary["realtime"]["reversions"] == 1
    assert largest_difference(results, replay(results))[0] < 1e-9


def test_only_the_heartbeat_feeds_a_watchdog(serve):
    live = serve(SITE, maps=maps(bess=PAIRED))
    with Wire(live.port) as wire:
        released = wire.read(400, 8)
        assert released == [0, 0, *divmod(900_000, 65536)] * 2
        for beats in (True, True, False):
            assert wire.write(400, 0, 7_000, 0, 7_000, 0, 0, 0, 0) == 0
            assert not beats or wire.write(410, 1) == 0
            live.step()
        assert wire.read(400, 8) == released
    assert live.stop().series["bess.p_kw"].tolist() == approx([12, -7, -7, 12])


def test_a_map_without_a_watchdog_keeps_its_command(serve):
    live = serve(SITE, maps=maps(bess=SIGNED, meter=METER))
    with Wire(live.port) as wire:
        assert wire.write(10, *struct.unpack(">2H", struct.pack(">f", 3_000))) == 0
        live.step(5)
        assert floats(wire.read(0, 2)) == (-3_000,)
        assert floats(inputs(wire, 12, 6, unit=2)) == (3_000,) * 3


def test_a_pv_unit_is_capped_and_a_reading_is_never_clipped(serve):
    pv = "format: 1\nregisters:\n  pv_w: {address: 0, type: uint16}\n"
    pv += "  setpoint_w: {address: 1, type: int16}\n"
    keys = {"batteries": {}, "pv": {"roof": {"available_kw": 60}}}
    live = serve(SITE | keys, maps=maps(roof=pv, meter=SMALL.format("meter_w")))
    with Wire(live.port) as wire:
        assert wire.read(0) == [60_000]
        assert wire.ask(bytes.fromhex("03 0000 0001"), unit=2).hex() == "8304"
        assert wire.write(1, 20_000) == 0
        live.step()
        assert (wire.read(0), wire.read(0, unit=2)) == ([20_000], [65536 - 8_000])


def test_bad_requests(serve):
    live = serve(SITE, maps=maps(bess=SIGNED))
    with Wire(live.port) as wire:
        writes = {(10, 0): 2, (11, 0, 0): 2, (0, 1, 1): 2, (9, 1, 0, 0): 2, (10, 0x7FC0, 0): 3}
        assert {each: wire.write(*each) for each in writes} == writes
        for request in ("03 9c40 0002", "03 0004 0006", "04 0000 0002", "03 ffff 0002"):
            assert wire.ask(bytes.fromhex(request))[1] == 2
        assert not live.session.plant.commanded.is_set()
        seeded = random.Random(3)
        for _ in range(20):
            for _ in range(20):
                head = struct.pack(">BH", seeded.choice([3, 4, 6, 16]), seeded.randrange(14))
                answer = wire.ask(head + seeded.randbytes(seeded.choice([0, 2, 5, 7])))
                assert answer[0] < 0x80 or answer[1] in (2, 3)
            assert wire.write(10, seeded.getrandbits(16), seeded.getrandbits(16)) in (0, 3)
            live.step()
    assert live.stop().series["bess.p_kw"].abs().max() == 50


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("m.yaml", SIGNED, "write it as DEVICE=FILE"),
        ("bes=m.yaml", SIGNED, "did you mean 'bess'"),
        ("bess=n.yaml", SIGNED, "n.yaml"),
        ("set=m.yaml", SIGNED, "describes a battery, a PV unit or a meter"),
        ("meter=m.yaml", SIGNED, "'setpoint_w' is a setpoint_w, which a meter unit does not"),
        ("bess=m.yaml", SMALL.format("battery_w"), "and the device reaches -50,000 to 50,000 W"),
        ("bess=m.yaml", SIGNED.replace("address: 2", "address: 1"), "m.yaml, line 4"),
    ],
)
def test_a_map_that_does_not_fit_is_refused(option, text, message):
    maps(m=text)
    Path("s.yaml").write_text(json.dumps(SITE | {"generators": {"set": diesel()}}))
    done = CliRunner().invoke(app, ["serve", "s.yaml", "--port", "0", "--map", option])
    assert done.exit_code == 2 and message in " ".join(done.stderr.split())
