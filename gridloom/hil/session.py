"""A run in real time: paced by the wall clock, perhaps served, perhaps with remote batteries."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, Protocol

import numpy as np

from gridloom.control.base import Controller, Setpoints, Wrapper, wake_steps
from gridloom.control.factory import bare_controller
from gridloom.control.link import Linked
from gridloom.control.spec import RollingHorizonSpec
from gridloom.core.events import LinkFault
from gridloom.core.faults import Degraded
from gridloom.core.measurement import Measurement, Sensors
from gridloom.errors import InputError, RunError
from gridloom.hil.clock import Clock, Pacer, StopRequest, prompt_interpreter
from gridloom.hil.coarse import Coarse
from gridloom.hil.meters import learning, metered_loads, with_own_demand
from gridloom.hil.modbus.server import Server, exposure_warning
from gridloom.hil.planner import BackgroundPlanner
from gridloom.hil.plant import ServedPlant, Serving
from gridloom.hil.remote import Remotes, as_measured
from gridloom.hil.served_grid import ServedGrid, Switched
from gridloom.outputs.storage.commands import METER_BOUNDS, command_series
from gridloom.outputs.storage.plans import PlanRecord
from gridloom.outputs.storage.recording import Recording
from gridloom.scenario.loading import Scenario
from gridloom.simulators.recorder import Sink
from gridloom.simulators.wiring import Substitutes
from gridloom.simulators.world import RunMode

_GRACE = 0.1
"""The share of a step that it waits for a decision."""
_AFTER_FIRST_COMMAND = 0.35
"""With `wait`, steps begin this share of one after the client's: after its writes, and in time for
its reads."""
_LONG_WINDOW_STEPS = 10_000
_log = logging.getLogger("gridloom")


class Watcher(Protocol):
    def ready(self, session: "Session") -> None:
        """The first plan is made, and a server accepts clients."""


class Session(RunMode):
    """It stands between the plant and both its controller and its recording."""

    def __init__(
        self,
        scenario: Scenario,
        serving: Serving | None = None,
        allow_writes: bool = False,
        watcher: Watcher | None = None,
        clock: Clock | None = None,
    ) -> None:
        assert scenario.spec.realtime is not None
        self.serving, self.spec = serving, scenario.spec.realtime
        _refuse_unasked_writes(scenario, allow_writes)
        scenario = with_own_demand(scenario)
        self.clock = clock or Clock()
        self.pacer = Pacer(self.clock, scenario.site.time.step_s / self.spec.speed)
        self.remotes = Remotes(scenario, self.pacer)
        self.plant = ServedPlant(scenario, serving, self.clock.now_s) if serving else None
        self.server: Server | None = None
        self._inner = _controller(scenario)
        grace_s = None if self.spec.wait_for_plans else _GRACE * self.pacer.period_s
        site, steps = scenario.site, scenario.site.time.steps
        ratio = self._inner.ratio if isinstance(self._inner, Coarse) else 1
        wakes = {-(-step // ratio) * ratio for step in wake_steps(self._inner, site)}
        if site.has_events(LinkFault):
            self._inner = Linked(self._inner, site)
        self.planner = BackgroundPlanner(
            self._inner, wakes, self.clock, grace_s, lambda: self._recording.is_due
        )
        self._sensors = Sensors(site.events)
        controller = _EveryStep(self._inner, steps, self._decide)
        super().__init__(as_measured(scenario), controller, lockstep=True)
        if (plant := self.plant) is not None and site.curtails_or_sheds:
            self.sites = Switched(self.scenario.site, lambda _: plant.disconnected())
        self._sites = self.sites or Degraded(site)
        self.ends_on_request = serving is not None
        self._watcher = watcher
        self._first_step: int | None = None
        self._counted: dict[str, int] = {}
        self.readings: Mapping[str, Any] = {}
        """The last step's series, for a view from another thread."""
        self.steps_done = self.overruns = 0
        self.worst_lag_s = 0.0

    def open(self, stack: ExitStack, recording: Recording) -> Sink:
        self._recording, self._stack = recording, stack
        recording.saves_beside = True
        stack.callback(self.planner.finish, 2.0)
        if self.plant is not None and (serving := self.serving) is not None:
            self.server = Server(self.plant, serving.host, serving.port)
            stack.callback(self.server.close)
            if warning := exposure_warning(self.server.host, serving.read_only):
                _log.warning("Warning: %s", warning)
        self.remotes.open(stack)
        return self

    def substitutes(self) -> Substitutes:
        remote = self.remotes.substitutes() if self.remotes.links else {}
        if (plant := self.plant) is None:
            return remote

        def grid(*arguments: Any) -> ServedGrid:
            self._grid = self.remotes.grid(*arguments, curves_at=lambda _: plant.curves())
            return self._grid

        return {**remote, "grid": grid}

    def take_up(self, state: Mapping[str, Any], series: Mapping[str, np.ndarray]) -> None:
        saved = state.get("realtime")
        if saved is None or (saved["plant"] is None) != (self.plant is None):
            raise InputError(
                "the run cannot be resumed, since another command began it; "
                "use that one, or leave out --resume to start again"
            )
        self.planner.restore(self.scenario.site, saved["planner"])
        self.steps_done, self._sensors.last = state["step"], saved["readings"]
        self.remotes.meters.restore(saved.get("meters", {}))
        if self.plant is not None:
            self.plant.restore(saved["plant"])
            last = {name: values[-1] for name, values in series.items()}
            self.plant.show(self._as_served(last, self.steps_done - 1))

    def _decide(self, measured: Measurement) -> Setpoints:
        setpoints = self.planner.setpoints(measured)
        if self._first_step is None:
            self._first_step = measured.step
            self._start(measured.step)
        self.remotes.meters.measure(measured.step)
        if self._inner.has_policy:  # every step's commands have the same arrays
            setpoints = setpoints.with_policy(self.scenario.site)
        if self.plant is not None:
            self.plant.override(setpoints, measured.step)
        self._sent = {
            key: values
            for key, values in setpoints.arrays().items()
            if (self._inner.bounds_meter or key not in METER_BOUNDS)
            and (self.scenario.site.local.throttles or key != "owed_kwh")
        } | (self.plant.recorded() if self.plant else {})
        return setpoints

    def _start(self, step: int) -> None:
        self._stack.enter_context(prompt_interpreter())
        if self.plant is None or self.serving is None or not self.serving.wait:
            self.pacer.start(step)
        else:
            self._announce()
            self.clock.wait_for(self.plant.commanded.wait)
            self.pacer.start(step, _AFTER_FIRST_COMMAND)

    def _announce(self) -> None:
        if self.server is not None:
            self.server.start()
        if self._watcher is not None:
            self._watcher.ready(self)

    def add(
        self,
        steps: int,
        series: Mapping[str, np.ndarray],
        plan: PlanRecord | None,
        state: Callable[[], dict[str, Any]],
    ) -> None:
        step, own = self._recording.steps, self.remotes.series()
        readings = {name: values[0] for name, values in series.items()} | own
        if self.plant is not None and self.server is not None:
            served = self._as_served(readings | {"meter.q_kvar": self._grid.meter_kvar}, step)
            self.plant.show(served, counted=True)
            names = (unit.name for unit in self.plant.sources)
            own |= {f"{name}.commanded": name in self.plant.commands for name in names}
            own |= self._news(reversions=self.plant.reversions, refused=self.server.refused)
        lag_s = self.pacer.lag_s(step)
        self._overran = lag_s > self.pacer.period_s
        own |= {
            "realtime.lag_s": lag_s,
            "realtime.overrun": self._overran,
            "realtime.held": self.planner.holding,
        }
        self.readings, self.steps_done = readings | own, step + 1
        self.overruns += self._overran
        self.worst_lag_s = max(self.worst_lag_s, lag_s)
        if step == self._first_step and not (self.serving and self.serving.wait):
            self._announce()  # so that a client's first read finds a step

        def whole_state() -> dict[str, Any]:
            own = {
                "planner": self.planner.state(),
                "plant": self.plant and self.plant.state(),
                "readings": self._sensors.last,
                "meters": self.remotes.meters.state(step + 1),
            }
            return state() | {"realtime": own}

        self._state = whole_state
        added = {name: np.array([value]) for name, value in own.items()}
        everything = {**series, **added, **command_series(self._sent)}
        self._recording.add(steps, everything, plan, None if self.planner.busy else whole_state)

    def _as_served(self, readings: Mapping[str, Any], step: int) -> Mapping[str, Any]:
        """Through faulty sensors, and with each device's status."""
        if (events := self.scenario.site.events) is None:
            return readings
        served, site, faults = dict(readings), self._sites.at(step), events.faults_at(step)
        for name in self._sensors.series & readings.keys():
            served[name] = self._sensors.read(name, step + 1, np.array([readings[name]]))[0]
        off = {name for name, share in faults.shares if not share} | site.dead
        return served | {
            "off": off,
            "dead": site.dead,
            "former": site.connection.former,
            "outage": bool(faults.outage),
        }

    def after(self, steps_done: int) -> None:
        if self._overran and self.spec.on_overrun == "stop":
            raise RunError(
                f"a step was {self.readings['realtime.lag_s']:.3g} s late, and one lasts "
                f"{self.pacer.period_s:.3g} s; lower realtime.speed, or set "
                "realtime.on_overrun to count"
            )
        self.planner.use_the_pause()
        self.pacer.wait_until(steps_done)
        if self.clock.stopping and steps_done < self.scenario.site.time.steps:
            if not self.planner.busy:
                self._recording.save_now(self._state)
            raise StopRequest

    def _news(self, **totals: int) -> dict[str, int]:
        before, self._counted = self._counted, totals
        return {f"realtime.{key}": total - before.get(key, 0) for key, total in totals.items()}


