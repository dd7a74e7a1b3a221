"""The controller that a scenario names."""

import numpy as np

from gridloom.control.base import Controller
from gridloom.control.link import Linked
from gridloom.control.rules import Schedule, SelfConsumption
from gridloom.control.user import UserController
from gridloom.core.events import LinkFault
from gridloom.scenario.loading import Scenario


def make_controller(scenario: Scenario) -> Controller:
    """With the link between it and the plant, if that can fail."""
    site, controller = scenario.site, bare_controller(scenario)
    return Linked(controller, site) if site.has_events(LinkFault) else controller


def bare_controller(scenario: Scenario) -> Controller:
    spec, site = scenario.spec.controller, scenario.site
    if spec.type == "rolling_horizon":
        from gridloom.control.rolling import RollingHorizon  # Pyomo is slow to import

        return RollingHorizon(scenario, spec)
    if spec.type == "python":
        return UserController(scenario, spec)
    if spec.type in ("self_consumption", "load_following", "cycle_charging"):
        # The two island rules differ in how the plant runs the generators: see `site.local`.
        return SelfConsumption(site, runs_generators=not np.any(site.connection.import_limit_kw))
    return Schedule(site, scenario.control.schedule_kw)  # `idle` is the empty schedule
