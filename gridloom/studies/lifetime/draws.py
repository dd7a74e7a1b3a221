"""Equally likely ways in which a scenario's batteries may age, and the doses that each takes."""

import math
import zlib

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.timegrid import HOUR_S
from gridloom.devices.battery.ageing import rainflow
from gridloom.devices.battery.ageing.fitted import FittedLaw
from gridloom.devices.battery.ageing.laws import calendar_rates, cycle_rates
from gridloom.devices.battery.ageing.model import exponents_of
from gridloom.devices.battery.ageing.spec import law_keys
from gridloom.devices.battery.ageing.vintages import DrawnLaw
from gridloom.devices.battery.model import Battery
from gridloom.studies.lifetime.year_book import Year
from gridloom.studies.lifetime.years import Draw, Project

_SOC_CLASSES = 50
_WITHIN_STEP = (np.arange(8)[:, None] + 0.5) / 8


def draws_of(project: Project) -> list[Draw]:
    """None if no law is uncertain. Batteries with the same law err alike, and others apart."""
    keys, spec, drawn = project.keys, project.scenario.spec, {}
    for battery in project.scenario.site.batteries:
        law, deviation = battery.ageing, keys.fade_uncertainty.get(battery.name, 0.0)
        fitted = law if isinstance(law, FittedLaw) else None
        if law is None or not (deviation or (fitted and fitted.uncertainty)):
            continue
        stated = law_keys(spec.batteries[battery.name].ageing)
        same = fitted.parameters if fitted else (stated.type, stated.file, stated.cycles)
        seed = zlib.crc32(f"{spec.seed} {same}".encode())
        # A battery has so many cells that their spread leaves its mean alone.
        laws = fitted.sample(keys.draws, seed, math.inf) if fitted else [law] * keys.draws
        paces = np.exp(deviation * np.random.default_rng([seed, 1]).standard_normal(keys.draws))
        drawn[battery.name] = list(map(DrawnLaw, laws, paces.tolist()))
    return [dict(zip(drawn, each, strict=True)) for each in zip(*drawn.values(), strict=True)]


class Stresses:
    """A battery's year in short: its time by charge and temperature, and its half cycles."""

    def __init__(self, battery: Battery, year: Year) -> None:
        series = year.batteries[battery.name].series
        soc = series["soc"]
        cell_c = series.get("temperature_c", np.full(len(soc), battery.temperature_c))
        passed = np.round((soc[:-1] + _WITHIN_STEP * np.diff(soc)) * _SOC_CLASSES) / _SOC_CLASSES
        # As complex numbers, pairs are counted many times as fast as rows.
        self._rests, self._steps = np.unique(passed + 1j * cell_c[1:].round(), return_counts=True)
        step_h = np.ptp(year.midnights_s) / HOUR_S / len(soc)
        closed, residue = rainflow.count(
            [], rainflow.sweeps(soc[None], step_h, cell_c[None, 1:])[0]
        )
        self._halves = np.reshape(closed + rainflow.finish(residue), (-1, 4)).T

    def weight(self, drawn: DrawnLaw) -> Floats:
        """The year's doses under a law, up to factors that are the same for all draws."""
        law, powers = drawn.law, 1 / exponents_of(drawn.law)
        weight = drawn.pace**powers
        if isinstance(law, FittedLaw):
            start, end, c_rate, cell_c = self._halves
            a_day = calendar_rates(law, self._rests.real, self._rests.imag, 1.0)[0]
            a_cycle = cycle_rates(law, start, end, c_rate, cell_c, 1.0)[0]
            weight[0, 0] *= np.sum(self._steps * a_day ** powers[0, 0])
            weight[1, 0] *= np.sum(a_cycle ** powers[1, 0])
        return weight
