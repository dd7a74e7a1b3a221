import threading

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pytest import approx
from support import battery, diesel, load, period, random_site

import gridloom
from gridloom.gym.v0 import MicrogridEnv
from gridloom.gym.v1 import MicrogridEnvV1

SMALL = {
    "time": period(),
    "tariff": {"import_price": 0.2},
    "loads": load(10),
    "batteries": {"bess": battery()},
}


@pytest.mark.parametrize(
    "keywords", [{}, {"every": "1h", "forecast": "noisy", "devices": ["bess", "roof"]}]
)
@pytest.mark.parametrize("version", ["Gridloom-v0", "Gridloom-v1"])
def test_check_env(keywords, version):
    with gymnasium.make(version, scenario="quickstart", **keywords) as env:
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


def test_v1_charges_for_lost_load_shows_the_outage_and_is_truncated():
    cut = {"type": "outage", "at": "2024-01-01 01:00", "duration": "1h"}
    keys = SMALL | {"time": period(0.125), "events": {"cut": cut}}
    keys["batteries"] = {"bess": battery(power_kw=4)}
    env = MicrogridEnvV1(keys, horizon="2h", forecast="perfect", render_mode="ansi")
    env.reset(seed=0)
    steps = [env.step([0.0]) for _ in range(3)]
    assert [step[1] for step in steps] == approx([-2, -6 * 30 * 0.2, -2])
    assert [step[2:4] for step in steps] == [(False, False), (False, False), (False, True)]
    seen = [dict(zip(env.observation_names, step[0], strict=True)) for step in steps]
    assert [each["outage"] for each in seen] == [0, 1, 0] and seen[1]["unserved_kw"] == approx(0.6)
    for each in seen:  # also beyond the end
        assert (each["meter.net_demand_kw+1h"], each["meter.import_price+1h"]) == approx((1, 1))
    assert env.render() == "2024-01-01 03:00  meter.p_kw 10.00  bess.soc 0.46"


def test_each_reward_is_that_of_lock_step():
    def rewards(exchange):
        keys = {"time.days": 2, "exchange": exchange, "batteries.bess.cost_per_kwh": 0.01}
        keys["batteries.bess.replacement_cost_per_kwh"] = 200
        env = MicrogridEnv("quickstart", keys, every="30min", forecast="perfect")
        env.reset(seed=0)
        return [env.step([np.sin(at)])[1] for at in range(96)]

    assert rewards("block") == approx(rewards("lockstep"), abs=1e-9)
