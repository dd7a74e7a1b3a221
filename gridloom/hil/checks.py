"""Checks of the keys of real time and remote devices against the rest of a scenario."""

from collections.abc import Iterator

from gridloom.control.spec import RollingHorizonSpec
from gridloom.core.timegrid import DAY_S, TimeGrid
from gridloom.hil.modbus.register import SETPOINTS
from gridloom.hil.modbus.register_map import RegisterMap, read_register_map
from gridloom.hil.spec import RemoteSpec
from gridloom.scenario.fields import spell_duration
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.sources import Sources
from gridloom.scenario.validation import Problems

_NEEDS_REAL_TIME = "a device lives in real time; add `realtime: {speed: 1}`"


def check_live(spec: ScenarioSpec, faulty: set[str], time: TimeGrid, problems: Problems) -> None:
    """`faulty` names the parts that were set aside, and have had their errors."""
    _check_remotes(spec, faulty, problems)
    _check_meters(spec, faulty, problems)
    if not faulty & {"time", "controller"} and (cause := _plan_step_fault(spec, time)):
        problems.add(("realtime", "plan_step"), cause)


def check_register_maps(spec: ScenarioSpec, sources: Sources, problems: Problems) -> None:
    """Reading them through `sources` also keeps them with the results."""
    for name, load in spec.loads.items():
        if load.remote is not None and (file := load.remote.register_map) is not None:
            with problems.at(*(place := ("loads", name, "remote", "register_map"))):
                if not read_register_map(sources.file(file)).has("meter_w"):
                    problems.add(place, f"{file} has neither meter_w, nor import_w and export_w")
    for name, battery in spec.batteries.items():
        if (remote := battery.remote) is not None and (file := remote.register_map) is not None:
            rated_kw = (
                battery.charge_kw or battery.power_kw,
                battery.discharge_kw or battery.power_kw,
            )
            with problems.at(*(place := ("batteries", name, "remote", "register_map"))):
                for cause in map_faults(read_register_map(sources.file(file)), remote, *rated_kw):
                    problems.add(place, f"{file} {cause}")


def map_faults(
    register_map: RegisterMap, remote: RemoteSpec, charge_kw: float, discharge_kw: float
) -> Iterator[str]:
    """Why a register map cannot serve a battery with these keys and ratings."""
    reads, writes = register_map.has("battery_w"), bool(register_map.of(*SETPOINTS))
    if not (reads or writes):
        yield "has neither a battery's power nor a setpoint"
    if reads != bool(register_map.of("soc_pct")):
        yield "needs both the battery's power and soc_pct, or else neither, to read SunSpec's"
    for key, is_replaced in (("power_model", reads), ("control_model", writes)):
        if is_replaced and getattr(remote, key) is not None:
            yield f"takes the place of the `{key}`; remove that key"
    commands = writes and not remote.read_only
    if commands and remote.safe_state == "release" and not register_map.encode_release():
        yield "has no `release` values, which `safe_state: release` needs"
    powers = [("battery_w", remote.read_sign)] * reads + [
        ("setpoint_w", remote.write_sign)
    ] * commands
    for power, sign in powers:
        low_kw, high_kw = sorted(sign * p_w / 1000 for p_w in register_map.range_w(power))
        if low_kw > -charge_kw or high_kw < discharge_kw:
            yield (
                f"holds {low_kw:g} to {high_kw:g} kW as {power}, and the battery needs "
                f"{-charge_kw:g} to {discharge_kw:g}; check the type and scale"
            )


def _check_meters(spec: ScenarioSpec, faulty: set[str], problems: Problems) -> None:
    including = None
    for name, load in spec.loads.items():
        if load.remote is None:
            continue
        place = ("loads", name, "remote")
        if spec.realtime is None and "realtime" not in faulty:
            problems.add(place, _NEEDS_REAL_TIME)
        if load.remote.includes_batteries:
            if not faulty and not any(battery.remote for battery in spec.batteries.values()):
                problems.add((*place, "includes_batteries"), "no battery is `remote`")
            if (including := including or name) != name:
                cause = f"the batteries are already behind the meter of '{including}'"
                problems.add((*place, "includes_batteries"), cause)


def _check_remotes(spec: ScenarioSpec, faulty: set[str], problems: Problems) -> None:
    name_at: dict[str, str] = {}
    restrictions: tuple[str, bool, bool] | None = None
    for name, battery in spec.batteries.items():
        if battery.remote is None:
            continue
        place = ("batteries", name, "remote")
        if spec.realtime is None and "realtime" not in faulty:
            problems.add(place, _NEEDS_REAL_TIME)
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
