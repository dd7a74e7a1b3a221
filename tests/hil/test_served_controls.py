"""The served models: their mandatory points and scales, and what each control does."""

import random
import struct

import pytest
from live_support import Wire, command, discover, read
from pytest import approx
from support import IDLE, SELF_CONSUMPTION, URBAN, battery, diesel, island, load, period

from gridloom.api import replay
from gridloom.hil.modbus.served_model import ServedModel
from gridloom.hil.replay import largest_difference

HOME = {"loads": load(10), "batteries": {"bess": battery()}, "controller": IDLE}
RATED = {
    "grid": URBAN,
    "batteries": {"bess": battery(bus=6, capacity_kwh=1e4, power_kw=400, rating_kva=500)},
    "controller": IDLE,
}
EVERYTHING = RATED | {
    "pv": {
        "roof": {
            **{"bus": 17, "available_kw": 300, "rating_kva": 500},
            **{"volt_var": "ieee1547", "volt_watt": "ieee1547"},
        }
    },
    "generators": {"set": diesel(bus=2)},
}


def write(device, model, **points):
    found = device.models[model][0]
    found.read()
    for name, value in points.items():
        getattr(found, name).cvalue = value
    found.write()


def points_in(group):
    yield from group.points.values()
    for inner in group.groups.values():
        for each in inner if isinstance(inner, list) else [inner]:
            yield from points_in(each)


def assert_replays(live):
    results = live.stop()
    assert largest_difference(results, replay(results))[0] < 1e-6
    return results


@pytest.mark.parametrize("site", [HOME | {"pv": {"roof": {"available_kw": 0}}}, EVERYTHING])
def test_every_mandatory_point_is_there(serve, site):
    live = serve(site)
    missing = {
        (unit.kind, model.model_id, point.pdef["name"])
        for unit in live.session.plant.units
        for model in discover(live.port, unit.number).model_list
        for point in points_in(model)
        if point.pdef.get("mandatory") == "M"
        and point.value is None
        and not point.pdef["type"].startswith("acc")  # it has counted nothing yet
    }
    assert not missing


def test_phases_frequency_and_the_meters_reactive_power(serve):
    keys = HOME | {"loads": load(40, power_factor=0.8)}
    events = {"cut": {"type": "outage", "at": "2024-01-01 02:00", "duration": "1h"}}
    live = serve(keys | {"events": events}, nominal_v=480, nominal_hz=60)
    bess, meter = discover(live.port, 1), discover(live.port, 2)
    phase_a = 50_000 / 480 / 3**0.5
    names = "W", "VAR", "VARphB", "VA", "PF", "Hz", "PhVphAB", "AphC", "A"
    assert [read(meter, 203, name) for name in names] == approx(
        [40_000, 30_000, 10_000, 50_000, 80, 60, 480, phase_a, 3 * phase_a], abs=0.05
    )
    command(bess, WSetEna=1, WSet=-30_000)
    live.step()
    assert [read(bess, 701, name) for name in ("WL2", "AL3", "VL1", "Hz")] == approx(
        [-10_000, 10_000 / 277.13, 277.1, 60], abs=0.01
    )
    live.step()
    assert [read(meter, 203, name) for name in ("VAR", "Hz", "PhV", "Evt")] == [0, 0, 0, 4]
    assert [read(bess, 103, name) for name in ("W", "VAr", "Hz")] == [40_000, 30_000, 60]


