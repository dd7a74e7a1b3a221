"""What a device is and reports, found by reading alone, and the scenario lines that use it."""

import json
import math
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from gridloom.extras import require
from gridloom.hil.modbus.client import BatteryClient, MeterClient
from gridloom.hil.modbus.connection import UnfitError
from gridloom.hil.modbus.map_device import read_words
from gridloom.hil.modbus.register_map import RegisterMap
from gridloom.hil.modbus.sunspec_device import INVERTERS, METERS, SunSpecDevice
from gridloom.hil.spec import RemoteMeterSpec, RemoteSpec

Facts = dict[str, Any]


def survey(spec: RemoteSpec, register_map: RegisterMap | None) -> Facts:
    """It has one connection at a time, since many devices take no more."""
    facts: Facts = {"address": spec.address, "notes": []}
    is_meter = register_map is not None and register_map.has("meter_w")
    for read_only in dict.fromkeys((spec.read_only, True)):
        client = BatteryClient(spec.model_copy(update={"read_only": read_only}), register_map)
        with closing(client):
            cause = _add_battery(facts, client)
            if client.device is not None:
                facts |= _sunspec_facts(client.device)
                is_meter |= register_map is None and bool(client.device.models.keys() & METERS)
            if register_map is not None:
                facts["registers"] = _registers(client, register_map)
        if not cause:
            break
        if not read_only:
            facts["notes"] = [f"It cannot be commanded: {cause}."]
        else:
            facts["notes"] = [] if is_meter else [f"It cannot be a remote battery: {cause}."]
    if is_meter:
        keys = spec.model_dump(include=set(RemoteMeterSpec.model_fields))
        with closing(MeterClient(RemoteMeterSpec(**keys), register_map)) as meter:
            meter.connect()
            facts["meter"] = {"p_kw": meter.read().p_kw}
    return facts


def powers_kw(device: SunSpecDevice) -> dict[int, float]:
    """By model, each power that might be the battery's, with the device's own sign."""
    numbers = sorted({*device.power_models(None), 714})
    return {n: p_w / 1000 for n in numbers if (p_w := device.power_w(n)) is not None}


def as_power_model(number: int) -> int:
    return 103 if number in INVERTERS else number


def _add_battery(facts: Facts, client: BatteryClient) -> str:
    """Returns why it cannot."""
    try:
        client.connect()
        reading = client.read()
    except UnfitError as error:
        return str(error).removesuffix("; is it a battery?")
    device, commander = client.device, client.commander
    ratings = {}
    if device is not None:
        inverter_kw = (device.rating("inverter_w") or math.inf) / 1000
        ratings = {
            "capacity_kwh": (device.rating("capacity_wh") or math.inf) / 1000,
            "charge_kw": min(client.rating_kw("charge"), inverter_kw),
            "discharge_kw": min(client.rating_kw("discharge"), inverter_kw),
        }
    facts["battery"] = {
        **{key: value for key, value in ratings.items() if value < math.inf},
        **{key: getattr(reading, key) for key in ("p_kw", "soc", "fault")},
        "soh": reading.soh if client.states_health else None,
        "power_from": f"model {client.power_model}" if client.power_model else "the register map",
        "commanded_through": None if client.spec.read_only else commander.name,
        "has_reversion_timer": bool(commander.timeout_s),
    }
    if client.power_model in INVERTERS:
        facts["notes"].append("If PV shares this inverter, its power is not the battery's alone.")
    return ""


def _sunspec_facts(device: SunSpecDevice) -> Facts:
    models = [
        {"id": each.number, "name": _model_name(each.number), "address": each.address}
        for each in device.chain
    ]
    identity = "".join(letter if letter.isprintable() else "?" for letter in device.identity)
    return {"identity": identity, "models": models, "power_kw_by_model": powers_kw(device)}


def _model_name(number: int) -> str:
    try:
        group = require("sunspec2.device", "hil", "SunSpec").get_model_def(number)["group"]
    except Exception:  # pysunspec2 has no definition of it
        return "a maker's own"
    return str(group.get("label") or group["name"])


def _registers(client: BatteryClient, register_map: RegisterMap) -> dict[str, float | None]:
    words = read_words(client.connection, register_map)
    return {name: register_map.registers[name].decode(each) for name, each in words.items()}


def scenario_lines(facts: Facts, keys: Mapping[str, Any]) -> list[str]:
    """`keys` are those of `remote`. What the device does not tell is left to be filled in."""
    lines = []
    if battery := facts.get("battery"):
        rates = {key: battery[key] for key in ("charge_kw", "discharge_kw") if key in battery}
        sizes = {"capacity_kwh": battery.get("capacity_kwh")}
        sizes["power_kw"] = power_kw = max(rates.values(), default=None)
        sizes |= {key: rate_kw for key, rate_kw in rates.items() if rate_kw != power_kw}
        remote = dict(keys) | ({} if battery["commanded_through"] else {"read_only": True})
        lines += ["batteries:", "  bess:"]
        lines += [
            f"    {key}: {f'{size:.6g}' if size else '# from the data sheet'}"
            for key, size in sizes.items()
        ]
        lines.append(f"    remote: {_in_braces(remote)}")
    if meter := facts.get("meter"):
        remote = {key: each for key, each in keys.items() if key in RemoteMeterSpec.model_fields}
        if battery:  # the sign is the battery's, and a hybrid's meter is at the connection
            remote = {key: each for key, each in remote.items() if key != "read_sign"}
            remote["includes_batteries"] = True
        demand = f"    demand_kw: {max(meter['p_kw'], 0):.3f} # replace it by the usual demand"
        lines += ["loads:", "  site:", demand, f"    remote: {_in_braces(remote)}"]
    return ["realtime: {speed: 1}", *lines] if lines else []


def _in_braces(keys: Mapping[str, Any]) -> str:
    pairs = (f"{key}: {json.dumps(each, ensure_ascii=False)}" for key, each in keys.items())
    return f"{{{', '.join(pairs)}}}"
