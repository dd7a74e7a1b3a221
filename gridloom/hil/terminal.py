"""What the terminal shows of a run in real time."""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from gridloom.hil.session import Session
from gridloom.hil.spec import endpoint

_SLOW_STEP_S = 10.0


class LiveView:
    def __init__(self, stack: ExitStack, out: TextIO) -> None:
        self._stack, self._out = stack, out

    def ready(self, session: Session) -> None:
        if lines := _announcement(session):
            print(*lines, sep="\n", file=self._out, flush=True)
        if session.serving and (period_s := session.pacer.period_s) > _SLOW_STEP_S:
            logging.getLogger("gridloom").warning(
                "Warning: readings change, and commands act, once a step: every %g s. "
                "Shorten time.step, or raise --speed.",
                period_s,
            )
        console = Console(stderr=True, highlight=False)
        if console.is_terminal:
            rows = max(console.height - 8, 3)
            view = Live(
                console=console,
                get_renderable=lambda: frame(session, rows),
                refresh_per_second=2,
                transient=True,
            )
            self._stack.enter_context(view)


@contextmanager
def live_view(out: TextIO | None = None) -> Iterator[LiveView]:
    """`out` is told where a server listens."""
    with ExitStack() as stack:
        yield LiveView(stack, out or sys.stderr)


def _announcement(session: Session) -> list[str]:
    if session.server is None or session.plant is None or (serving := session.serving) is None:
        return []
    where = endpoint(session.server.host, session.server.port)
    return [
        f"Listening on {where} (SunSpec Modbus TCP{', read-only' * serving.read_only})",
        *(f"  unit {unit.number:<3} {unit.kind:<8} {unit.name}" for unit in session.plant.units),
        "The clock starts with a client's first command. " * serving.wait + "Ctrl-C ends the run.",
    ]


def frame(session: Session, max_rows: int) -> Group:
    site, readings, done = session.scenario.site, session.readings, session.steps_done
    title = Text.assemble(
        (session.scenario.name, "bold"),
        f"  {site.time.label(done)[:19]}  {session.spec.speed:,g}×",
        f"  step {done:,} of {site.time.steps:,}",
    )
    if not readings:
        return Group(title, Text("Waiting for a client's first command"))
    pace = Text(
        f"Lag {1000 * readings['realtime.lag_s']:,.1f} ms, worst {1000 * session.worst_lag_s:,.1f}"
    )
    pace.append(f"  overruns {session.overruns:,}", "red" if session.overruns else "")
    if (server := session.server) is not None:
        pace.append(f"  clients {server.clients}  requests {server.requests:,}")
        pace.append(f"  refused {server.refused:,}", "yellow" if server.refused else "")
    if readings["realtime.held"]:
        pace.append("  planning: setpoints hold", "yellow")

    table = Table("Device", box=None, pad_edge=False)
    table.add_column("kW", justify="right", min_width=9)
    table.add_column("Charge", justify="right")
    table.add_column("")
    devices = *site.batteries, *site.renewables, *site.generators, *site.loads, *site.flexible
    names = ["meter", *(device.name for device in devices)]
    for name in names[:max_rows]:
        drawn_kw = readings.get(f"{name}.demand_kw", 0.0) - readings.get(f"{name}.unserved_kw", 0.0)
        p_kw = readings.get(f"{name}.p_kw", 0.0) - drawn_kw
        soc = readings.get(f"{name}.soc", math.nan)
        charge = "" if math.isnan(soc) else f"{100 * soc:.1f} %"
        table.add_row(Text(name), f"{p_kw:z,.1f}", charge, _state(session, name))
    if len(names) > max_rows:
        table.add_row(f"and {len(names) - max_rows} more")
    return Group(title, ProgressBar(site.time.steps, done, width=60), Text(), pace, table)


def _state(session: Session, name: str) -> Text:
    if session.readings.get(f"{name}.off_setpoint"):
        return Text("remote, off its setpoint", "yellow")
    if (stale := session.readings.get(f"{name}.stale")) is not None:
        return Text("remote, stale", "red") if stale else Text("remote", "green")
    return Text("commanded by a client" * bool(session.readings.get(f"{name}.commanded")), "cyan")
