"""Batteries and meters on loopback, written apart from Gridloom's server and its register code.

They have a small Modbus server and physics of their own. SunSpec's layouts are pysunspec2's.
"""

import random
import socket
import socketserver
import struct
import threading
from collections import deque
from contextlib import suppress

from sunspec2.device import get_model_def

_UNIMPLEMENTED = {"int": 0x8000, "sun": 0x8000, "flo": 0x7FC0, "str": 0, "acc": 0, "pad": 0}


class RefusedError(Exception):
    """With the Modbus exception's code."""


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        device = self.server.device
        device.sockets.append(self.request)
        with suppress(OSError):
            while len(head := self.rfile.read(7)) == 7:
                request = self.rfile.read(int.from_bytes(head[4:6]) - 1)
                try:
                    with device.lock:
                        answer = device.answer(request)
                except RefusedError as refusal:
                    answer = bytes([request[0] | 0x80, refusal.args[0]])
                self.wfile.write(head[:4] + (len(answer) + 1).to_bytes(2) + head[6:] + answer)


class Mock:
    """A battery of 10 kWh and 5 kW, on the test's clock. Discharge is positive."""

    speed = 1
    soc, soc_step, capacity_wh, rated_w = 0.5, 0.001, 10_000, 5000
    acts = reports = 1
    """Its power per unit of setpoint, and its reading per unit of power."""
    delay_s, ramp_w_per_s, noise_w = 0, 1e9, 0
    own_w = 0
    """What it does when it is not commanded."""
    fault_at_s = 1e18
    reverts, discards = True, ()
    unmapped = 2
    """The exception for an address that it lacks."""

    def __init__(self, clock, **traits):
        assert all(hasattr(self, name) for name in traits)
        vars(self).update(traits)
        self.lock, self.sockets, self.writes = threading.RLock(), [], []
        self.holding, self.input, self.names = {}, {}, {}
        self._clock, self._draw = clock, random.Random(0)
        self.p_w, self.now_s, self.expiry_s, self.peak_w = self.own_w, 0.0, None, 0
        self._origin_s, self._targets = clock.now_s(), deque([(0.0, self.own_w)])
        self.lay_out()
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Handler)
        self._server.device, self._server.daemon_threads = self, True
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.005,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        for each in self.sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        self.advance()
        if function in (3, 4):
            self.show(self.reports * self.p_w + self._draw.gauss(0, self.noise_w))
            table = self.holding if function == 3 else self.input
            if not all(at in table for at in range(address, address + count)):
                raise RefusedError(self.unmapped)
            words = [table[address + at] for at in range(count)]
            return struct.pack(f">BB{count}H", function, 2 * count, *words)
        words = [count] if function == 6 else struct.unpack(f">{count}H", request[6:])
        before, names = dict(self.holding), []
        for at, word in enumerate(words, address):
            if at not in self.holding:
                raise RefusedError(2)
            names.append(self.names.get(at, at))
            if names[-1] not in self.discards:
                self.holding[at] = word
        if not self.accepts(function):
            self.holding = before
            raise RefusedError(3)
        self.writes += dict.fromkeys(names)
        self.expiry_s = self.now_s + self.timer_s() if self.timer_s() and self.reverts else None
        self._aim()
        return request[:5]

    def advance(self):
        end_s = (self._clock.now_s() - self._origin_s) * self.speed
        while self.now_s < end_s:
            if self.expiry_s is not None and self.now_s >= self.expiry_s:
                self.expiry_s = None
                self.revert()
                self._aim()
            while len(self._targets) > 1 and self._targets[1][0] <= self.now_s:
                self._targets.popleft()
            span_s = min(1.0, end_s - self.now_s)
            room_w = self.ramp_w_per_s * span_s
            self.p_w += min(max(self._targets[0][1] - self.p_w, -room_w), room_w)
            if self.faulted or (self.soc >= 1 and self.p_w < 0) or self.soc <= 0 < self.p_w:
                self.p_w = 0
            self.soc = min(max(self.soc - self.p_w * span_s / 3600 / self.capacity_wh, 0), 1)
            self.now_s, self.peak_w = self.now_s + span_s, max(self.peak_w, abs(self.p_w))

    def _aim(self):
        asked_w = self.setpoint_w()
        target_w = self.own_w if asked_w is None else self.acts * asked_w
        target_w = min(max(target_w, -self.rated_w), self.rated_w)
        self._targets.append((self.now_s + self.delay_s, target_w))

    @property
    def faulted(self):
        return self.now_s >= self.fault_at_s

    @property
    def soc_pct(self):
        return 100 * round(self.soc / self.soc_step) * self.soc_step

    def accepts(self, function):
        return True


