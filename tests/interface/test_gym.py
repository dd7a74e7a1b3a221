import threading

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pytest import approx
from support import battery, diesel, load, period, random_site

import gridloom
from gridloom.gym import MicrogridEnv

SMALL = {
    "time": period(),
    "tariff": {"import_price": 0.2},
    "loads": load(10),
    "batteries": {"bess": battery()},
}


@pytest.mark.parametrize(
    "keywords", [{}, {"every": "1h", "forecast": "noisy", "devices": ["bess", "roof"]}]
)
def test_check_env(keywords):
    with gymnasium.make("Gridloom-v0", scenario="quickstart", **keywords) as env:
        check_env(env.unwrapped)
        assert len(env.unwrapped.observation_names) == len(env.reset()[0])


def test_replaying_the_optimisers_actions_gives_its_bill():
    scenario = random_site(3, 3, controller={"forecast": "fitted"})
    scenario["pv"]["roof"]["available_kw"] = [0] * 10 + [900] * 4 + [0] * 10
    scenario["generators"] = {"diesel": diesel(bus=2, cost_per_kwh=0.21, start_cost=0.1)}
    scenario["batteries"]["bess"]["replacement_cost_per_kwh"] = 100
    results = gridloom.run(scenario, "out")
    devices = ["bess", "diesel", "roof"]
    assert results.summary["generated_kwh"] > 0 and results.summary["curtailed_kwh"] > 0

    env, rewards = MicrogridEnv(scenario, devices=devices), []
    env.reset(seed=0)
    for _, row in results.series.iterrows():
        action = env.action_for({name: row[f"{name}.p_kw"] for name in devices})
        _, reward, ended, _, info = env.step(action)
        rewards.append(reward)
    assert ended and info["summary"]["total_cost"] == approx(
        results.summary["total_cost"], rel=1e-6
    )
    # Actions have single precision, which can pair two sweeps between the same limits otherwise.
    ageing_cost = info["summary"]["ageing_cost"]
    assert ageing_cost == approx(results.summary["ageing_cost"], rel=1e-3)
    assert -sum(rewards) == approx(results.summary["total_cost"] + ageing_cost, rel=1e-6)


def test_a_step_by_hand_and_misuse():
    env = MicrogridEnv(SMALL, every="12h")
    with pytest.raises(gridloom.RunError, match="reset"):
        env.step([0])
    env.reset(options={"start": "2024-01-06"})
    with pytest.raises(gridloom.InputError, match="one finite number for each of bess"):
        env.step([np.nan])
    observation, reward, ended, _, _ = env.step([0.04])
    seen = dict(zip(env.observation_names, observation, strict=True))
    assert (reward, ended) == (approx(-12 * 8 * 0.2), False)
    assert [seen[name] for name in ("bess.soc", "weekend", "meter.net_demand_kw+0h")] == approx(
        [0.26, 1, 10]
    )
    env.close()
    assert "gridloom world" not in [thread.name for thread in threading.enumerate()]


def test_a_policy_runs_as_a_controller():
    env = MicrogridEnv(SMALL)
    soc = env.observation_names.index("bess.soc")
    controller = env.controller(lambda observation: [0.2 * (observation[soc] > 0.25)])
    assert gridloom.run(SMALL, "out", controller=controller).series["bess.p_kw"].sum() == approx(30)
