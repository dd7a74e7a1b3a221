"""What the summary says of batteries that are foreign simulators: how they followed setpoints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloom.core.site import Site
from gridloom.devices.battery.model import COMPARED_AFTER, SOUND_CHARGE_RATIOS
from gridloom.outputs.text.wording import counted

_TOLERANCE = 0.01  # of the rated power


class ExternalBook:
    def __init__(self, site: Site) -> None:
        self._step_h = site.time.step_h
        self._batteries = [each for each in site.batteries if each.external]
        self._figures = {
            each.name: {"deviating_steps": 0, "deviation_kwh": 0.0} for each in self._batteries
        }
        self._soc = {each.name: each.start_soc for each in self._batteries}
        self._moved = {each.name: np.zeros(2) for each in self._batteries}
        """The capacities that its power, and that its charge, say have flowed."""

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        for battery in self._batteries:
            gap_kw = np.abs(series[f"{battery.name}.p_kw"] - series[f"{battery.name}.sent_kw"])
            figures = self._figures[battery.name]
            figures["deviating_steps"] += int((gap_kw > _TOLERANCE * battery.power_kw).sum())
            figures["deviation_kwh"] += float(gap_kw.sum()) * self._step_h
            p_kw, soc, soh = (series[f"{battery.name}.{key}"] for key in ("p_kw", "soc", "soh"))
            flowed = np.abs(p_kw / soh).sum() * self._step_h / battery.capacity_kwh
            moved = self._moved[battery.name]
            moved += flowed, np.abs(np.diff(soc, prepend=self._soc[battery.name])).sum()
            self._soc[battery.name] = soc[-1]
            figures["charge_ratio"] = (
                float(moved[1] / moved[0]) if moved[0] > COMPARED_AFTER else 1.0
            )

    def figures(self) -> dict[str, Any]:
        copied = {name: dict(each) for name, each in self._figures.items()}
        return {"external": copied} if copied else {}


def external_warnings(summary: Mapping[str, Any]) -> list[str]:
    return [
        f"The model of {name} did not deliver its setpoint in {counted(steps, 'step')}, by "
        f"{each['deviation_kwh']:,.1f} kWh in all. The results have what it delivered."
        for name, each in summary.get("external", {}).items()
        if (steps := each["deviating_steps"])
    ] + [
        f"The charge of {name}'s model moved {ratio:.2g} times as far as its power and "
        "capacity_kwh imply, so the model may create or lose energy. Check both capacities."
        for name, each in summary.get("external", {}).items()
        if not SOUND_CHARGE_RATIOS[0]
        <= (ratio := each.get("charge_ratio", 1.0))
        <= SOUND_CHARGE_RATIOS[1]
    ]
