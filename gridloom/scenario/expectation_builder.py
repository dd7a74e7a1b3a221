"""From the expectations' keys to the steps in which each is judged."""

import math

import numpy as np

from gridloom.core.arrays import Bools
from gridloom.core.expectations import FIRM_UNSERVED, Expectation
from gridloom.core.signals import at_start
from gridloom.core.site import Site
from gridloom.errors import InputError, suggest
from gridloom.scenario.context import Context
from gridloom.scenario.expectations import ExpectationSpec
from gridloom.scenario.schema import ScenarioSpec

_FIGURES = (
    *("total_cost", "ageing_cost", "peak_import_kw", "import_kwh", "export_kwh", "co2_kg"),
    *("unserved_kwh", "curtailed_kwh", "generated_kwh", "violation_steps", "failed_solves"),
    *("realtime.overruns", "realtime.reversions", "realtime.refused_requests"),
)
_OF_BATTERIES = ("soc", "soh", "full_cycles")
_ROUNDED = "is not a whole number of steps, and is rounded to the stricter side."


def build_expectations(context: Context, site: Site) -> tuple[Expectation, ...]:
    scenario, built = context.spec, []
    for name, spec in scenario.expectations.items():
        with context.checking("expectations", name):
            if spec.series is not None:
                quantity, known = spec.series, [FIRM_UNSERVED, *at_start(site)]
            else:
                quantity, known = str(spec.summary), figures_of(site)
            if quantity not in known:
                raise InputError(f"'{quantity}' cannot be judged; {suggest(quantity, known)}")
            low = -math.inf if spec.min is None else spec.min
            high = math.inf if spec.max is None else spec.max
            steps = _steps(spec, scenario, site) if spec.series else None
            for key in ("after", "until", "grace"):
                if (span := getattr(spec, key)) and span.total_seconds() % site.time.step_s:
                    context.assume(("expectations", name, key), _ROUNDED)
            if steps is not None and not steps.any():
                context.assume(("expectations", name), "applies to no step, and so cannot be met.")
            grace_steps = int(spec.grace.total_seconds()) // site.time.step_s
            built.append(
                Expectation(name, quantity, low, high, steps, grace_steps, spec.in_words())
            )
    return tuple(built)


def figures_of(site: Site) -> list[str]:
    own = [f"batteries.{each.name}.{key}" for each in site.batteries for key in _OF_BATTERIES]
    return [*_FIGURES, *own]


def _steps(spec: ExpectationSpec, scenario: ScenarioSpec, site: Site) -> Bools:
    time, spans = site.time, [(0, site.time.steps)]
    if spec.during is not None:
        if scenario.events and spec.during not in scenario.events:  # a run may leave all out
            hint = suggest(spec.during, scenario.events)
            raise InputError(f"'{spec.during}' is not under `events`; {hint}")
        episodes = site.events.episodes if site.events else []
        spans = [(start, stop) for event, start, stop in episodes if event.name == spec.during]
    first = int(spec.after.total_seconds()) // time.step_s
    last = math.ceil(spec.until.total_seconds() / time.step_s) if spec.until else time.steps
    steps = np.zeros(time.steps, dtype=bool)
    for start, stop in spans:
        steps[start + first : min(start + last, stop)] = True
    return steps
