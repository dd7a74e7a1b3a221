"""`Gridloom-v1`: the environment as learning algorithms need it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloom.control.forecasts.experience import measured, net_demand_kw
from gridloom.control.observation import Observation
from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.errors import InputError
from gridloom.gym.v0 import PREDICTED, MicrogridEnv, observation_space
from gridloom.scenario.fields import LARGEST
from gridloom.scenario.loading import Scenario, ScenarioSource

_LOST_LOAD_PRICES = 30
_USUAL_HOURS = 12


class MicrogridEnvV1(MicrogridEnv):
    """`MicrogridEnv`, with what an agent needs to learn.

    An episode ends as truncated, since the site itself goes on. Load that is shed always costs
    something. An observation shows an outage, and is scaled to numbers of about one.

    Parameters
    ----------
    scenario, overrides
        As for `MicrogridEnv`, whose keywords it also takes.
    scaled : bool, default True
        Whether observations are divided by `observation_scales`.
    lost_load_cost_per_kwh : float, optional
        What the reward charges for shed load to which the scenario gives no value. The default
        is 30 times the highest price of import or of a generator's kWh.
    render_mode : str, optional
        `"ansi"` for `render` to return the last step as a line of text, or `"human"` to print it.

    Examples
    --------
    >>> from gridloom.gym import MicrogridEnvV1
    >>> env = MicrogridEnvV1("quickstart", {"time.days": 1}, every="24h")
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step([0.0])
    >>> terminated, truncated
    (False, True)
    """

    metadata = {"render_modes": ["ansi", "human"], "render_fps": 4}

    def __init__(
        self,
        scenario: ScenarioSource | Scenario,
        overrides: Mapping[str, Any] | None = None,
        *,
        scaled: bool = True,
        lost_load_cost_per_kwh: float | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode must be 'ansi' or 'human', not {render_mode!r}")
        if not 0 <= (lost_load_cost_per_kwh or 0) < LARGEST:
            raise InputError("lost_load_cost_per_kwh must be a number from 0")
        super().__init__(scenario, overrides, **keywords)
        site, self.render_mode = self._scenario.site, render_mode
        if lost_load_cost_per_kwh is None:
            lost_load_cost_per_kwh = _LOST_LOAD_PRICES * _highest_price(site)
        self._lost_load_cost_per_kwh = lost_load_cost_per_kwh
        self.observation_names = [*self.observation_names, "outage", "unserved_kw"]
        count = len(self.observation_names)
        self.observation_scales = (
            _scales(site, self.observation_names) if scaled else np.ones(count)
        )
        """What each number of an observation was divided by. They hold for all episodes."""
        self.observation_space = observation_space(count)
        self._last_predicted: Floats = np.zeros((len(PREDICTED), self._leads))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """As that of `MicrogridEnv`, but `terminated` is always False.

        `truncated` says whether the period has ended. The reward includes the lost load.
        """
        run = self._run
        before_kwh = run.pause.unvalued_shed_kwh if run else 0.0
        observation, reward, ended, _, info = super().step(action)
        assert run is not None
        reward -= (run.pause.unvalued_shed_kwh - before_kwh) * self._lost_load_cost_per_kwh
        if self.render_mode == "human":
            self.render()
        return observation, reward, False, ended, info

    def render(self) -> Any:
        """The time, the meter and the driven devices' states, as `render_mode` says."""
        if self.render_mode is None or self._run is None:
            return None
        now = self._run.pause.now
        values = (f"{name} {now.measured[name]:z,.2f}" for name in self._measured)
        line = "  ".join([f"{now.time:%Y-%m-%d %H:%M}", *values, *now.events])
        return line if self.render_mode == "ansi" else print(line)

    def _observe(self, now: Observation) -> Any:
        unserved_kw = sum(kw for name, kw in now.measured.items() if name.endswith(".unserved_kw"))
        values = np.append(super()._observe(now), [now.outage, unserved_kw])
        return (values / self.observation_scales).astype(np.float32)

    def _predicted(self, now: Observation) -> Floats:
        """Beyond the period the last forecast value holds, since zeros would betray the end."""
        known = super()._predicted(now) if now.steps else self._last_predicted[:, -1:]
        self._last_predicted = known[:, np.minimum(np.arange(self._leads), known.shape[1] - 1)]
        return self._last_predicted


def _highest_price(site: Site) -> float:
    co2_price = site.tariff.co2_price_per_kg
    costs = [unit.full_load_cost_per_kwh(co2_price) for unit in site.generators]
    return float(max([site.tariff.import_price.max(), *costs, 0.0])) or 1.0


def _scales(site: Site, names: list[str]) -> Floats:
    """By each name's unit: the site's usual power or price."""
    net_kw = net_demand_kw(site, measured(site, slice(0, site.time.steps)))
    ratings_kw = [each.power_kw for each in site.batteries]
    power_kw = float(np.quantile(np.abs(net_kw), 0.95)) or sum(ratings_kw) or 1.0
    by_ending = {
        "_kw": power_kw,
        "_kwh": _USUAL_HOURS * power_kw,
        "_h": _USUAL_HOURS,
        "_price": float(np.abs(site.tariff.import_price).mean()) or 1.0,
    }
    quantities = (name.rpartition(".")[2].partition("+")[0] for name in names)
    return np.array([by_ending.get("_" + each.rpartition("_")[2], 1.0) for each in quantities])
