"""`probe`."""

import sys
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from gridloom.cli.common import print_json, reporting_errors
from gridloom.cli.options import JsonOption, option, parse_overrides

_VERDICTS = {True: "passed", False: "FAILED", None: "unknown"}


def probe(
    host: Annotated[str, typer.Argument(metavar="HOST", help="The device's name or address.")],
    port: Annotated[int, typer.Option(metavar="N", help="The Modbus TCP port.")] = 502,
    unit: Annotated[int, typer.Option(metavar="N", help="The Modbus unit id.")] = 1,
    register_map: Annotated[
        str | None, option("FILE", "The map of a device without SunSpec.", "--register-map")
    ] = None,
    settings: Annotated[
        list[str] | None,
        option("KEY=VALUE", "A key of `remote`, such as read_sign=-1. Repeatable.", "--set"),
    ] = None,
    allow_writes: Annotated[
        bool, typer.Option("--allow-writes", help="Charge and discharge it briefly, at low power.")
    ] = False,
    test_kw: Annotated[
        float | None,
        option("KW", "That test's power. Default: a tenth of the rating.", "--test-kw"),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Read a real battery or meter, and show the scenario lines that use it."""

    def announce(facts: Mapping[str, Any], power_kw: float) -> None:
        name = facts.get("identity") or facts["address"]
        print(f"Testing {name} at {power_kw:g} kW. Ctrl-C ends the test safely.", file=sys.stderr)

    with reporting_errors(as_json):
        from gridloom.hil.probe.probing import probe_device

        keys = {"host": host, "port": port, "unit": unit, "register_map": register_map}
        facts = probe_device(keys | parse_overrides(settings), allow_writes, test_kw, announce)
    if as_json:
        print_json(facts)
    else:
        print(*_lines(facts), sep="\n")
    if any(check["passed"] is False for check in facts.get("test", ())):
        raise typer.Exit(1)


def _lines(facts: Mapping[str, Any]) -> Iterator[str]:
    yield f"{facts.get('identity') or 'The device'} at {facts['address']}"
    powers_kw = facts.get("power_kw_by_model", {})
    yield from ["\nSunSpec models"] * ("models" in facts)
    for each in facts.get("models", ()):
        power = f", which reads {powers_kw[each['id']]:z,.3f} kW" if each["id"] in powers_kw else ""
        yield f"  {each['id']:<5} at {each['address']:<5}  {each['name']}{power}"
    registers = facts.get("registers", {}).items()
    yield from _section(
        "Registers", {k: "no value" if v is None else f"{v:g}" for k, v in registers}
    )
    if battery := facts.get("battery"):
        yield from _section("Battery", _battery_rows(battery))
    if meter := facts.get("meter"):
        yield from _section("Meter", {"Import": f"{meter['p_kw']:z,.3f} kW"})
    checks = facts.get("test", ())
    yield from _section(
        "Test",
        {each["name"]: f"{_VERDICTS[each['passed']]:<8} {each['finding']}" for each in checks},
    )
    for note in facts["notes"]:
        yield f"\n{note}"
    if facts["scenario"]:
        yield f"\nIn a scenario:\n\n{facts['scenario']}"


def _battery_rows(battery: Mapping[str, Any]) -> dict[str, str]:
    ratings = {
        "Capacity": ("capacity_kwh", "kWh"),
        "Charges at up to": ("charge_kw", "kW"),
        "Discharges at up to": ("discharge_kw", "kW"),
    }
    rows = {
        label: f"{battery[key]:,.6g} {unit}" if key in battery else "not stated"
        for label, (key, unit) in ratings.items()
    }
    through, soh = battery["commanded_through"], battery["soh"]
    timer = f"with{'out' * (not battery['has_reversion_timer'])} a reversion timer"
    return rows | {
        "Discharge now": f"{battery['p_kw']:z,.3f} kW, from {battery['power_from']}",
        "State of charge": f"{100 * battery['soc']:.1f} %",
        "State of health": "not stated" if soh is None else f"{100 * soh:.1f} %",
        "Fault": battery["fault"] or "none",
        "Commands": f"through {through}, {timer}" if through else "none",
    }


def _section(title: str, rows: Mapping[str, str]) -> list[str]:
    width = max(map(len, rows), default=0)
    return [f"\n{title}", *(f"  {k:<{width}}  {v}" for k, v in rows.items())] if rows else []
