"""Spreads independent tasks over a Dask cluster."""

import logging
import os
import signal
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from gridloom.errors import GridloomError, InputError, RunError
from gridloom.extras import require
from gridloom.version import VERSION

Task = TypeVar("Task")
Shared = TypeVar("Shared")
Result = TypeVar("Result")

_PATIENCE_S = 60
_CONNECT_S = 10


@dataclass(frozen=True)
class Failure:
    message: str


def spread(
    function: Callable[[Task, Shared], Result],
    tasks: Sequence[Task],
    shared: Shared,
    workers: int,
    scheduler: str | None,
) -> Iterator[tuple[int, Result | Failure]]:
    """Yield each task's position with `function(task, shared)`, as tasks finish.

    Without a `scheduler`, `workers` processes start on loopback. `shared` goes to each worker
    once. A task whose worker dies is tried again, up to four times in all.
    """
    distributed = require("distributed", "sweep", "Running in parallel, unlike --workers 1,")
    with _client(distributed, workers, scheduler) as client:
        parcel = f"gridloom-{uuid.uuid4().hex}"
        # Unlike scattered data, a plugin also reaches a worker that joins or restarts later.
        plugin = type("Parcel", (distributed.WorkerPlugin,), {"shared": shared})
        client.register_plugin(plugin(), name=parcel)
        waiting = iter(enumerate(tasks))
        running: dict[Any, int] = {}
        try:
            while True:
                # One task a thread: Dask blames a worker's death on all that were sent to it.
                threads = max(sum(client.nthreads().values()), 1)
                for position, task in islice(waiting, max(threads - len(running), 0)):
                    arguments = function, _Opaque(task), parcel, VERSION
                    running[client.submit(_on_worker, *arguments, pure=False)] = position
                if not running:
                    return
                for future in _next_finished(distributed, client, list(running)):
                    yield running.pop(future), _outcome(distributed, future)
        finally:
            if scheduler is not None and client.status == "running":
                client.unregister_worker_plugin(parcel)


class _Opaque:
    """Keeps Dask from reading a tuple or a text as one of its own tasks or keys."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _on_worker(
    function: Callable[[Any, Any], Any], task: _Opaque, parcel: str, version: str
) -> Any:
    from distributed import get_worker

    if version != VERSION:
        return Failure(f"the worker has Gridloom {VERSION}, not {version}")
    return attempt(function, task.value, get_worker().plugins[parcel].shared)


def attempt(function: Callable[..., Result], *arguments: Any) -> Result | Failure:
    try:
        return function(*arguments)
    except Exception as error:
        return Failure(str(error) if isinstance(error, GridloomError) else repr(error))


def _next_finished(distributed: Any, client: Any, futures: list[Any]) -> Any:
    while True:
        try:
            with client.as_current():
                return distributed.wait(futures, timeout=5, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            _await_workers(client)


def _await_workers(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE_S)
    except TimeoutError:
        raise RunError(f"the scheduler has had no worker for {_PATIENCE_S} s") from None


def _outcome(distributed: Any, future: Any) -> Any:
    try:
        return future.result()
    except distributed.KilledWorker:
        return Failure("its worker died each time that it was tried; is there enough memory?")
    except Exception as error:
        return Failure(repr(error))


@contextmanager
def _client(distributed: Any, workers: int, scheduler: str | None) -> Iterator[Any]:
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        stack.enter_context(client)
        if scheduler is None:  # Ctrl-C reaches the whole process group, and we close it ourselves
            client.run(_ignore_interrupts)
        try:
            yield client
        except OSError as error:
            raise RunError(f"the connection to the Dask scheduler was lost: {error}") from None


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1
