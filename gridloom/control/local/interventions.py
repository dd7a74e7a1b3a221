"""The interventions of local control, as the terminal and the report word them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gridloom.outputs.text.wording import number


class Wording(NamedTuple):
    label: str
    deed: str
    """Follows "Local control", with the fields `kwh` and `steps`."""
    valued: str = ""


_HELD_BACK = (
    "Output that was held back is valued at the price that it would have saved or earned in its "
    "step, and at nothing without a grid."
)
INTERVENTIONS = {
    "deferral": Wording(
        "Flexible load deferred",
        "deferred {kwh} of flexible load",
        "Energy that is deferred again counts again.",
    ),
    "inverters": Wording("Held back by inverters", "held back {kwh} in inverters", _HELD_BACK),
    "export_limit": Wording(
        "Curtailed for an export limit", "curtailed {kwh} for an export limit", _HELD_BACK
    ),
    "protection": Wording(
        "Curtailed for the network", "curtailed {kwh} to protect the network", _HELD_BACK
    ),
    "redispatch": Wording(
        "Redispatched for the network", "redispatched devices for the network in {steps}"
    ),
    "auto_start": Wording(
        "Generators called",
        "called generators for {kwh}",
        "A generator that was called costs its fuel, CO2, starts and stops.",
    ),
    "failed_start": Wording("Failed starts", "saw a start fail in {steps}"),
    "takeover": Wording("Island taken over", "had a stand-in form the island for {steps}"),
    "shedding": Wording(
        "Load shed",
        "shed {kwh} of load",
        "Shed load costs its stated value, or else nothing.",
    ),
}


def acted(summary: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """The kinds that had any step. A summary of release 1 has none."""
    return {kind: each for kind, each in summary.get("local_control", {}).items() if each["steps"]}


def intervention_table(
    kinds: Mapping[str, Mapping[str, Any]], currency: str
) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            INTERVENTIONS[kind].label
            + (f" ({kvarh:,.1f} kvarh)" if (kvarh := each.get("reactive_kvarh")) else ""),
            f"{each['steps']:,}",
            number(each["energy_kwh"], 1),
            number(each["cost"], 2),
        ]
        for kind, each in kinds.items()
    ]
    return ["Local control", "Steps", "Energy, kWh", f"In the bill, {currency}"], rows
