"""The interface of a controller, and the setpoints that it sends to the plant."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridloom.control.forecasts.site import SiteForecaster
from gridloom.control.observation import History
from gridloom.core.arrays import Bools, Floats, Ints
from gridloom.core.measurement import Measurement
from gridloom.core.site import Site
from gridloom.devices.battery.policy import from_reserve, no_policy
from gridloom.devices.generator.commitment import table_rows
from gridloom.outputs.storage.plans import PlanRecord

# The keys in checkpoints and recorded commands, which must outlive any renaming of the fields.
_STORED = (
    *("power_kw", "run", "q_kvar", "meter_min_kw", "meter_max_kw"),
    *("owed_kwh", "commitment", "policy", "demand_limit_kw"),
)


@dataclass(frozen=True)
class Setpoints:
    """A controller's commands for the coming steps. Arrays of devices are device by step."""

    power_kw: Floats
    """For every device: a cap for loads and renewables, else the power to draw or to deliver."""
    run: Bools
    """For each generator."""
    q_kvar: Floats
    """For each inverter with a rating."""
    meter_min_kw: Floats
    meter_max_kw: Floats
    """Batteries leave their setpoints as needed to hold the meter within these."""
    owed_kwh: Floats
    """Two marks for what each flexible device may still owe: see `flexible_operation.operate`."""
    commitment: Floats
    """The table of an island's generators' policy. It has no rows where there can be none."""
    plan: PlanRecord | None = None
    policy: Floats | None = None
    """The batteries' levels of charge, which take the place of their setpoints."""
    demand_limit_kw: Floats | None = None
    """For each demand charge: batteries under a policy hold its intervals' means below this."""

    def arrays(self) -> dict[str, Any]:
        """By their keys in checkpoints and recorded commands. The last axis of each is the step."""
        return {key: values for key in _STORED if (values := getattr(self, key)) is not None}

    @classmethod
    def from_arrays(
        cls, site: Site, stored: Mapping[str, Any], plan: PlanRecord | None = None
    ) -> "Setpoints":
        """What is missing is at rest. Release 1 may have a `reserve_soc`, which is now a policy."""
        arrays = {**cls.at_rest(site, stored["power_kw"].shape[-1]).arrays(), **stored}
        if (reserve_soc := arrays.get("reserve_soc")) is not None:
            older = from_reserve(arrays["power_kw"][site.rows.batteries], reserve_soc)
            arrays["policy"] = np.where(np.isnan(older), arrays.get("policy", np.nan), older)
        return cls(**{key: arrays[key] for key in _STORED if key in arrays}, plan=plan)

    @classmethod
    def at_rest(cls, site: Site, steps: int) -> "Setpoints":
        """Nothing is capped, flexible loads draw at once, batteries rest and generators stop."""
        power_kw = np.zeros((len(site.devices), steps))
        power_kw[site.rows.consumers] = power_kw[site.rows.renewables] = np.inf
        rows = table_rows(len(site.generators)) if site.local.commits else 0
        return cls(
            power_kw=power_kw,
            run=np.zeros((len(site.generators), steps), dtype=bool),
            q_kvar=np.zeros((len(site.inverter_kva), steps)),
            meter_min_kw=np.full(steps, -np.inf),
            meter_max_kw=np.full(steps, np.inf),
            owed_kwh=np.full((2, len(site.flexible), steps), np.inf),
            commitment=np.full((rows, steps), np.nan),
        )

    def with_policy(self, site: Site) -> "Setpoints":
        """With the arrays of a policy, which change nothing if it had none."""
        steps = len(self.meter_max_kw)
        policy, limit_kw = self.policy, self.demand_limit_kw
        if policy is None:
            policy = no_policy(len(site.batteries), steps)
        if limit_kw is None:
            limit_kw = np.full((len(site.tariff.demand_charges), steps), np.inf)
        return replace(self, policy=policy, demand_limit_kw=limit_kw)


class Controller(ABC):
    edges: Ints
    """The steps at which it decides, then the number of steps."""
    bounds_meter: bool
    """Whether it sets meter bounds. Then batteries also do all they can for the connection."""
    has_policy: bool = False
    """Whether its setpoints may have a `policy`."""
    reacts: bool = False
    """Whether it also decides as soon as it learns that the plant's faults have changed."""
    follows_news: bool = False
    """Whether it also decides when it learns something new of a flexible device's future."""
    history: History | None = None
    """If it has one, every settled block is added to it before the next decision."""
    forecaster: SiteForecaster | None = None
    user: Any = None
    """The user's object that takes part in it."""

    def state(self) -> Any:
        """What it remembers, as plain data, apart from its history, forecaster and user."""
        return None

    def restore(self, state: Any) -> None:  # noqa: B027
        """Take up a `state`."""

    @abstractmethod
    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        """Setpoints from `measured.step` to its next decision, at `stop`, or beyond."""


class Wrapper(Controller):
    """A controller that wraps another, and has its attributes and its state."""

    def __init__(self, inner: Controller) -> None:
        self.inner = inner
        for name in Controller.__annotations__:
            setattr(self, name, getattr(inner, name))

    def state(self) -> Any:
        return self.inner.state()

    def restore(self, state: Any) -> None:
        self.inner.restore(state)


def wake_steps(controller: Controller, site: Site) -> set[int]:
    """The steps at which the controller decides out of turn, because it has learnt something.

    A fault shows in the measurements of its first step, which arrive when that step has ended.
    """
    changes = site.events.changes if site.events and controller.reacts else ()
    news = [step for each in site.flexible for step in each.news_steps if controller.follows_news]
    return {step for step in (*(step + 1 for step in changes), *news) if step < site.time.steps}
