"""What the terminal and the report both say of a lifetime study."""

from collections.abc import Callable

from gridloom.outputs.text.wording import number, percent
from gridloom.studies import Summary

RANGE_HEADERS = ("P10", "P50", "P90")
TRENDS = {
    "interest": "Interest",
    "load_growth": "Load growth",
    "price_escalation": "Price escalation",
    "pv_degradation": "PV degradation",
    "battery_price_escalation": "Battery prices",
    "om_escalation": "O&M escalation",
}
_PARTS = {
    "present_savings": "savings",
    "investment": "less investment",
    "replacement_cost": "less replacements",
    "augmentation_cost": "less augmentation",
    "om_cost": "less fixed O&M",
    "residual_value": "plus residual value",
}
_OPTIONAL = ("augmentation_cost", "om_cost")


def value_rows(study: Summary) -> list[list[str]]:
    """The parts of the net present value."""
    shown = (key for key in _PARTS if key not in _OPTIONAL or study.get(key))
    return [[_PARTS[key], number(study[key], 0)] for key in shown]


def range_rows(study: Summary) -> list[list[str]]:
    spread, money = study["range"], study["currency"]

    def row(
        label: str, values: Summary, text: Callable[[float], str], none: str = "-"
    ) -> list[str]:
        return [label, *(none if each is None else text(each) for each in values.values())]

    years, whole = "{:,.1f}".format, "{:z,.0f}".format
    rows = [row(f"Net present value, {money}", spread["net_present_value"], whole)]
    if spread["net_present_value"]["p50"] is None:
        rows = [row(f"Present cost, {money}", spread["present_cost"], whole)]
    for name, each in spread["batteries"].items():
        rows.append(row(f"{name}: life, years", each["years_to_end_of_life"], years, "no end"))
        if any(each["added_kwh"].values()):
            rows.append(row(f"{name}: added, kWh", each["added_kwh"], whole))
        if study["batteries"][name]["warranty"]:
            rows.append(
                row(
                    f"{name}: warranty missed, years", each["warranty_missed_years"], years, "never"
                )
            )
    return rows


def range_note(study: Summary) -> str:
    how = "each simulated in full" if study["range"]["full_reruns"] else "each projected"
    return (
        f"From {len(study['range']['draws']):,} draws of the ageing law, {how}. A tenth of them "
        "lie below P10, and a tenth above P90. Prices and loads are taken as certain."
    )


def warranty_notes(study: Summary) -> list[str]:
    notes, ranges = [], (study.get("range") or {}).get("batteries", {})
    for name, each in study["batteries"].items():
        if not each.get("warranty"):
            continue
        missed = each["warranty_missed"]
        note = f"{name} keeps its guaranteed health in the simulated years."
        if missed:
            note = f"{name} first misses its guaranteed health on {missed['time'][:10]}."
        if name in ranges:
            share = percent(ranges[name]["warranty_missed_share"], 0)
            note += f" The guarantee is missed in {share} of the draws."
        notes.append(note)
    return notes
