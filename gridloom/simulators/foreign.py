"""Starts other people's simulators, and converts what passes between them and the site."""

import asyncio
import math
import signal
import subprocess
import sys
import sysconfig
import traceback
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mosaik.async_scenario import AsyncWorld, Entity
from mosaik.proxies import BaseProxy, LocalProxy, RemoteProxy
from mosaik.starters import Starter
from mosaik_api_v3.connection import Channel, RemoteException

from gridloom.core.foreign import Fmu, Foreign, Tap, as_number
from gridloom.core.signals import at_start
from gridloom.core.site import Site
from gridloom.devices.base import Role
from gridloom.errors import RunError, suggest
from gridloom.outputs.series import completed
from gridloom.simulators.base import Blocks, BlockSimulator, Inputs
from gridloom.simulators.foreign_battery import InThread, WhenCommanded

_POLL_S = 0.05
_LIBRARIES = (*map(sysconfig.get_path, ("stdlib", "purelib")), str(Path(__file__).parent))


class ForeignStarter(Starter):
    """Whatever goes wrong in the simulator fails the run, with its name."""

    api_version = None

    def __init__(self, foreign: Foreign, processes: ExitStack) -> None:
        self._foreign, self._processes = foreign, processes
        self._process: subprocess.Popen[bytes] | None = None

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        return None

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> BaseProxy:
        proxy: Any
        if (create := self._foreign.create) is not None:
            proxy = LocalProxy(create(), mosaik_remote)
        else:
            proxy = RemoteProxy(await self._connected(), mosaik_remote)
        send, stop, ports = proxy.send, proxy.stop, self._foreign.battery
        if create is not None and ports is not None:
            send = InThread(proxy.sim)
            stop = partial(send, ("finalize", (), {}))
            self._processes.callback(send.close)
        timeout_s = self._foreign.timeout_s if self._process or ports else None

        async def watched_send(request: Any) -> Any:
            try:
                async with asyncio.timeout(timeout_s) as waiting:
                    return await send(request)
            except (Exception, SystemExit) as error:
                cause = self._cause(error, waiting.expired())
                raise self._failure(f"failed in `{request[0]}`: {cause}") from error

        async def quiet_stop() -> None:
            with suppress(OSError, TimeoutError):  # it may be dead, and that has been reported
                async with asyncio.timeout(2):
                    await stop()

        proxy.send = WhenCommanded(watched_send, self._foreign, ports) if ports else watched_send
        proxy.stop = quiet_stop
        return proxy

    async def _connected(self) -> Channel:
        """mosaik's own starter would wait out its time for a process that has already ended."""
        foreign, channels = self._foreign, list[Channel]()
        server = await asyncio.start_server(
            lambda *ends: channels.append(Channel(*ends)), "127.0.0.1", 0
        )
        address = "{}:{}".format(*server.sockets[0].getsockname())
        words = [
            word.replace("{python}", sys.executable).replace("{address}", address)
            for word in foreign.command
        ]
        try:
            # Its prints go to standard error, and Ctrl-C only to us.
            self._process = process = subprocess.Popen(
                words,
                cwd=foreign.folder,
                stdin=subprocess.DEVNULL,
                stdout=2,
                start_new_session=True,
            )
            self._processes.callback(_end, process)
            async with asyncio.timeout(foreign.timeout_s):
                while not channels and process.poll() is None:
                    await asyncio.sleep(_POLL_S)
        except OSError as error:
            cause = self._cause(error, isinstance(error, TimeoutError))
            raise self._failure(f"did not start: {cause}") from None
        finally:
            server.close()
        if not channels:
            raise self._failure(f"did not start: {_ending(process.wait())}")
        return channels[0]

    def _cause(self, error: BaseException, timed_out: bool) -> str:
        if isinstance(error, RemoteException):
            return f"{error.remote_type}: {error.remote_msg}"
        if timed_out:
            return f"it gave no answer within its `timeout` of {self._foreign.timeout_s:g} s"
        if self._process is None:
            own = [
                each
                for each in traceback.extract_tb(error.__traceback__)
                if not each.filename.startswith(_LIBRARIES)
            ]
            place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
            return f"{type(error).__name__}: {error}{place}"
        with suppress(subprocess.TimeoutExpired):
            return _ending(self._process.wait(1))
        return "it closed its connection"

    def _failure(self, what: str) -> RunError:
        return RunError(f"the simulator '{self._foreign.name}' {what}")


