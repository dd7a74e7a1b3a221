"""The survey of a device and, if it is allowed, its commissioning test."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gridloom.errors import InputError, RunError
from gridloom.hil.checks import map_faults
from gridloom.hil.clock import Clock
from gridloom.hil.modbus.client import BatteryClient
from gridloom.hil.modbus.connection import LinkError, UnfitError
from gridloom.hil.modbus.register import SETPOINTS
from gridloom.hil.modbus.register_map import RegisterMap, read_register_map
from gridloom.hil.probe.commissioning import SOC_RANGE, Commissioning
from gridloom.hil.probe.survey import Facts, scenario_lines, survey
from gridloom.hil.spec import RemoteSpec
from gridloom.inputs.files import read_text
from gridloom.scenario.validation import checked_options

_USUAL_SHARE, _LARGEST_SHARE = 0.1, 0.25
_TEST_TIMER_S = 5


def probe_device(
    keys: Mapping[str, Any],
    allow_writes: bool = False,
    test_kw: float | None = None,
    before_test: Callable[[Facts, float], None] = lambda *_: None,
) -> Facts:
    """`keys` are those of a battery's `remote`. Only a test writes."""
    spec = checked_options(RemoteSpec, dict(keys))
    if test_kw is not None and not allow_writes:
        raise InputError("--test-kw is the power of a test that writes; add --allow-writes")
    register_map = None
    if spec.register_map is not None:
        register_map = read_register_map(read_text(Path(spec.register_map), spec.register_map))
    try:
        facts = survey(spec, register_map)
    except LinkError as error:
        raise RunError(f"{spec.address} cannot be reached: {error}") from None
    except UnfitError as error:
        raise RunError(f"{spec.address} cannot be read: {error}") from None
    if not facts.keys() & {"models", "registers"}:
        raise RunError(f"{spec.address} cannot be read. {' '.join(facts['notes'])}")
    corrections = {}
    if allow_writes:
        test_kw = _test_power_kw(facts, test_kw)
        client = BatteryClient(_for_test(spec, register_map, test_kw), register_map)
        before_test(facts, test_kw)
        test = Commissioning(client, test_kw, clock := Clock())
        with clock.stopped_by_signals():
            test.run()
        facts["test"] = [check._asdict() for check in test.checks]
        corrections = test.corrections
    known = {key: each for key, each in keys.items() if each is not None} | corrections
    return facts | {"scenario": "\n".join(scenario_lines(facts, known))}


def _test_power_kw(facts: Facts, asked_kw: float | None) -> float:
    def refusal(cause: str) -> InputError:
        return InputError(f"{facts['address']} was not tested, and nothing was written: {cause}")

    battery = facts.get("battery")
    if not battery or not battery["commanded_through"]:
        raise refusal(" ".join(facts["notes"]) or "it is no battery that can be commanded")
    if battery["fault"]:
        raise refusal(f"it reports a fault: {battery['fault']}")
    if not SOC_RANGE[0] <= battery["soc"] <= SOC_RANGE[1]:
        low, high = (round(100 * each) for each in SOC_RANGE)
        raise refusal(f"its charge is {100 * battery['soc']:.1f} %, and must be {low} to {high} %")
    rated_kw = min(
        (battery[key] for key in ("charge_kw", "discharge_kw") if key in battery), default=0
    )
    if asked_kw is None:
        if not rated_kw:
            raise refusal("it states no rating; give about a tenth of that as --test-kw")
        return float(f"{_USUAL_SHARE * rated_kw:.3g}")
    if not 0 < asked_kw <= (_LARGEST_SHARE * rated_kw or 1e9):
        raise refusal("--test-kw must be above 0, and at most a quarter of the rating")
    return asked_kw


def _for_test(spec: RemoteSpec, register_map: RegisterMap | None, test_kw: float) -> RemoteSpec:
    """Unless the keys say otherwise, the timer is short and the device gets its control back."""
    is_mapped = register_map is not None and bool(register_map.of(*SETPOINTS))
    releases = not is_mapped or (register_map is not None and bool(register_map.encode_release()))
    usual = {"revert_after_s": _TEST_TIMER_S, "safe_state": "release" if releases else "idle"}
    spec = spec.model_copy(
        update={k: v for k, v in usual.items() if k not in spec.model_fields_set}
    )
    if register_map and (causes := list(map_faults(register_map, spec, test_kw, test_kw))):
        raise InputError(*(f"{spec.register_map} {cause}" for cause in causes))
    return spec
