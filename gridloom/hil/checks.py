"""Checks of the keys of real time and remote devices against the rest of a scenario."""

from gridloom.control.spec import RollingHorizonSpec
from gridloom.core.timegrid import DAY_S, TimeGrid
from gridloom.scenario.fields import spell_duration
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.validation import Problems


def check_live(spec: ScenarioSpec, faulty: set[str], time: TimeGrid, problems: Problems) -> None:
    """`faulty` names the parts that were set aside, and have had their errors."""
    _check_remotes(spec, faulty, problems)
    if not faulty & {"time", "controller"} and (cause := _plan_step_fault(spec, time)):
        problems.add(("realtime", "plan_step"), cause)


def _check_remotes(spec: ScenarioSpec, faulty: set[str], problems: Problems) -> None:
    name_at: dict[str, str] = {}
    restrictions: tuple[str, bool, bool] | None = None
    for name, battery in spec.batteries.items():
        if battery.remote is None:
            continue
        place = ("batteries", name, "remote")
        if spec.realtime is None and "realtime" not in faulty:
            problems.add(place, "a device lives in real time; add `realtime: {speed: 1}`")
        if (other := name_at.setdefault(battery.remote.address, name)) != name:
            problems.add(place, f"{battery.remote.address} is already the device of '{other}'")
        if spec.connection.formed_by == name:
            problems.add(place, "a remote battery cannot form the simulated grid")
        for key in ("shared_inverter", "rating_kva"):
            if getattr(battery, key) is not None:
                cause = "cannot be used with `remote`, which exchanges only the active power"
                problems.add(("batteries", name, key), cause)
        restrictions = restrictions or (name, battery.grid_charging, battery.grid_export)
        if restrictions[1:] != (battery.grid_charging, battery.grid_export):
            cause = (
                f"needs the same grid_charging and grid_export as the remote '{restrictions[0]}'"
            )
            problems.add(place, cause)


def _plan_step_fault(spec: ScenarioSpec, time: TimeGrid) -> str | None:
    if spec.realtime is None or (plan_step := spec.realtime.plan_step) is None:
        return None
    controller, step_s = spec.controller, int(plan_step.total_seconds())
    if not isinstance(controller, RollingHorizonSpec):
        return None  # the others make no plans, and `run --controller` may swap one in
    if controller.extension is not None:
        return "cannot be used with an `extension`"
    if step_s % time.step_s:
        return f"{spell_duration(plan_step)} is not a whole number of steps"
    spans_s = {
        "a day": DAY_S,
        "the run": time.steps * time.step_s,
        "controller.every": controller.every.total_seconds(),
        "controller.horizon": controller.horizon.total_seconds(),
    }
    if (past := spec.time.past_grid()) is not None:
        spans_s["time.history"] = past.steps * past.step_s
    undivided = [name for name, span_s in spans_s.items() if span_s % step_s]
    return (
        f"{spell_duration(plan_step)} must divide {' and '.join(undivided)}" if undivided else None
    )