def test_a_scale_factor_grows_where_a_value_would_be_clipped(serve):
    keys = {"loads": load(20, power_factor=0.2), "connection": island("bess")}
    live = serve(HOME | keys | {"batteries": {"bess": battery(power_kw=30)}})
    bess = discover(live.port, 1)
    assert read(bess, 701, "W_SF") == 0
    assert read(bess, 701, "VA") == read(bess, 103, "VA") == 100_000
    assert read(bess, 701, "VarL1") == approx(20_000 * 24**0.5 / 3, abs=5)
    assert read(bess, 103, "AphA") == approx(100_000 / 400 / 3**0.5, abs=0.1)

    seeded, model = random.Random(1), ServedModel(203, {"W_SF": 0})
    for _ in range(300):
        name, p_w = seeded.choice(["W", "WphA"]), seeded.uniform(-1, 1) * 10 ** seeded.uniform(0, 9)
        other = "WphA" if name == "W" else "W"
        before_w = model.get(other)
        model.show({name: p_w})
        assert model.get(name) == approx(p_w, abs=model.unit(name) / 2)
        assert before_w is None or model.get(other) == approx(before_w, abs=model.unit(name))


def test_which_control_wins(serve):
    live = serve(HOME | {"batteries": {"bess": battery(capacity_kwh=1000)}})
    bess = discover(live.port, 1)
    for model, points, p_kw in [
        (704, {"WSetEna": 1, "WSet": 45_000}, 45),
        (124, {"StorCtl_Mod": 2, "OutWRte": 80}, 40),
        (704, {"WMaxLimPctEna": 1, "WMaxLimPct": 70}, 35),
        (123, {"WMaxLim_Ena": 1, "WMaxLimPct": 60}, 30),
        (123, {"WMaxLimPct": 90}, 35),
        (124, {"MinRsvPct": 30}, 15),  # from 315 kWh
        (802, {"SoCRsvMin": 31}, -10),
        (124, {"StorCtl_Mod": 3, "InWRte": -50}, 0),
        (124, {"OutWRte": -40}, -20),
        (802, {"SocRsvMax": 34.5}, -15),
        (802, {"SocRsvMax": 100}, -20),
        (124, {"ChaGriSet": 0}, 0),
        (124, {"ChaGriSet": 1}, -20),
        (802, {"SetOp": 2}, 0),
        (802, {"SetOp": 1}, -20),
        (123, {"Conn": 0}, 0),
    ]:
        write(bess, model, **points)
        live.step()
        assert read(bess, 103, "W") == 1000 * p_kw, points
    assert [read(bess, 103, "St"), read(bess, 122, "ECPConn"), read(bess, 802, "State")] == [
        1,
        0,
        1,
    ]
    assert_replays(live)


def test_storage_rates_revert_and_charging_can_be_kept_to_the_surplus(serve):
    pace = {"time": period(step="1min"), "realtime": {"speed": 3}}  # 20 s a step
    live = serve(HOME | pace | {"pv": {"roof": {"available_kw": 25}}})
    bess = discover(live.port, 1)
    write(bess, 124, StorCtl_Mod=2, OutWRte=-100, ChaGriSet=0)
    live.step(3)
    assert read(bess, 124, "StorCtl_Mod") == 0
    assert live.stop().series["bess.p_kw"].tolist() == approx([0, -15, -15, 0])


@pytest.mark.parametrize(
    ("keys", "shed_kw"),
    [
        ({"events": {"cut": {"type": "outage", "at": "2024-01-01", "duration": "9h"}}}, 10),
        ({"connection": island("bess")}, 10),
        ({"connection": {"import_limit_kw": 4}}, 6),
    ],
)
def test_a_disconnected_battery_does_not_save_the_load(serve, keys, shed_kw):
    live = serve(HOME | keys | {"controller": SELF_CONSUMPTION})
    bess = discover(live.port, 1)
    for connected in (0, 1):
        write(bess, 123, Conn=connected, Conn_RvrtTms=0)
        live.step()
        assert read(bess, 701, "ConnSt") == connected
    series = assert_replays(live).series
    assert series["bess.p_kw"].tolist() == [10, 0, 10]
    assert series.filter(like="unserved_kw").sum(axis=1).tolist() == approx([0, shed_kw, 0])


