"""`Gridloom-v0`: a scenario as an environment, in which the agent is the controller."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridloom.control.forecasts.site import NET_DEMAND
from gridloom.control.observation import Observation, forecast_columns
from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.devices.base import Device
from gridloom.errors import InputError, RunError, suggest
from gridloom.extras import require
from gridloom.scenario.choosing import with_controller
from gridloom.scenario.fields import LARGEST, parse_duration, spell_duration
from gridloom.scenario.loading import Scenario, ScenarioSource, build_scenario, draft_scenario
from gridloom.stepping import SteppedRun

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = require("gymnasium", "gym", "The Gymnasium environment")

PREDICTED = (NET_DEMAND, "meter.import_price", "meter.export_price")


class _Policy:
    def __init__(self, decide: Callable[[Observation], Mapping[str, float]] | None = None) -> None:
        self._decide = decide

    def decide(self, now: Observation) -> Mapping[str, float]:
        return self._decide(now) if self._decide else {}


class MicrogridEnv(gymnasium.Env[Any, Any]):
    """A scenario as a Gymnasium environment, in which the agent is the controller.

    An episode is the scenario's period. The reward is minus the rise in `total_cost` and
    `ageing_cost` since the last action, in the scenario's currency.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
        As for `run`.
    overrides : dict, optional
        New values for dotted keys, other than those of `controller`.
    every : str, optional
        The time between two actions, such as `"1h"`. The default is the scenario's step.
    horizon : str, default "24h"
        How far ahead the forecast in an observation reaches.
    forecast : str, dict or object, default "fitted"
        The forecaster, as in `controller.forecast`.
    devices : sequence of str, optional
        The devices that actions drive. The default is all batteries, generators and flexible loads.
        PV and wind units can be named too.

    Raises
    ------
    InputError
        If the scenario is faulty, if a device takes no setpoints, or if there is none to drive.

    Examples
    --------
    >>> from gridloom.gym import MicrogridEnv
    >>> env = MicrogridEnv("quickstart", every="1h")
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, ended, _, info = env.step(env.action_for({"bess": -20}))
    >>> round(info["measured"]["bess.p_kw"])
    -20
    >>> env.close()
    """

    def __init__(
        self,
        scenario: ScenarioSource | Scenario,
        overrides: Mapping[str, Any] | None = None,
        *,
        every: str | None = None,
        horizon: str = "24h",
        forecast: Any = "fitted",
        devices: Sequence[str] | None = None,
    ) -> None:
        for key in overrides or ():
            if key.partition(".")[0] == "controller":
                raise InputError(
                    f"{key}: the agent is the controller; use every, horizon or forecast"
                )
        self._keys = {"every": every, "horizon": horizon, "forecast": forecast}
        self._draft = with_controller(
            draft_scenario(scenario, overrides), {"object": _Policy(), **self._keys}
        )
        self._scenario = build_scenario(self._draft)
        site = self._scenario.site
        self._ranges_kw = _ranges_kw(site, devices)
        self._two_way = {device.name for device in site.devices if device.two_way}
        self._measured = [
            "meter.p_kw",
            *(f"{each.name}.{key}" for each in _driven(site) for key in each.OBSERVED),
        ]
        period = parse_duration(every or f"{site.time.step_s}s")
        self._period_steps = int(period.total_seconds()) // site.time.step_s
        self._leads = max(parse_duration(horizon) // period, 1)
        self.action_names = list(self._ranges_kw)
        """The device that each number of an action drives."""
        self.observation_names = [
            *("time_of_day_sin", "time_of_day_cos", "weekend", "peak_import_kw", *self._measured),
            *(
                f"{name}+{spell_duration(lead * period)}"
                for name in PREDICTED
                for lead in range(self._leads)
            ),
        ]
        """What each number of an observation is. `meter.import_price+2h` is a forecast."""
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(self.action_names),), np.float32)
        self.observation_space = observation_space(len(self.observation_names))
        self._run: SteppedRun | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start a new episode, and end any that is running.

        Parameters
        ----------
        seed : int, optional
            Replaces the scenario's seed, which drives a `noisy` forecast. Without it, one is drawn.
        options : dict, optional
            `start`, with `days` or `end`, selects another period for this episode.

        Returns
        -------
        observation : numpy.ndarray
            One unscaled value for each of `observation_names`.
        info : dict
            The present `time`, and the `measured` values by the names of their series.

        Raises
        ------
        InputError
            If an option is unknown, or if the inputs do not cover the period.
        """
        super().reset(seed=seed)
        self.close()
        scenario = self._scenario
        if options:
            for key in options.keys() - {"start", "days", "end"}:
                raise InputError(f"'{key}' is not an option; choose from start, days, end")
            period = {f"time.{key}": value for key, value in options.items()}
            scenario = build_scenario(self._draft.changed(period))
        drawn = int(self.np_random.integers(2**31)) if seed is None else seed
        self._run = SteppedRun(
            replace(scenario, spec=scenario.spec.model_copy(update={"seed": drawn}))
        )
        now = self._run.pause.now
        return self._observe(now), {"time": now.time, "measured": dict(now.measured)}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Hold an action until the next decision, and simulate that time.

        Parameters
        ----------
        action : array_like
            A number from -1 to 1 for each of `action_names`. A battery goes from full charging to
            full discharging. A generator is off up to 0, and at its maximum at 1. A flexible load,
            or the cap on a PV or wind unit, goes from zero to its maximum.

        Returns
        -------
        observation : numpy.ndarray
            One unscaled value for each of `observation_names`.
        reward : float
            Minus the cost of that time, in the scenario's currency.
        terminated : bool
            Whether the scenario's period has ended.
        truncated : bool
            Always False.
        info : dict
            `time` and `measured`, as from `reset`, and after the last step the run's `summary`.

        Raises
        ------
        InputError
            If the action has the wrong shape, or is not finite.
        RunError
            If no episode is running.
        """
        if self._run is None or self._run.pause.summary is not None:
            raise RunError("no episode is running; call reset()")
        before = self._run.pause.cost
        now, cost, summary, _ = self._run.advance(self._setpoints_kw(action))
        info = {"time": now.time, "measured": dict(now.measured)}
        if summary is not None:
            info["summary"] = summary
        return self._observe(now), before - cost, summary is not None, False, info

    def close(self) -> None:
        """End the running episode, if there is one, and stop its simulation."""
        if self._run is not None:
            self._run.close()
            self._run = None

    def action_for(self, setpoints_kw: Mapping[str, float]) -> Any:
        """Convert setpoints in kW into an action.

        Parameters
        ----------
        setpoints_kw : dict
            Powers in kW by device name, with a battery's discharge positive. Devices that it leaves
            out are idle.

        Returns
        -------
        numpy.ndarray
            The action, clipped to the range from -1 to 1.

        Raises
        ------
        InputError
            If a name is not in `action_names`.
        """
        for name in setpoints_kw.keys() - self._ranges_kw.keys():
            raise InputError(f"'{name}' has no action; {suggest(name, self._ranges_kw)}")
        low, middle, high, idle = np.array(list(self._ranges_kw.values())).T
        power_kw = [
            setpoints_kw.get(name, kw) for name, kw in zip(self._ranges_kw, idle, strict=True)
        ]
        reach_kw = np.where(power_kw > middle, high - middle, middle - low)
        share = (power_kw - middle) / np.maximum(reach_kw, 1e-12)
        return share.clip(-1, 1).astype(np.float32)

    def controller(self, policy: Callable[[Any], Any]) -> dict[str, Any]:
        """Turn a trained policy into a controller for `run` or `compare`.

        Parameters
        ----------
        policy : callable
            Takes an observation, and returns an action.

        Returns
        -------
        dict
            A controller's keys, with this environment's `every`, `horizon` and `forecast`.

        Examples
        --------
        >>> import gridloom
        >>> from gridloom.gym import MicrogridEnv
        >>> env = MicrogridEnv("quickstart", every="6h")
        >>> resting = env.controller(lambda observation: [0.0])
        >>> gridloom.run("quickstart", controller=resting).summary["controller"]
        'policy'
        """
        decider = _Policy(lambda now: self._setpoints_kw(policy(self._observe(now))))
        return {"name": "policy", "object": decider, **self._keys}

    def _setpoints_kw(self, action: Any) -> dict[str, float]:
        if isinstance(action, Mapping):
            raise InputError("an action is an array; `action_for` makes one from setpoints in kW")
        shares = np.asarray(action, dtype=float)
        if shares.shape != self.action_space.shape or not np.isfinite(shares).all():
            raise InputError(
                f"an action is one finite number for each of {', '.join(self.action_names)}, "
                f"not {action!r}"
            )
        low, middle, high, _ = np.array(list(self._ranges_kw.values())).T
        power_kw = middle + shares.clip(-1, 1) * np.where(shares > 0, high - middle, middle - low)
        return {
            name: kw if name in self._two_way else max(kw, 0.0)
            for name, kw in zip(self._ranges_kw, power_kw.tolist(), strict=True)
        }

    def _observe(self, now: Observation) -> Any:
        time = now.time
        angle = 2 * np.pi * (time.hour + time.minute / 60 + time.second / 3600) / 24
        predicted, known = np.zeros((len(PREDICTED), self._leads)), self._predicted(now)
        predicted[:, : known.shape[1]] = known
        present = [np.sin(angle), np.cos(angle), time.dayofweek >= 5, now.peak_import_kw]
        measured = [now.measured[name] for name in self._measured]
        return np.concatenate([present, measured, predicted.ravel()], dtype=np.float32)

    def _predicted(self, now: Observation) -> Floats:
        """Series by lead, as far as the period reaches."""
        if not now.steps:
            return np.empty((len(PREDICTED), 0))
        columns = forecast_columns(now)
        values = np.array([columns[name] for name in PREDICTED])
        edges = np.append(np.arange(0, values.shape[1], self._period_steps), values.shape[1])
        means = np.add.reduceat(values, edges[:-1], axis=1) / (edges[1:] - edges[:-1])
        return np.asarray(means[:, : self._leads])


def observation_space(size: int) -> Any:
    return gymnasium.spaces.Box(-LARGEST, LARGEST, (size,), np.float32)


def _ranges_kw(site: Site, devices: Sequence[str] | None) -> dict[str, tuple[float, ...]]:
    """For each device, the setpoints of the actions -1, 0 and 1, and that of an idle one."""
    ranges = {each.name: kw for each in site.devices if (kw := each.in_service().action_range_kw())}
    chosen = [each.name for each in _driven(site)] if devices is None else list(devices)
    for name in set(chosen) - ranges.keys():
        raise InputError(f"devices: '{name}' takes no setpoints; {suggest(name, ranges)}")
    if not chosen:
        raise InputError("the environment needs a battery, generator or flexible load to act on")
    return {name: ranges[name] for name in chosen}


def _driven(site: Site) -> list[Device]:
    return [*site.batteries, *site.generators, *site.flexible]
