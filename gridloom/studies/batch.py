"""Independent tasks, each of which is kept in a file as it finishes, and is then not repeated."""

import hashlib
import json
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gridloom.errors import InputError
from gridloom.outputs.storage.folder import replacing
from gridloom.runner import Progress
from gridloom.studies.cluster import Failure, Result, Shared, Task, attempt, cores, spread
from gridloom.version import VERSION

OnShareDone = Callable[[float], None]
"""Is told the share of a task that is done."""

MAYBE_STALE = (
    "Earlier runs were reused. If a file that your own class opens has changed since, use --again."
)


def digest(*identity: Any) -> str:
    """For a file's name. It must have all that the result rests on, so that none is ever stale."""
    return hashlib.sha256(json.dumps([VERSION, *identity], default=str).encode()).hexdigest()[:16]


@dataclass
class Batch:
    again: bool
    workers: int | None
    scheduler: str | None
    reused: int = 0

    def __post_init__(self) -> None:
        if self.workers is not None and (self.workers < 1 or self.scheduler is not None):
            raise InputError(
                "the number of workers must be 1 or more, and is for a local cluster only"
            )

    def finish(
        self,
        perform: Callable[[Task, Shared, OnShareDone], bytes],
        tasks: Mapping[Path, Task],
        shared: Shared,
        read: Callable[[Path], Result],
        progress: Progress | None,
    ) -> dict[Path, Result | Failure]:
        """`perform` gives the content of a task's file, and `read` its result from that file."""
        results: dict[Path, Result | Failure] = {}
        for path in () if self.again else tasks:
            with suppress(InputError, OSError, KeyError):  # a damaged file only costs its run
                results[path] = read(path)
        self.reused += len(results)
        missing = [path for path in tasks if path not in results]

        def report(share: float) -> None:
            if progress is not None:
                progress(round(100 * (len(results) + share)), 100 * len(tasks))

        waiting = [tasks[path] for path in missing]
        with closing(self._outcomes(perform, waiting, shared, report)) as outcomes:
            for position, outcome in outcomes:
                path = missing[position]
                if isinstance(outcome, Failure):
                    results[path] = outcome
                else:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with replacing(path) as scratch:
                        scratch.write_bytes(outcome)
                    results[path] = read(path)
                report(0.0)
        return results

    def _outcomes(
        self, perform: Callable[..., bytes], tasks: Sequence[Any], shared: Any, report: OnShareDone
    ) -> Generator[tuple[int, bytes | Failure], None, None]:
        workers = min(self.workers or cores(), len(tasks))
        if tasks and (workers > 1 or self.scheduler is not None):
            unwatched = partial(perform, report=_unheard)
            yield from spread(unwatched, tasks, shared, workers, self.scheduler)
        else:
            for position, task in enumerate(tasks):
                yield position, attempt(perform, task, shared, report)


def _unheard(_: float) -> None:
    """A worker cannot report to the caller."""
