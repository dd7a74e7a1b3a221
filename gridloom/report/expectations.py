"""The page of a run's expectations."""

from gridloom.core.expectations import FIRM_UNSERVED
from gridloom.outputs.expectations import expectation_table
from gridloom.report import page
from gridloom.report.operation import MAX_LINES
from gridloom.report.page import Block, Table
from gridloom.report.stored import StoredRun
from gridloom.report.timeline import Line, Panel, Timeline

_UNITS = {"kw": "kW", "kwh": "kWh", "kvar": "kvar", "pu": "pu", "pct": "%"}


def expectation_blocks(run: StoredRun) -> list[Block]:
    if "expectations" not in run.summary:
        return []
    note = "The worst value is the one nearest to a limit or furthest beyond it, outside any grace."
    table = Table("", *expectation_table(run.summary), note, text_columns=3)
    missed = [each for each in run.summary["expectations"] if each["first_missed"]][:MAX_LINES]
    marks = {f"First miss of {each['name']}": each["first_missed_step"] for each in missed}
    panels = [_panel(run, each["name"]) for each in missed]
    return [table, Timeline(run.time, panels, marks)] if missed else [table]


def _panel(run: StoredRun, name: str) -> Panel:
    keys = run.scenario["expectations"][name]
    if (series := keys["series"]) == FIRM_UNSERVED:
        loads = run.scenario["loads"].items()
        firm = [load for load, each in loads if "shed_cost_per_kwh" not in each]
        values = run.total(["grid", *firm], "unserved_kw")
    else:
        values = run.column(series)
    line = Line(series, values, page.RED, at_end=series.endswith((".soc", ".soh")))
    limits = [keys[key] for key in ("min", "max") if key in keys]
    return Panel(name, _UNITS.get(series.rpartition("_")[2], ""), [line], limits)
