"""The plant as installed controllers use it.

evcc's requests are those of its `sunspec-*` meter templates, and OpenEMS's those of its
`SetPvLimitHandler`, both as of 2026. `Client` makes them on the wire with offsets from SunSpec's
tables, and shares nothing with the server.
"""

import pytest
from live_support import Wire
from pytest import approx
from support import SELF_CONSUMPTION, battery, load, period

# By model: the offset of each point after the header, and of its scale factor.
POINTS = {
    103: {"W": (12, 13), "WH": (22, 24)},
    120: {"WRtg": (1, 2)},
    123: {"WMaxLimPct": (3, 21), "WMaxLimPct_RvrtTms": (5, None), "WMaxLim_Ena": (7, None)},
    124: {
        **{"StorCtl_Mod": (3, None), "ChaState": (6, 20), "OutWRte": (10, 23), "InWRte": (11, 23)},
        **{"InOutWRte_RvrtTms": (13, None), "ChaGriSet": (15, None)},
    },
    160: {f"{n}:DCW": (20 * n - 1, 2) for n in (1, 2, 3, 4)}
    | {f"{n}:DCWH": (20 * n, 3) for n in (1, 2, 3, 4)},
    203: {
        **{"AphA": (1, 4), "PhVphA": (6, 13), "W": (16, 20), "WphA": (17, 20)},
        **{"TotWhExp": (36, 52), "TotWhImp": (44, 52)},
    },
    704: {"WMaxLimPctEna": (12, None), "WMaxLimPct": (13, 52)},
    802: {"SoCRsvMin": (8, 54), "SoC": (9, 54), "W": (45, 61)},
}
HOME = {
    "time": period(step="1min"),
    "realtime": {"speed": 3},  # 20 s a step
    "loads": load(10),
    "batteries": {"bess": battery()},
    "controller": SELF_CONSUMPTION,
}
SUNNY = HOME | {"pv": {"roof": {"available_kw": 40}}}


def signed(word):
    return word - 0x10000 * (word >= 0x8000)


class Client:
    """It walks the models, reads one whole for each value, and writes one point at a time."""

    def __init__(self, wire, unit):
        self.wire, self.unit, self.models, address = wire, unit, {}, 40002
        assert wire.read(40000, 2, unit) == [0x5375, 0x6E53]
        while (header := wire.read(address, 2, unit))[0] != 0xFFFF:
            self.models[header[0]] = address + 2, header[1]
            address += 2 + header[1]

    def _find(self, model, point):
        offset, scale = POINTS[model][point]
        block = self.wire.read(*self.models[model], self.unit)
        return block, offset, 1 if scale is None else 10.0 ** signed(block[scale])

    def get(self, model, point):
        block, offset, unit = self._find(model, point)
        if "WH" in point.upper() and point != "WphA":
            return (block[offset] * 0x10000 + block[offset + 1]) * unit
        return (signed(block[offset]) if point in ("W", "WphA") else block[offset]) * unit

    def set(self, model, **points):
        for point, value in points.items():
            _, offset, unit = self._find(model, point)
            address = (self.models[model][0] + offset).to_bytes(2)
            word = (int(value / unit) & 0xFFFF).to_bytes(2)
            request = b"\x10" + address + b"\0\1\2" + word
            assert self.wire.ask(request, self.unit) == request[:5]

    def battery_w(self):
        return self.get(160, "4:DCW") - self.get(160, "3:DCW")


def normal(evcc):
    evcc.set(124, StorCtl_Mod=0, OutWRte=100)


def hold(evcc):
    evcc.set(124, StorCtl_Mod=2, OutWRte=0, InOutWRte_RvrtTms=0)


def charge(evcc, percent):
    evcc.set(124, ChaGriSet=1, StorCtl_Mod=2, OutWRte=-percent, InOutWRte_RvrtTms=0)


def hold_charge(evcc):
    evcc.set(124, StorCtl_Mod=1, InWRte=0, InOutWRte_RvrtTms=0)


@pytest.mark.parametrize(
    ("site", "expected_kw"),
    [(HOME, [10, 0, 10, -20, -50, 10]), (SUNNY, [-30, -30, 0, -30, -50, -30])],
)
def test_evccs_battery_modes(serve, site, expected_kw):
    live = serve(site)
    modes = normal, hold, hold_charge, lambda c: charge(c, 40), lambda c: charge(c, 100), normal
    with Wire(live.port) as wire:
        evcc, stored_kwh = Client(wire, 1), 50 - expected_kw[0] / 60
        for mode, p_kw in zip(modes, expected_kw, strict=True):
            mode(evcc)
            live.step(4)  # longer than the first reversion timeout
            stored_kwh -= 4 * p_kw / 60
            assert evcc.battery_w() == evcc.get(103, "W") == evcc.get(802, "W") == 1000 * p_kw
            assert evcc.get(124, "ChaState") == evcc.get(802, "SoC") == approx(stored_kwh, abs=0.01)
        net_wh = evcc.get(160, "3:DCWH") - evcc.get(160, "4:DCWH")
        assert net_wh == approx(1000 * (stored_kwh - 50), abs=1)
    assert live.stop().summary["realtime"]["reversions"] == 0