class _EveryStep(Wrapper):
    """It is asked at every step."""

    def __init__(
        self, inner: Controller, steps: int, decide: Callable[[Measurement], Setpoints]
    ) -> None:
        super().__init__(inner)
        self._decide, self.edges = decide, np.arange(steps + 1)

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        return self._decide(measured)


def _refuse_unasked_writes(scenario: Scenario, allowed: bool) -> None:
    faults = [
        f"the battery '{name}' is a device at {battery.remote.address}, and this run would command "
        "it; allow that with --allow-writes, or set its `remote.read_only`"
        for name, battery in scenario.spec.batteries.items()
        if battery.remote is not None and not battery.remote.read_only
    ]
    if faults and not allowed:
        raise InputError(*faults)


def _controller(scenario: Scenario) -> Controller:
    spec, realtime, time = scenario.spec.controller, scenario.spec.realtime, scenario.site.time
    if isinstance(spec, RollingHorizonSpec) and realtime is not None:
        if realtime.plan_step is not None:
            return Coarse(scenario, realtime.plan_step)
        window_steps = min(int(spec.horizon.total_seconds()) // time.step_s, time.steps)
        if window_steps > _LONG_WINDOW_STEPS:
            _log.warning(
                "Warning: a plan of %s steps is slow. Set realtime.plan_step, such as 15min.",
                f"{window_steps:,}",
            )
    return learning(bare_controller(scenario), metered_loads(scenario))