def _ending(status: int) -> str:
    cause = f" ({signal.strsignal(-status)})" if status < 0 else ""
    return f"its process ended with status {status}{cause}"


def _end(process: "subprocess.Popen[bytes]") -> None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(1)
    process.kill()
    process.wait()


def _as_process(foreign: Foreign, fmu: Fmu, processes: ExitStack) -> Foreign:
    """An FMU runs in a folder of its own, which is removed even if its process is killed."""
    folder = Path(processes.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
    (folder / "model.fmu").write_bytes(fmu.archive)
    script = Path(__file__).absolute().with_name("fmu_process.py")
    keys = fmu._asdict() | {"archive": "model.fmu", "start_values": foreign.parameters}
    command = "{python}", "-P", str(script), "{address}"
    return replace(foreign, command=command, folder=folder, parameters=keys)


async def start_foreign(world: AsyncWorld, foreign: Foreign, processes: ExitStack) -> Entity:
    """Its one entity."""
    if foreign.fmu is not None:
        foreign = _as_process(foreign, foreign.fmu, processes)
    name, starter = foreign.name, ForeignStarter(foreign, processes)
    try:
        factory = await world.start(starter, sim_id=f"'{name}'", **foreign.parameters)
        if foreign.model not in factory.models:
            hint = suggest(foreign.model, factory.models)
            raise RunError(f"the simulator '{name}' has no model '{foreign.model}'; {hint}")
        return await factory.models[foreign.model](**foreign.model_parameters)
    except RunError:
        raise
    except Exception as error:
        raise RunError(f"the simulator '{name}' did not start: {error}") from error


def check_attribute(name: str, entity: Entity, attribute: str, kind: str) -> None:
    known = getattr(entity.model_mock, f"{kind}_attrs")
    if attribute not in known:
        hint = suggest(attribute, sorted(known))
        raise RunError(f"the simulator '{name}' has no {kind} '{attribute}'; {hint}")


class FeedSimulator(BlockSimulator):
    """Turns foreign outputs into devices' series. An output holds until the next one."""

    MODELS = {"Feed": {"inputs": ["value", "turn"], "outputs": ["fed_kw"]}}

    def __init__(self, site: Site, blocks: Blocks) -> None:
        super().__init__(site, blocks)
        self._values: dict[str, Any] = {}
        self._devices = {device.name: device for device in site.devices}
        for feed in site.feeds:
            feed.past_kw[:] = 0.0  # of an earlier run

    def begin(self, inputs: Inputs) -> None:
        for feed, eid in zip(self.site.feeds, self.entities["Feed"], strict=True):
            sent = [value for value in inputs[eid].get("value", {}).values() if value is not None]
            value = self._values[eid] = sent[0] if sent else self._values.get(eid, "nothing")
            device = self._devices[feed.device]
            kw = as_number(feed.simulator, feed.attribute, value) * feed.factor
            if device.ROLE is Role.RENEWABLE:
                if kw < 0:
                    raise RunError(
                        f"the simulator '{feed.simulator}' gave {value!r:.40} as "
                        f"`{feed.attribute}`, so {feed.device} has {kw:g} kW; check its `sign`"
                    )
                kw = min(kw, device.rating_kva or math.inf)
            feed.past_kw[self.block] = self._outputs[eid]["fed_kw"] = kw


class TapSimulator(BlockSimulator):
    """Passes on the site's series of the step before."""

    MODELS = {
        "Source": {"inputs": ["series"]},
        "Tap": {"outputs": ["value"]},
    }

    def __init__(self, site: Site, blocks: Blocks, taps: Sequence[Tap]) -> None:
        super().__init__(site, blocks)
        self._taps = taps

    def begin(self, inputs: Inputs) -> None:
        start = self.block.start
        if start:
            (series,) = inputs[self.entities["Source"][0]]["series"].values()
            series = completed(self.site, slice(start - 1, start), series)
            values = {tap.series: float(series[tap.series][0]) for tap in self._taps}
        else:
            values = at_start(self.site)
        for tap, eid in zip(self._taps, self.entities["Tap"], strict=True):
            self._outputs[eid]["value"] = values[tap.series] * tap.factor