class SunSpec(Mock):
    base = 40000

    def chain(self, *numbers):
        self.points, words = {}, [0x5375, 0x6E53]
        for number in (1, *numbers):
            group, start = get_model_def(number)["group"], len(words)
            points = [(each["name"], each) for each in group["points"]]
            for inner in group.get("groups", ()):
                for index in range(1, 5 if number == 160 else 2):
                    points += [(f"{each['name']}{index}", each) for each in inner["points"]]
            for name, point in points:
                size, kind, at = point["size"], point["type"], self.base + len(words)
                self.points[number, name] = at, size, kind
                self.names |= dict.fromkeys(range(at, at + size), name)
                first = _UNIMPLEMENTED.get(kind[:3], 0xFFFF)
                words += [first, *[first * (first == 0xFFFF)] * (size - 1)]
            words[start : start + 2] = number, len(words) - start - 2
        self.holding = dict(enumerate([*words, 0xFFFF, 0], self.base))
        self.put(1, Mn="Mock", Md=type(self).__name__, SN="7")

    def put(self, number, **counts):
        for name, count in counts.items():
            at, size, kind = self.points[number, name]
            if kind == "string":
                data = count.encode().ljust(2 * size, b"\0")
            elif kind == "float32":
                data = struct.pack(">f", count)
            else:
                data = (round(count) % 65536**size).to_bytes(2 * size)
            self.holding |= enumerate(struct.unpack(f">{size}H", data), at)

    def get(self, number, name):
        at, size, kind = self.points[number, name]
        data = b"".join(self.holding[at + each].to_bytes(2) for each in range(size))
        return int.from_bytes(data, signed=kind.startswith("int"))


class Der(SunSpec):
    """The 700 series. With `house_w`, model 701 gives the grid's import and not the battery's."""

    house_w = None
    frozen_pct = None

    def lay_out(self):
        self.chain(701, 702, 704, 713, 714)
        self.put(701, W_SF=0)
        self.put(702, W_SF=0, WMaxRtg=self.rated_w)
        self.put(704, WSetEna=0, WSetMod=1, WSet=0, WSet_SF=0)
        self.put(704, WSetRvrt=0, WSetEnaRvrt=0, WSetRvrtTms=0)
        self.put(713, Pct_SF=-2, WH_SF=1, WHRtg=self.capacity_wh / 10, SoH=10000)
        self.put(714, DCW_SF=0)

    def show(self, p_w):
        self.put(701, W=p_w if self.house_w is None else self.house_w - p_w)
        self.put(701, InvSt=6 if self.faulted else 3)
        self.put(713, SoC=100 * (self.frozen_pct or self.soc_pct), Sta=2 * self.faulted)
        self.put(714, DCW=p_w)

    def setpoint_w(self):
        return self.get(704, "WSet") if self.get(704, "WSetEna") else None

    def timer_s(self):
        return self.get(704, "WSetRvrtTms")

    def revert(self):
        self.put(704, WSet=self.get(704, "WSetRvrt"), WSetEna=self.get(704, "WSetEnaRvrt"))