def test_rates_bound_a_planners_policy(serve):
    keys = {
        "loads": load(20),
        "tariff": {"import_price": 0.3},
        "batteries": {"bess": battery(capacity_kwh=1000)},
        "controller": {"forecast": "persistence"},
        "realtime": {"speed": 3600, "wait_for_plans": True},
    }
    live = serve(keys)
    write(discover(live.port, 1), 124, StorCtl_Mod=2, OutWRte=-10)
    live.step(2)
    results = assert_replays(live)
    assert "policy" in results.stored_commands()
    assert results.series["bess.p_kw"].tolist()[1:] == approx([-5, -5])


def test_every_way_to_ask_for_reactive_power(serve):
    live = serve(RATED)
    bess = discover(live.port, 1)
    command(bess, WSetEna=1, WSet=400_000)
    for model, points, powers in [
        (123, {"OutPFSet_Ena": 1, "OutPFSet": -0.8}, (400, 300)),
        (123, {"OutPFSet": 0.8}, (400, -300)),
        (123, {"VArPct_Ena": 1, "VArPct_Mod": 1, "VArWMaxPct": 50}, (400, 200)),
        (123, {"VArPct_Mod": 2, "VArMaxPct": 50}, (400, 250)),
        (123, {"VArPct_Mod": 3, "VArAvalPct": 50}, (400, 150)),
        (704, {"VarSetEna": 1, "VarSetMod": 0, "VarSetPct": -50}, (400, -200)),
        (704, {"VarSetMod": 2}, (400, -150)),
        (704, {"VarSetMod": 3}, (400, -250)),
        (704, {"VarSetPct": 80}, (400, 300)),
        (704, {"VarSetPri": 1}, (300, 400)),
    ]:
        write(bess, model, **points)
        live.step()
        assert (read(bess, 103, "W") / 1000, read(bess, 103, "VAr") / 1000) == powers, points
    assert_replays(live)


def adopt(device, model, reference, points):
    found = device.models[model][0]
    found.read()
    curve = found.Crv[1]
    curve.ActPt.value, curve.DeptRef.value = len(points), reference
    for point, (v_pct, pct) in zip(curve.Pt, points, strict=False):
        point.V.cvalue, (point.Var if model == 705 else point.W).cvalue = v_pct, pct
    found.write()
    write(device, model, AdptCrvReq=2)
    return read(device, model, "AdptCrvRslt")


def test_clients_replace_the_curves(serve):
    live = serve(EVERYTHING)
    roof, meter = discover(live.port, 2), discover(live.port, 3)
    active = roof.models[705][0].Crv[0]
    assert [(each.V.cvalue, each.Var.cvalue) for each in active.Pt[: active.ActPt.value]] == [
        (92, 44), (98, 0), (102, 0), (108, -44),
    ]  # fmt: skip
    assert adopt(roof, 705, 3, [(90, 50), (100, -50)]) == 1
    live.step()
    assert adopt(roof, 705, 3, [(90, -50), (100, 50)]) == 2  # it rises
    assert adopt(roof, 705, 2, [(90, 50), (100, 0)]) == 2  # of the available power
    live.step()
    write(roof, 705, Ena=0)
    assert adopt(roof, 706, 0, [(80, 100), (85, 50)]) == 1
    live.step()
    # The feeder's published 2,300 kvar of load, and less than its published 143 kvar of losses.
    assert 2_300e3 < read(meter, 203, "VAR") < 2_443e3
    write(roof, 705, Ena=1, AdptCrvReq=3)
    write(roof, 706, RvrtTms=1)
    live.step()

    results = assert_replays(live)
    vm_pu, q_kvar = results.bus_vm_pu["17"].to_numpy(), results.series["roof.q_kvar"].to_numpy()
    assert 0.92 < vm_pu[0] < 0.98
    assert q_kvar[[0, 4]] == approx(500 * 0.44 * (0.98 - vm_pu[[0, 4]]) / 0.06)
    assert q_kvar[1:4] == approx([*(500 * 10 * (0.95 - vm_pu[1:3])), 0], abs=1e-4)
    assert results.series["roof.p_kw"].tolist() == approx([300, 300, 300, 150, 300], abs=0.01)


