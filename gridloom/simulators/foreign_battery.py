"""Makes an ordinary, time-based simulator take its step when its battery's setpoint is settled."""

import asyncio
import queue
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from gridloom.core.foreign import External, Foreign
from gridloom.errors import RunError

Send = Callable[[Any], Awaitable[Any]]
"""Takes a request of mosaik's API: the method, its arguments and its keyword arguments."""

_ROLES = ("trigger", "non-trigger", "persistent", "non-persistent")


class Command(NamedTuple):
    """A setpoint with its step, since mosaik may hand over an old one again."""

    step: int
    value: float


class WhenCommanded:
    """To mosaik the simulator is hybrid, and triggered by the setpoint. It steps once a step."""

    def __init__(self, send: Send, foreign: Foreign, ports: External) -> None:
        self._send, self._foreign, self._ports = send, foreign, ports
        self._has_stepped = False

    async def __call__(self, request: Any) -> Any:
        method, arguments, _ = request
        if method == "step":
            return await self._step(request)
        if method == "get_data" and not self._has_stepped:
            return {}
        answer = await self._send(request)
        if method == "init":
            return self._as_hybrid(answer)
        if method == "get_data":  # an output that is left out would keep its old value
            return {
                eid: {key: _or_nothing((answer or {}).get(eid, {}).get(key)) for key in keys}
                for eid, keys in arguments[0].items()
            }
        return answer

    async def _step(self, request: Any) -> int:
        (time, inputs, *rest), key = request[1], self._ports.setpoint.attribute
        due = {
            eid: given | {key: {source: command.value}}
            for eid, given in inputs.items()
            for source, command in given.get(key, {}).items()
            if command is not None and command.step == time
        }
        self._has_stepped = bool(due)
        wanted = await self._send(("step", (time, due, *rest), {})) if due else None
        if wanted not in (None, time + 1):
            raise RunError(
                f"the simulator '{self._foreign.name}' wants its next step at time {wanted}, but a "
                f"battery takes it at {time + 1}: one unit of time is `time_resolution` seconds"
            )
        return int(time) + 1

    def _as_hybrid(self, meta: Any) -> Any:
        if (model := meta["models"].get(self._foreign.model)) is None:
            return meta
        attributes = [each for key in ("attrs", *_ROLES) for each in model.get(key, ())]
        attributes = list(dict.fromkeys(attributes))
        model = {key: value for key, value in model.items() if key not in _ROLES} | {
            "attrs": attributes,
            "trigger": [each for each in attributes if each == self._ports.setpoint.attribute],
        }
        return meta | {"type": "hybrid", "models": {self._foreign.model: model}}


def _or_nothing(value: Any) -> Any:
    return "nothing" if value is None else value


class InThread:
    """Calls a simulator in this process from a thread, so that waiting for it can time out."""

    def __init__(self, simulator: Any) -> None:
        self._simulator = simulator
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Any] | None] = queue.SimpleQueue()
        # An executor would wait for a call that hangs, when Python exits.
        threading.Thread(target=self._work, name="gridloom battery model", daemon=True).start()

    async def __call__(self, request: Any) -> Any:
        self._jobs.put((future := Future[Any](), request))
        return await asyncio.wrap_future(future)

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        for future, (method, arguments, keywords) in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(getattr(self._simulator, method)(*arguments, **keywords))
                except BaseException as error:
                    future.set_exception(error)
