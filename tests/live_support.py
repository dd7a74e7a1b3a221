"""Runs in real time on clocks that the tests move, and a client for what they serve."""

import multiprocessing
import os
import queue
import socket
import struct
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from pathlib import Path

from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP
from support import period

import gridloom
from gridloom.cli import app
from gridloom.hil.clock import Clock
from gridloom.hil.plant import Serving
from gridloom.hil.session import Session
from gridloom.runner import execute

PATIENCE_S = 60


def until(condition):
    give_up_s = time.monotonic() + PATIENCE_S
    while not (outcome := condition()):
        assert time.monotonic() < give_up_s
        time.sleep(0.01)
    return outcome


class Instant(Clock):
    """Sleeping takes no time, and nothing else takes any on this clock."""

    now = 0.0

    def now_s(self):
        return self.now

    def sleep_until(self, instant_s):
        self.now = max(self.now, instant_s)


class Driven(Instant):
    """A sleep lasts until the test ends it."""

    def __init__(self):
        self.asleep, self.woken = queue.SimpleQueue(), threading.Semaphore(0)

    def sleep_until(self, instant_s):
        if instant_s > self.now and not self.stopping:
            self.asleep.put(instant_s)
            assert self.woken.acquire(timeout=PATIENCE_S)
        super().sleep_until(instant_s)


class Live:
    """A run in a thread of its own."""

    def __init__(self, sections, folder="live", clock=None, resume=False, **serving):
        keys = {"time": period(), "realtime": {"speed": 3600}} | sections
        self.scenario, self.clock = gridloom.load_scenario(keys), clock or Driven()
        served = Serving(**serving) if serving else None
        self.session = Session(self.scenario, served, True, self, self.clock)
        self._outcome, self._ready = Future(), threading.Event()
        arguments = (self.scenario, Path(folder).absolute(), None, resume, self.session)
        threading.Thread(target=self._run, args=arguments, daemon=True).start()
        until(lambda: self._ready.is_set() or self._outcome.done())
        if isinstance(self.clock, Driven) and not serving.get("wait"):
            self._await_sleep()

    def ready(self, session):
        self._ready.set()

    def _run(self, *arguments):
        try:
            self._outcome.set_result(execute(*arguments))
        except BaseException as error:
            self._outcome.set_exception(error)

    def _await_sleep(self):
        until(lambda: not self.clock.asleep.empty() or self._outcome.done())
        if self._outcome.done():
            self._outcome.result()
        else:
            self.clock.asleep.get()

    @property
    def port(self):
        return self.session.server.port

    def step(self, count=1):
        for _ in range(count):
            self.clock.woken.release()
            self._await_sleep()

    def results(self):
        return self._outcome.result(PATIENCE_S)

    def stop(self):
        self.clock.stopping = True
        self.clock.woken.release()
        return self.results()


def discover(port, unit):
    device = SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", port, timeout=PATIENCE_S)
    device.scan()
    return device


def read(device, model, point):
    found = device.models[model][0]
    found.read()
    return getattr(found, point).cvalue


def command(device, **points):
    controls = device.models[704][0]
    controls.read()
    for name, value in points.items():
        getattr(controls, name).cvalue = value
    controls.write()


class Wire:
    """Modbus TCP by hand."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE_S)
        self._stream = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stream.close()
        self.socket.close()

    def ask(self, message, unit=1):
        self.socket.sendall(struct.pack(">HHHB", 7, 0, len(message) + 1, unit) + message)
        return self.answer(unit)

    def answer(self, unit=1):
        transaction, protocol, length, sender = struct.unpack(">HHHB", self._stream.read(7))
        assert (transaction, protocol, sender) == (7, 0, unit)
        return self._stream.read(length - 1)

    def read(self, address, count=1, unit=1):
        answer = self.ask(struct.pack(">BHH", 3, address, count), unit)
        return list(struct.unpack(f">{count}H", answer[2:]))

    def write(self, address, *words, unit=1):
        """The exception code, or 0. One word goes with function 6."""
        words = [word & 0xFFFF for word in words]
        if len(words) == 1:
            message = struct.pack(">BHH", 6, address, *words)
        else:
            count = len(words)
            message = struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *words)
        answer = self.ask(message, unit)
        assert answer[0] > 0x80 or answer == message[:5]
        return answer[1] if answer[0] > 0x80 else 0

    def is_closed(self):
        try:
            return self._stream.read(1) == b""
        except ConnectionError:
            return True


def start(*arguments):
    """The command in a process of its own."""
    environment = os.environ | {"PYTHONPATH": str(Path(gridloom.__file__).parent.parent)}
    return subprocess.Popen(
        [sys.executable, "-m", "gridloom", *map(str, arguments), "--no-report"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=environment,
    )


class Forked:
    """As `start`, but forked from one process that has done the imports. Not on Windows."""

    def __init__(self, *arguments):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["gridloom.api", "gridloom.cli", "gridloom.hil.session"])
        reader, writer = context.Pipe(duplex=False)
        words = [*map(str, arguments), "--no-report"]
        self._process = context.Process(target=_command, args=(words, writer))
        with reader, writer:
            self._process.start()
            self.stdout = os.fdopen(os.dup(reader.fileno()))
        self.kill = self._process.kill

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def wait(self):
        self._process.join(PATIENCE_S)
        return self._process.exitcode


def _command(words, output):
    for descriptor in (1, 2):
        os.dup2(output.fileno(), descriptor)
    sys.stdout, sys.stderr = (os.fdopen(each, "w", buffering=1) for each in (1, 2))
    app(words)


def listening_port(process):
    output = ""
    for line in process.stdout:
        output += line
        if line.startswith("Listening on 127.0.0.1:"):
            return int(line.split()[2].partition(":")[2])
    raise AssertionError(f"it ended without listening: {output}")