class Hybrid(SunSpec):
    """The 100 series, with 3 kW of PV on the same inverter. It refuses limits that cross."""

    inverter, storage = 103, 160

    def lay_out(self):
        self.chain(self.inverter, 120, 121, 122, 123, self.storage, 124)
        self.put(120, WRtg=800, WRtg_SF=1, WHRtg=self.capacity_wh, WHRtg_SF=0)
        self.put(124, WChaMax=self.rated_w, WChaMax_SF=0, ChaState_SF=-2, InOutWRte_SF=-2)
        self.put(124, StorCtl_Mod=0, OutWRte=10000, InWRte=10000, InOutWRte_RvrtTms=0, ChaGriSet=0)
        if self.storage == 160:
            self.put(160, DCW_SF=0, N=4, DCW1=3000, DCW2=0)
            self.put(160, IDStr1="MPPT 1", IDStr2="MPPT 2", IDStr3="StCha 3", IDStr4="StDisCha 4")

    def show(self, p_w):
        self.put(self.inverter, W=3000 + p_w, St=7 if self.faulted else 4)
        if self.inverter == 103:
            self.put(103, W_SF=0)
        if self.storage == 160:
            self.put(160, DCW3=max(-p_w, 0), DCW4=max(p_w, 0))
        else:
            self.put(802, W=p_w, W_SF=0, State=3)
        state = 3 if self.p_w > 0 else 4 if self.p_w < 0 else 6
        self.put(124, ChaState=100 * self.soc_pct, ChaSt=state)

    def accepts(self, function):
        return self.get(124, "OutWRte") + self.get(124, "InWRte") >= 0

    def setpoint_w(self):
        if not (mode := self.get(124, "StorCtl_Mod")):
            return None
        low, high = -self.get(124, "InWRte"), self.get(124, "OutWRte")
        share = max(self.own_w / self.rated_w * 10000, low if mode & 1 else -10000)
        share = min(share, high if mode & 2 else 10000)
        return (share if self.get(124, "ChaGriSet") else max(share, 0)) / 10000 * self.rated_w

    def timer_s(self):
        return self.get(124, "InOutWRte_RvrtTms")

    def revert(self):
        self.put(124, StorCtl_Mod=0)


class Bank(SunSpec):
    """It is read through model 802, and commanded through a float of the maker's at 10."""

    def lay_out(self):
        self.chain(103, 802)
        self.put(802, W_SF=0, SoC_SF=-2, SoH_SF=0, SoH=90, WHRtg=self.capacity_wh, WHRtg_SF=0)
        self.put(802, WChaRteMax=4000, WDisChaRteMax=self.rated_w, WChaDisChaMax_SF=0)
        self.holding |= {10: 0, 11: 0}

    def show(self, p_w):
        self.put(802, W=p_w, SoC=100 * self.soc_pct, State=99 if self.faulted else 3)

    def setpoint_w(self):
        return struct.unpack(">f", struct.pack(">2H", self.holding[10], self.holding[11]))[0]

    def timer_s(self):
        return 0


class Coded(Mock):
    """The device of the map `CODED`. It takes function 6 only, and has a meter at the grid."""

    house_w = 1000

    def lay_out(self):
        self.holding = {100: 0, 101: 0xCC, 102: 0, 110: 0}

    def show(self, p_w):
        export_w, flow = round(p_w - self.house_w), 2 if p_w < 0 else 4 if p_w > 0 else 0
        self.input = {4999: 0x0E03, 5000: 0x100 if self.faulted else 0x40, 5001: flow | 9}
        self.input |= {5002: round(abs(p_w)), 5003: 0, 5004: round(100 * self.soc_pct)}
        self.input |= {5010: export_w & 0xFFFF, 5011: export_w >> 16 & 0xFFFF}

    def accepts(self, function):
        return function == 6

    def setpoint_w(self):
        way = {0xAA: -1, 0xBB: 1, 0xCC: 0}[self.holding[101]]
        return way * 10 * self.holding[102] if self.holding[100] == 2 else None

    def timer_s(self):
        return self.holding[110]

    def revert(self):
        self.holding[100] = 0


class Meter(SunSpec):
    """`demand_w` is a function of the time."""

    model, demand_w = 203, None

    def lay_out(self):
        self.chain(self.model)

    def show(self, _):
        p_w = self.reports * self.demand_w(self.now_s)
        self.put(self.model, **{"W": p_w / 10, "W_SF": 1} if self.model < 210 else {"W": p_w})
