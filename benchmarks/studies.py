"""Control under forecast errors, sweeps, and what crash safety costs."""

import shutil
import time
from pathlib import Path

import pandas as pd
from harness import Row, measure, median_pair

import gridloom

SWEEP_RUNS = 8
OTHER_PROFILES = {
    "grid.load_scale": ("mv_semiurb_pload", 0.8),
    "loads.offices.demand_kw": ("G1-B_pload", 300),
    "loads.factory.demand_kw": ("G3-H_pload", 250),
    "loads.shops.demand_kw": ("G4-B_pload", 140),
    "loads.farm.demand_kw": ("L1-A_pload", 50),
}


def other_year(scratch: Path) -> dict[str, object]:
    """The same plant and tariff with Sand Point's weather and five other SimBench profiles."""
    import simbench

    folder = Path(simbench.__file__).parent / "networks" / "1-complete_data-mixed-all-0-sw"
    source = pd.read_csv(folder / "LoadProfile.csv", sep=";")
    source.index = pd.to_datetime(source["time"], format="%d.%m.%Y %H:%M")
    loads = source[[column for column, _ in OTHER_PROFILES.values()]]
    loads = loads[~loads.index.duplicated()].asfreq("15min", method="ffill")
    (loads / loads.max()).to_csv(path := scratch / "other.csv", float_format="%.4f")
    return {
        "time": {"start": "2022-01-01", "end": "2023-01-01", "timezone": "America/Anchorage"},
        "weather.file": "pvlib:703165TY.csv",
    } | {
        key: {"file": str(path), "column": column, "scale": scale, "replay": True}
        for key, (column, scale) in OTHER_PROFILES.items()
    }


def control(scratch: Path) -> list[Row]:
    others = [
        {"forecast": "perfect", "name": "perfect"},
        {"forecast": "fitted", "hedge": False, "name": "unhedged"},
    ]
    rows = []
    for label, overrides in (("`feeder-year`", {}), ("the other year", other_year(scratch))):
        summary = gridloom.compare(
            "feeder-year", scratch / "compare", overrides, controllers=others
        ).summary
        rows += [
            Row(
                f"{label} under `{name}`",
                f"{run['total_cost']:,.0f}, {run['violation_steps']:,} violations",
                f"the bound: {summary['bound']:,.0f}",
                f"{summary['scores'][name]['share']:.1%} of the saving",
            )
            for name, run in summary["runs"].items()
        ]
    return rows


def sweep(scratch: Path) -> list[Row]:
    def sweep_s(workers: int) -> float:
        shutil.rmtree(folder := scratch / "sweep", ignore_errors=True)
        vary = {"batteries.bess6.capacity_kwh": [1000 + 100 * run for run in range(SWEEP_RUNS)]}
        started = time.perf_counter()
        study = gridloom.sweep("feeder-year", folder, vary=vary, workers=workers)
        if study.table["error"].notna().any():
            raise SystemExit(study.summary["warnings"][0])
        return time.perf_counter() - started

    two_s, one_s = sweep_s(2), sweep_s(1)
    work = f"A sweep of {SWEEP_RUNS} years, on two workers"
    return [
        Row(work, f"{two_s:.0f} s", f"one worker: {one_s:.0f} s", f"{one_s / two_s:.2f}× faster")
    ]


def safety(scratch: Path) -> list[Row]:
    safe, plain = median_pair(
        lambda: measure("timed_run.py", "feeder-year", scratch / "run", "{}"),
        lambda: measure("timed_run.py", "feeder-year", scratch / "run", "{}", "unsaved"),
        by=("run_s", "run_s"),
    )
    return [
        Row(
            "`feeder-year` with its checkpoints",
            f"{safe['run_s']:.1f} s, of which saving {safe['saving_s']:.2f} s",
            f"without: {plain['run_s']:.1f} s",
            f"{safe['run_s'] / plain['run_s']:.2f}×",
        )
    ]