def test_evccs_reserve_holds_and_charges(serve):
    live = serve(HOME | {"time": period(), "realtime": {"speed": 3600}})
    with Wire(live.port) as wire:
        evcc = Client(wire, 1)
        evcc.set(802, SoCRsvMin=evcc.get(802, "SoC"))
        live.step()
        evcc.set(802, SoCRsvMin=95)
        live.step(3)
        evcc.set(802, SoCRsvMin=80)
        live.step(3)
    assert live.stop().series["bess.p_kw"].tolist() == approx([10, 0, -50, -5, 0, 10, 5, 0])


@pytest.mark.parametrize(("model", "switch"), [(704, "WMaxLimPctEna"), (123, "WMaxLim_Ena")])
def test_evcc_reads_and_curtails_pv_and_reads_the_meter(serve, model, switch):
    live = serve(SUNNY | {"batteries": {}, "time": period(), "realtime": {"speed": 3600}})
    with Wire(live.port) as wire:
        pv, meter = Client(wire, 1), Client(wire, 2)
        pv.set(model, **{"WMaxLimPct": 10, switch: 1})
        live.step()
        assert (pv.get(model, switch), pv.get(model, "WMaxLimPct")) == (1, 10)
        assert pv.get(103, "W") == pv.get(160, "1:DCW") + pv.get(160, "2:DCW") == 4_000
        assert pv.get(103, "WH") == pv.get(160, "1:DCWH") + pv.get(160, "2:DCWH") == 44_000
        assert [meter.get(203, name) for name in POINTS[203]] == approx(
            [6_000 / 400 / 3**0.5, 230.9, 6_000, 2_000, 30_000, 6_000], abs=0.05
        )
        pv.set(model, **{"WMaxLimPct": 100, switch: 0})
        live.step()
        assert pv.get(103, "W") == 40_000


def test_openems_keeps_a_pv_limit_alive_until_it_falls_silent(serve):
    live = serve(SUNNY | {"batteries": {}})
    with Wire(live.port) as wire:
        pv, written_s = Client(wire, 1), -1e9

        def cycle(limit_w):
            nonlocal written_s
            percent = min(max(100 * limit_w / pv.get(120, "WRtg"), 1), 100)
            is_due = live.clock.now - written_s > pv.get(123, "WMaxLimPct_RvrtTms") / 2
            if is_due or abs(percent - pv.get(123, "WMaxLimPct")) > 1e-4:
                pv.set(123, WMaxLimPct=percent)
                if not pv.get(123, "WMaxLim_Ena"):
                    pv.set(123, WMaxLim_Ena=1)
                written_s = live.clock.now
            live.step()

        for limit_w in [10_000] * 6 + [0]:
            cycle(limit_w)
        live.step(2)
        assert pv.get(123, "WMaxLim_Ena") == 0
    assert live.stop().series["roof.p_kw"].tolist() == approx([40, *[10] * 6, 0.4, 0.4, 40])


def test_victron_writes_a_pv_limit_as_one_block(serve):
    live = serve(SUNNY | {"batteries": {}})
    with Wire(live.port) as wire:
        limit = Client(wire, 1).models[123][0] + 3
        assert wire.write(limit, 2_500, 0, 120, 0, 1) == 0
        live.step(4)
        assert wire.write(limit + 4, 0) == 0
        live.step()
    assert live.stop().series["roof.p_kw"].tolist() == approx([40, *[10] * 4, 40])


def test_the_first_pysunspec_reads_the_100_series(serve):
    """It has its own Modbus client, and its own definitions of the models."""
    client = pytest.importorskip("sunspec.core.client")

    live = serve(SUNNY)
    device = client.SunSpecClientDevice(client.TCP, 1, ipaddr="127.0.0.1", ipport=live.port)
    for name in ("inverter", "nameplate", "settings", "status", "controls", "storage", "mppt"):
        getattr(device, name).read()
    inverter, storage = device.inverter, device.storage
    assert (inverter.W, inverter.Hz, inverter.PPVphAB) == (-30_000, 50, 400)
    assert approx(3 * 30_000 / 400 / 3**0.5, abs=0.1) == inverter.A
    assert (device.nameplate.WRtg, device.nameplate.WHRtg) == (50_000, 100_000)
    assert (device.settings.WMax, device.status.StorConn, device.controls.Conn) == (50_000, 7, 1)
    assert (storage.ChaState, storage.ChaSt, device.mppt.module[3].DCW) == (50.5, 4, 30_000)
    storage.StorCtl_Mod, storage.OutWRte, storage.InWRte = 3, 20, -20
    storage.write()
    live.step()
    inverter.read()
    assert inverter.W == 10_000
    device.close()
