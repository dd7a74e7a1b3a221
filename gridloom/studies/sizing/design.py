"""A design as a scenario of its own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml.representer import RepresenterError

from gridloom.control.spec import RollingHorizonSpec
from gridloom.core.arrays import Floats
from gridloom.outputs.scenario_files import as_yaml, input_places
from gridloom.outputs.storage.folder import replacing
from gridloom.scenario.document import plain
from gridloom.scenario.paths import with_files_renamed
from gridloom.studies.lifetime.spec import BY_BATTERY
from gridloom.studies.sizing.case import SizingCase, stated_kw
from gridloom.studies.sizing.model.candidates import Candidate
from gridloom.studies.sizing.model.operation import PeriodDispatch

DESIGN_FILE = "design/design.yaml"
Keys = dict[str, Any]


def design_keys(case: SizingCase, plan: PeriodDispatch, demand_kw: Mapping[str, float]) -> Keys:
    """`plan` is over the whole series. Its batteries start as they do there."""
    keys: Keys = plain(case.draft.document.data)
    del keys["sizing"]
    for each, size in zip(case.catalogue.candidates, plan.sizes, strict=True):
        if each.kind == "pv":
            _size_pv(keys, each, float(size[0]) / stated_kw(case.scenario, each))
    first_kwh = plan.values["energy_kwh"].reshape(-1, len(plan.meter_kw))[:, -1]
    for at, each in case.catalogue.of_kind("battery").items():
        _size_battery(keys, case, each, plan.sizes[at], float(first_kwh[each.row]))
    keys["controller"] = _controller(case, keys)
    for each in case.catalogue.candidates:
        if each.name not in {**keys.get("pv", {}), **keys.get("batteries", {})}:
            _drop_events(keys.get("events", {}), each.name)
    if case.site.tariff.demand_charges and plan.sizes.any():
        keys["controller"]["defend_demand_kw"] = {
            month: round(kw, 3) for month, kw in demand_kw.items()
        }
    return keys


def _size_pv(keys: Keys, unit: Candidate, factor: float) -> None:
    stated = keys["pv"][unit.name]
    if not factor and any(
        each.get("pv_charging_only") for each in keys.get("batteries", {}).values()
    ):
        # Such a battery needs its PV unit, even one that gives nothing.
        keys["pv"][unit.name] = {"available_kw": 0.0, "bus": stated.get("bus")}
    elif not factor:
        del keys["pv"][unit.name]
        for battery in keys.get("batteries", {}).values():
            if str(battery.get("shared_inverter", {}).get("pv")) == unit.name:
                del battery["shared_inverter"]
    for key in stated.keys() & {"peak_kw", "area_m2", "inverter_kw", "available_kw"}:
        if isinstance(value := stated[key], dict):
            value["scale"] = float(value.get("scale", 1.0)) * factor
        elif isinstance(value, list):
            stated[key] = [float(item) * factor for item in value]
        else:
            stated[key] = float(value) * factor


def _size_battery(
    keys: Keys, case: SizingCase, each: Candidate, size: Floats, first_kwh: float
) -> None:
    stated, battery = keys["batteries"][each.name], case.site.batteries[each.row]
    capacity_kwh, power_kw = size.tolist()
    if capacity_kwh:
        soc = min(max(battery.soc_floor, round(first_kwh / capacity_kwh, 6)), battery.soc_max)
        stated |= {"capacity_kwh": _rounded(capacity_kwh), "power_kw": _rounded(power_kw)}
        stated["soc_initial"] = soc
        for key in ("charge_kw", "discharge_kw"):
            if stated.pop(key, None) and power_kw:
                stated[key] = _rounded(power_kw * (getattr(battery, key) / battery.power_kw))
        return
    if each.name == case.site.connection.former:
        formers = [unit.name for unit in case.site.generators if unit.grid_forming]
        if not formers:  # only its voltage stays
            stated |= {"power_kw": 0.0, "ageing": "none", "charge_kw": None, "discharge_kw": None}
            return
        keys["connection"]["formed_by"] = formers[0]
    del keys["batteries"][each.name]
    for key in BY_BATTERY:
        keys.get("lifetime", {}).get(key, {}).pop(each.name, None)
    if inverter := stated.get("shared_inverter"):  # the PV unit keeps it
        keys["pv"][str(inverter["pv"])]["rating_kva"] = inverter["limit_kw"]


def _drop_events(events: Keys, device: str) -> None:
    for name, event in list(events.items()):
        if device in (str(event.get("device")), str(event.get("series")).rpartition(".")[0]):
            del events[name]
        elif str(event.get("formed_by")) == device:
            del event["formed_by"]


def _rounded(size: float) -> float:
    return float(f"{size:.7g}")


def _controller(case: SizingCase, keys: Keys) -> Keys:
    """The scenario's optimiser, or else the default one, with a forecast that a site can have."""
    spec = case.scenario.spec.controller
    if not isinstance(spec, RollingHorizonSpec):
        return {"type": "rolling_horizon", "forecast": "fitted"}
    stated: Keys = keys.get("controller", {})
    stated.pop("defend_demand_kw", None)
    return {"type": "rolling_horizon", **stated} | (
        {"forecast": "fitted"} if spec.forecast.type == "perfect" else {}
    )


def write_design(case: SizingCase, keys: Keys, folder: Path) -> bool:
    """With copies of its inputs, so that its folder runs anywhere. False if it holds an object."""
    path = folder / DESIGN_FILE
    places = input_places(name for name in case.files if not name.startswith("pvlib:"))
    try:
        text = as_yaml(with_files_renamed(keys, lambda name: places.get(name, name)))
    except RepresenterError:
        path.unlink(missing_ok=True)
        return False
    contents = {path.parent / place: case.files[name] for name, place in places.items()}
    for target, content in (contents | {path: text}).items():
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as scratch:
            scratch.write_bytes(content)
    return True
