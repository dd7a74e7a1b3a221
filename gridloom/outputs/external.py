"""What the summary says of batteries that are foreign simulators: how they followed setpoints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloom.core.site import Site
from gridloom.outputs.text.wording import counted

_TOLERANCE = 0.01  # of the rated power


class ExternalBook:
    def __init__(self, site: Site) -> None:
        self._step_h = site.time.step_h
        self._batteries = [each for each in site.batteries if each.external]
        self._figures = {
            each.name: {"deviating_steps": 0, "deviation_kwh": 0.0} for each in self._batteries
        }

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        for battery in self._batteries:
            gap_kw = np.abs(series[f"{battery.name}.p_kw"] - series[f"{battery.name}.sent_kw"])
            figures = self._figures[battery.name]
            figures["deviating_steps"] += int((gap_kw > _TOLERANCE * battery.power_kw).sum())
            figures["deviation_kwh"] += float(gap_kw.sum()) * self._step_h

    def figures(self) -> dict[str, Any]:
        copied = {name: dict(each) for name, each in self._figures.items()}
        return {"external": copied} if copied else {}


def external_warnings(summary: Mapping[str, Any]) -> list[str]:
    return [
        f"The model of {name} did not deliver its setpoint in {counted(steps, 'step')}, by "
        f"{each['deviation_kwh']:,.1f} kWh in all. The results have what it delivered."
        for name, each in summary.get("external", {}).items()
        if (steps := each["deviating_steps"])
    ]
