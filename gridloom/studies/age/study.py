"""Ages a new cell on a measured trace, with no microgrid."""

import math
import os
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from gridloom.core.arrays import Ints
from gridloom.core.timegrid import HOUR_S, TimeGrid, local_index
from gridloom.devices.battery.ageing import model, rainflow
from gridloom.devices.battery.ageing.builder import build_law
from gridloom.devices.battery.ageing.cells import plates
from gridloom.devices.battery.ageing.laws import AgeingLaw
from gridloom.devices.battery.ageing.spec import law_keys
from gridloom.errors import InputError
from gridloom.inputs.files import from_bytes
from gridloom.outputs.text.warnings import fill_warnings
from gridloom.outputs.text.wording import (
    LONGEST_TESTED_LIFE_Y,
    beyond_tests_warning,
    percent,
    untested_warnings,
)
from gridloom.runner import output_folder
from gridloom.scenario.sources import Sources
from gridloom.scenario.validation import checked_options
from gridloom.studies.age.trace import Trace, TraceSpec, read_trace
from gridloom.studies.outcome import Study, save_outcome, working_in

_SAMPLES = 100
_MOST_FROST = 0.05  # of the charging


def age(
    trace: str | os.PathLike[str] | pd.Series | pd.DataFrame,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    law: str | Mapping[str, Any] | None = None,
    column: str | None = None,
    unit: str | None = None,
    temperature_c: float | None = None,
    temperature_column: str | None = None,
    capacity_kwh: float | None = None,
    capacity_ah: float | None = None,
    soc_initial: float | None = None,
    efficiency: float | None = None,
    charge_positive: bool = False,
    fill: str | None = None,
) -> Study:
    """Age a new cell on a measured trace of charge, power or current, with no microgrid.

    Parameters
    ----------
    trace : str, path, pandas.Series or pandas.DataFrame
        A table file, or data with a `DatetimeIndex`.
    output : str or path, optional
        The output folder. Default: `outputs/<file's name>-age`.
    overrides : mapping, optional
        Keys that take precedence over the keywords, such as `{"end_of_life_soh": 0.7}`.
    law : str or mapping, optional
        A built-in cell (default: `lfp`), `throughput`, a Python or YAML file, or a law's keys.
    column : str, optional
        The column of charge, power or current. Default: the only likely one.
    unit : str, optional
        `%` or `fraction` for a charge, the unit of the power, or `A`, `mA`, `Ah` or `mAh`.
    temperature_c : float, optional
        The cell's temperature, in °C. Default: 25.
    temperature_column : str, optional
        A column of the cell's temperature, in place of `temperature_c`.
    capacity_kwh : float, optional
        The battery's capacity, in kWh. With it, the column is read as power.
    capacity_ah : float, optional
        The cell's capacity, in Ah. With it, the column is read as current or ampere-hours.
    soc_initial : float, optional
        With a capacity: the initial state of charge, from 0 to 1, which for a counter of
        ampere-hours is that at its zero. Default: 0.5.
    efficiency : float, optional
        For power: the efficiency in each direction, up to 1. Default: 0.95.
    charge_positive : bool, default False
        For power or current: whether charging is positive, in place of discharging.
    fill : str, optional
        How gaps are closed: `linear`, or for power also `zero`. By default a gap is an error.

    Returns
    -------
    Study
        Its `table` has the state of health over time, as a fraction of the new capacity.

    Raises
    ------
    InputError
        If the trace cannot be read, or an option does not suit it.
    RunError
        If the result cannot be written.

    Examples
    --------
    >>> import gridloom
    >>> import pandas as pd
    >>> times = pd.date_range("2024-01-01", periods=5, freq="6h")
    >>> study = gridloom.age(pd.Series([0.25, 0.75, 0.25, 0.75, 0.25], times), law="nmc")
    >>> study.summary["full_cycles"]
    1.0
    """
    given = {
        "law": law,
        "column": column,
        "unit": unit,
        "temperature_c": temperature_c,
        "temperature_column": temperature_column,
        "capacity_kwh": capacity_kwh,
        "capacity_ah": capacity_ah,
        "soc_initial": soc_initial,
        "efficiency": efficiency,
        "charge_positive": charge_positive,
        "fill": fill,
        **(overrides or {}),
    }
    options = {key: value for key, value in given.items() if value is not None}
    is_data = isinstance(trace, pd.Series | pd.DataFrame)
    name = "trace" if is_data else os.fspath(trace)
    if isinstance(trace, pd.Series | pd.DataFrame):
        zone = str(getattr(trace.index, "tz", None))  # its text form keeps only the offsets
        options = {"timezone": zone} | options if zone in available_timezones() else options
    if isinstance(law := options.get("law"), str) and law.lower().endswith(
        (".py", ".yaml", ".yml")
    ):
        options["law"] = {"file": law}
    spec = checked_options(TraceSpec, options | {"file": name})
    sources = Sources(Path.cwd(), TimeGrid(0, 1, 1, "UTC"), "")
    cell = build_law(spec.law, spec.end_of_life_soh, sources)
    if cell is None:
        raise InputError("law: `none` ages nothing")
    read = read_trace(from_bytes(_as_csv(trace), name) if is_data else sources.file(name), spec)
    keys = law_keys(spec.law)
    aged = _aged(cell, read, spec)
    aged["warnings"] += sources.assumptions
    content = {"scenario": Path(name).stem, "law": keys.file or keys.type} | aged
    folder = output_folder(output, content["scenario"], "age")
    with working_in(folder):
        return save_outcome(folder / "ageing.json", content)