def test_a_generator_starts_after_its_delay_and_stops(serve):
    keys = {"loads": load(40), "generators": {"set": diesel(start_delay="2h")}}
    live = serve(keys | {"controller": IDLE})
    generator = discover(live.port, 2)
    assert (read(generator, 1, "Md"), read(generator, 702, "WMaxRtg")) == ("generator", 50_000)
    command(generator, WSetEna=1, WSet=30_000)
    live.step()
    assert read(generator, 701, "InvSt") == 2
    live.step(2)
    assert read(generator, 103, "W") == 30_000
    for points in ({"WMaxLimPctEna": 1, "WMaxLimPct": 40}, {"WSet": 1_000}, {"WSet": 0}):
        command(generator, **points)
        live.step()
    assert assert_replays(live).series["set.p_kw"].tolist() == approx([0, 0, 0, 30, 20, 10, 0])


def test_a_whole_block_may_span_measurements_that_have_moved(serve):
    live = serve(HOME | {"controller": SELF_CONSUMPTION})
    with Wire(live.port) as wire:
        block = wire.read(40537, 26)
        live.step()
        block[5], block[12] = 2, 1000  # StorCtl_Mod and OutWRte
        assert wire.write(40537, *block) == 0
        assert wire.read(40545) == [3000]  # ChaState
        live.step()
    assert live.stop().series["bess.p_kw"].tolist() == approx([10, 10, 5])


def test_bad_writes_to_the_100_series_change_nothing(serve):
    live = serve(HOME)
    with Wire(live.port) as wire:
        writes = {
            (40367, 0): 2,  # 103's W
            (40435, 1): 2,  # 121's WMax
            (40515, 2): 3,  # Conn
            (40516, 10_001): 3,  # WMaxLimPct
            (40525, 1): 3,  # OutPFSet_Ena, without reactive power
            (40539, 1): 2,  # WChaMax
            (40542, 4): 3,  # StorCtl_Mod
            (40545, 1): 2,  # ChaState
            (40549, 0, -10_001): 3,  # OutWRte and InWRte
            (40549, 0x8000): 3,
            (40552, 0xFFFF): 3,  # InOutWRte_RvrtTms
            (40532, *wire.read(40532, 10), 2): 2,  # from 123 into 124
            (40663, 10_001): 3,  # SoCRsvMin
            (40703, 0): 3,  # SetOp
            (40717, 0, 0): 2,  # the end
        }
        before = [wire.read(address, 120) for address in (40353, 40473, 40593)]
        assert {each: wire.write(*each) for each in writes} == writes
        assert [wire.read(address, 120) for address in (40353, 40473, 40593)] == before
        assert wire.ask(bytes.fromhex("04 9c40 0001")).hex() == "8401"


def test_random_requests_to_every_model_leave_a_run_that_replays(serve, caplog):
    live, seeded, accepted = serve(EVERYTHING), random.Random(2), 0
    with Wire(live.port) as wire:
        for _ in range(8):
            for _ in range(400):
                unit, address = seeded.choice([1, 1, 2, 2, 3, 4]), seeded.randrange(40270, 40800)
                head = struct.pack(">BH", seeded.choice([3, 4, 6, 16]), address)
                answer = wire.ask(head + seeded.randbytes(seeded.choice([0, 2, 2, 5, 7])), unit)
                assert answer[0] < 0x80 or answer[1] in (1, 2, 3)
                words = seeded.choices([0, 1, 2, 3, 5000, -5000, -1], k=seeded.choice([1, 1, 2]))
                code = wire.write(address, *words, unit=unit)
                assert code in (0, 2, 3)
                accepted += not code
            live.step()
    results = assert_replays(live)
    assert accepted > 100 and sum(results.summary["realtime"]["commanded_steps"].values()) > 3
    assert "failed" not in caplog.text
