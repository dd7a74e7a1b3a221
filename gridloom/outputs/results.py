"""Reads `results.h5` into pandas."""

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from gridloom.core.timegrid import HOUR_S, local_index
from gridloom.errors import InputError, suggest
from gridloom.outputs.storage import commands, layout
from gridloom.outputs.storage.journal import Journal
from gridloom.outputs.storage.writer import ResultsWriter, batched

_HELD_IN_MEMORY_BYTES = 32_000_000


class Results:
    """The results of one run, as `run`, `replay` and `open_results` return them.

    Tables are pandas DataFrames, which are read from the file when they are first used. Their
    times are in the scenario's time zone.

    Examples
    --------
    >>> import gridloom
    >>> results = gridloom.run("quickstart", overrides={"time.days": 1})
    >>> results.series[["meter.p_kw", "bess.soc"]].shape
    (96, 2)
    """

    def __init__(self, path: Path) -> None:
        self.path: Path = path.absolute()
        """The results file."""
        self.folder: Path = self.path.parent
        """The output folder."""
        if path.name == layout.CHECKPOINT_FILE:
            self._content: bytes | None = _assembled(Journal(path.parent))
        else:
            self._identity = self._identify()
            # A small file is held whole, so that it outlives the next run in the same folder.
            small = self._identity[0] <= _HELD_IN_MEMORY_BYTES
            self._content = path.read_bytes() if small else None
        with self._open() as file:
            if file.attrs.get("format") != layout.FORMAT:
                raise InputError(f"{path} is not a Gridloom result")
            layout.refuse_newer(path, file.attrs["format_version"], layout.FORMAT_VERSION)
            self.summary: dict[str, Any] = json.loads(file["summary"][()])
            """The run's totals, such as `total_cost`, `peak_import_kw` and `unserved_kwh`.

            Money is in `currency`. `months` has each month's bill.
            """
            self._timezone = str(file.attrs["timezone"])

    def __repr__(self) -> str:
        state = "" if self.summary["finished"] else ", unfinished"
        return f"<Results of {self.summary['scenario']!r}: {self.summary['steps']} steps{state}>"

    def _repr_html_(self) -> str:
        from gridloom.outputs.text.notebook import run_html

        return run_html(self.summary)

    @cached_property
    def scenario(self) -> dict[str, Any]:
        """The scenario that ran, with overrides and defaults filled in."""
        with self._open() as file:
            return dict(json.loads(file["scenario"][()]))

    @cached_property
    def series(self) -> pd.DataFrame:
        """One row for each step, indexed by its start, and a column for each series.

        Columns are named `<name>.<quantity>`, and the quantity carries its unit, as in `bess.p_kw`.
        Powers are means over the step. A battery's discharge and the meter's import are positive.
        """
        with self._open() as file:
            index = self._index(file)
            return _frame(file["series"], slice(len(index)), index)

    @property
    def bus_vm_pu(self) -> pd.DataFrame:
        """The voltage magnitude in pu, by step and bus. It has no columns without a network."""
        return self._grid_array("grid.vm_pu")

    @property
    def branch_loading_pct(self) -> pd.DataFrame:
        """The loading in percent of the rating, by step and line or transformer."""
        return self._grid_array("grid.loading_pct")

    def modules(self, battery: str, quantity: str) -> pd.DataFrame:
        """One quantity of each module of a battery.

        Parameters
        ----------
        battery : str
            The name of a battery with several `modules`.
        quantity : str
            `p_kw`, `temperature_c`, or one of the fractions `soc` and `soh`.

        Returns
        -------
        pandas.DataFrame
            One row for each step, and a column for each module, numbered from 1.

        Raises
        ------
        InputError
            If the results have no such battery or quantity.

        Examples
        --------
        >>> import gridloom
        >>> changes = {"time.days": 1, "batteries.bess.modules": 4}
        >>> gridloom.run("quickstart", overrides=changes).modules("bess", "soc").shape
        (96, 4)
        """
        with self._open() as file:
            stored = {
                layout.series_name(key): each for key, each in file.get("modules", {}).items()
            }
            if (name := f"{battery}.module_{quantity}") not in stored:
                hint = suggest(name, stored) if stored else "no battery has several `modules`"
                raise InputError(f"there is no {name}; {hint}")
            index = self._index(file)
            values = stored[name][: len(index)]
        return pd.DataFrame(values, index, pd.RangeIndex(1, values.shape[1] + 1, name="module"))

    @cached_property
    def plans(self) -> pd.DataFrame:
        """One row for each plan of the optimiser, indexed by the time at which it was made.

        The columns are `status`, `message`, `steps`, `objective`, `gap`, `solve_s`, `rounds`,
        `limits_broken` and `reserve_short`. It is empty under a controller that makes no plans.
        """
        numbers = [
            "steps",
            "objective",
            "gap",
            "solve_s",
            "rounds",
            "limits_broken",
            "reserve_short",
        ]
        texts = ["status", "message"]
        with self._open() as file:
            group = file["plans"]
            if "reserve_short" not in group:
                return pd.DataFrame(columns=texts + numbers, index=self._index(file)[:0])
            table = {name: group[name][:].astype(str) for name in texts}
            table |= {name: group[name][:] for name in numbers}
            return pd.DataFrame(table, index=self._times(file, group["start_step"][:]))

    def plan(self, number: int) -> pd.DataFrame:
        """The forecast and the planned values of one plan, over its whole horizon.

        Parameters
        ----------
        number : int
            The position of a row in `plans`. Negative numbers count from the end.

        Returns
        -------
        pandas.DataFrame
            One row for each step of the horizon, with columns named as in `series`.

        Raises
        ------
        IndexError
            If the run made no such plan.

        Examples
        --------
        >>> import gridloom
        >>> results = gridloom.run("quickstart", overrides={"time.days": 2})
        >>> len(results.plan(0)["bess.p_kw"])
        192
        """
        if not -len(self.plans) <= number < len(self.plans):
            raise IndexError(f"there is no plan {number}: the run made {len(self.plans)}")
        with self._open() as file:
            group = file["plans"]
            start, steps, row = (
                group[name][number] for name in ("start_step", "steps", "first_row")
            )
            index = self._times(file, np.arange(start, start + steps))
            return _frame(group["series"], slice(row, row + steps), index)

    @cached_property
    def forecast_errors(self) -> pd.DataFrame:
        """The forecast minus the truth, with one row for each `series` and `lead_h`.

        `lead_h` counts the hours from the forecast to the step's start. `count` is the number of
        forecasts, and `bias`, `mae` and `rmse` are in the unit of the series.
        """
        scores = ["count", "bias", "mae", "rmse"]
        with self._open() as file:
            step_h = file.attrs["step_s"] / HOUR_S
            tables = [
                pd.DataFrame(
                    {
                        "series": layout.series_name(key),
                        "lead_h": np.arange(len(group["count"])) * step_h,
                    }
                    | {name: group[name][:] for name in scores}
                )
                for key, group in file.get("forecast_errors", {}).items()
            ]
        if not tables:
            return pd.DataFrame(columns=["series", "lead_h", *scores])
        return pd.concat(tables, ignore_index=True)

    def stored_inputs(self) -> tuple[dict[str, bytes], dict[str, str]]:
        """The input files that it holds, and the hashes of all. It is not public."""
        with self._open() as file:
            files = {str(each.attrs["name"]): each[:].tobytes() for each in file["inputs"].values()}
            return files, json.loads(file["input_hashes"][()])

    def stored_commands(self) -> dict[str, np.ndarray]:
        """The setpoints of each step of a run in real time. It is not public."""
        with self._open() as file:
            return {key: values[:] for key, values in file.get(commands.GROUP, {}).items()}

    def _grid_array(self, name: str) -> pd.DataFrame:
        with self._open() as file:
            index, key = self._index(file), name.replace(".", "/")
            if key not in file:
                return pd.DataFrame(index=index)
            columns = file["grid"][layout.GRID_ARRAYS[name]].asstr()[:]
            return pd.DataFrame(file[key][: len(index)], index=index, columns=columns)

    def _index(self, file: h5py.File) -> pd.DatetimeIndex:
        return local_index(file["time"][: self.summary["steps"]], self._timezone)

    def _times(self, file: h5py.File, steps: np.ndarray) -> pd.DatetimeIndex:
        return local_index(file["time"][0] + steps * file.attrs["step_s"], self._timezone)

    def _identify(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def _open(self) -> Iterator[h5py.File]:
        try:
            if self._content is not None:
                file = h5py.File(io.BytesIO(self._content), "r")
            elif self._identify() == self._identity:
                file = h5py.File(self.path, "r", locking=False)
            else:
                raise InputError(f"{self.path} has changed since it was opened; open it again")
            with file:
                yield file
        except (OSError, KeyError, json.JSONDecodeError) as error:
            raise InputError(f"{self.path} is not a readable result: {error}") from None


def _assembled(journal: Journal) -> bytes:
    """The results of a run that is under way, or was killed."""
    checkpoint, content = journal.checkpoint(), io.BytesIO()
    try:
        with ResultsWriter(content, journal.head_path.read_bytes()) as writer:
            for part in batched(journal.parts(checkpoint.parts)):
                writer.append(part)
            writer.finish(checkpoint.summary, checkpoint.forecast_errors)
    except OSError as error:
        raise InputError(f"{journal.head_path} is damaged or missing: {error}") from None
    return content.getvalue()


def _frame(group: h5py.Group, rows: slice, index: pd.DatetimeIndex) -> pd.DataFrame:
    columns = {layout.series_name(key): dataset[rows] for key, dataset in group.items()}
    return pd.DataFrame(columns, index=index)


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open the results of an earlier run, or of one that is still under way.

    Parameters
    ----------
    path : path
        An output folder, or a results file in it. In a folder, a finished result comes before an
        unfinished one.

    Returns
    -------
    Results
        `summary["finished"]` says whether the run reached its end.

    Raises
    ------
    InputError
        If there is no result, if it is damaged, or if a newer Gridloom wrote it.

    Examples
    --------
    >>> import gridloom
    >>> _ = gridloom.run("quickstart", "outputs/first", {"time.days": 1})
    >>> gridloom.open_results("outputs/first").summary["finished"]
    True
    """
    for candidate in (*(Path(path, name) for name in layout.RUN_FILES), Path(path)):
        if candidate.is_file():
            return Results(candidate)
    raise InputError(f"there is no {layout.FINISHED_FILE} in {Path(path)}")