def _as_csv(data: pd.Series | pd.DataFrame) -> bytes:
    if not isinstance(data.index, pd.DatetimeIndex):
        raise InputError("the trace needs a DatetimeIndex")
    frame = data.to_frame(data.name or "value") if isinstance(data, pd.Series) else data
    return str(frame.to_csv(index_label="time")).encode()


def _spelt(instants_s: Ints, timezone: str) -> list[str]:
    times = local_index(instants_s, timezone)
    if instants_s.dtype.kind != "f":
        return list(times.astype(str))
    return [time.isoformat(" ", "milliseconds") for time in times]


def _aged(law: AgeingLaw, trace: Trace, spec: TraceSpec) -> dict[str, Any]:
    soc, cell_c, step_h = trace.soc[None], trace.cell_c[None], np.diff(trace.edges_s) / HOUR_S
    edges = np.unique(np.linspace(0, len(step_h), _SAMPLES + 1).astype(int))
    if getattr(law, "averages_days", False):  # so pieces must not cut days
        days = np.append(model.day_starts(step_h), len(step_h))
        edges = np.unique(days[np.searchsorted(days, edges)])
    damage, samples = model.Damage.none(), [(1.0, 0.0, 0.0)]
    for first, stop in pairwise(edges):
        piece = soc[:, first : stop + 1], step_h[first:stop], cell_c[:, first:stop]
        damage = model.age(law, damage, *piece)
        samples.append((damage.soh[0], damage.calendar[0, 0], damage.resistance_growth[0]))
    times = _spelt(trace.edges_s[edges], trace.timezone)
    fades = float(damage.calendar[0, 0]), float(damage.cycles[0, 0])
    duty = model.Duty(soc, step_h, cell_c)
    life_years = (
        float(step_h.sum()) / 8760 * model.lives(law, *fades, 1 - spec.end_of_life_soh, duty)
    )
    frozen = _charged_in_frost(law, trace)
    untested_h = model.hours_outside(law.tested, soc, step_h, cell_c)
    soh, calendar_fade, growth = np.transpose(samples).tolist()
    kind = "ampere-hours" if spec.capacity_ah else "power" if spec.capacity_kwh else "charge"
    return {
        "description": f"'{trace.column}' as {kind}, from "
        f"{soc.min():.0%} to {soc.max():.0%} of the capacity.".replace("% ", " % ")
        + _smoothing(trace),
        "resolution": trace.resolution,
        "noise": trace.noise,
        "start": times[0],
        "end": times[-1],
        "timezone": trace.timezone,
        "soh": soh[-1],
        "calendar_fade": fades[0],
        "cycle_fade": fades[1],
        "resistance_growth": growth[-1],
        "full_cycles": float(np.abs(np.diff(soc)).sum() / 2),
        "end_of_life_soh": spec.end_of_life_soh,
        "years_to_end_of_life": life_years
        if math.isfinite(life_years) and frozen <= _MOST_FROST
        else None,
        "mean_temperature_c": float(np.average(trace.cell_c, weights=step_h)),
        "untested_h": untested_h,
        "cycles_by_depth": rainflow.cycles_by_depth(trace.soc).tolist(),
        "health": {
            "time": times,
            "soh": soh,
            "calendar_fade": calendar_fade,
            "resistance_growth": growth,
        },
        "fills": trace.fills,
        "warnings": [
            f"The cell is taken to be at 25 °C. To use '{name}', give it as the temperature column."
            for name in trace.unused_temperatures[:1]
        ]
        + trace.assumptions
        + fill_warnings(trace.fills)
        + untested_warnings("The cell", untested_h)
        + [
            f"{percent(frozen, 0)} of the charging is below 0 °C, where lithium plates. This law "
            "knows nothing of that, so the fade is too low, and no life is given."
        ]
        * (frozen > _MOST_FROST)
        + [beyond_tests_warning("The cell")]
        * (life_years > LONGEST_TESTED_LIFE_Y and frozen <= _MOST_FROST),
    }


def _charged_in_frost(law: AgeingLaw, trace: Trace) -> float:
    """The share of the charging that is in frost, if the law states that it has no such data."""
    if not plates(law) or law.tested.temperature_c[0] < 0:
        return 0.0
    charged = np.maximum(np.diff(trace.soc), 0.0)
    return float(charged[trace.cell_c < 0].sum() / (charged.sum() or 1.0))


def _smoothing(trace: Trace) -> str:
    found = {"steps": trace.resolution, "noise": trace.noise}
    faults = [f"{name} of {100 * size:.2g} %" for name, size in found.items() if size]
    return f" Smoothed for its {' and '.join(faults)}." if faults else ""
