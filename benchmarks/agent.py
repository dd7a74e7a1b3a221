"""Trains a standard agent on `home-year`, and scores it on later months: agent.py OUTPUT

It needs Stable-Baselines3, which no extra installs, and takes some minutes.
"""

import sys

import pandas as pd
import torch
from stable_baselines3 import PPO

import gridloom
from gridloom.gym.v1 import MicrogridEnvV1

TRAINING_D, STEPS = 243, 200_000
LATER = {"time.start": "2017-04-01", "time.days": 121, "time.history": "42d"}

if __name__ == "__main__":
    torch.set_num_threads(1)
    env = MicrogridEnvV1("home-year", {"time.days": TRAINING_D})
    agent = PPO("MlpPolicy", env, seed=0)
    agent.learn(STEPS)
    env.close()
    policy = env.controller(lambda observation: agent.predict(observation, deterministic=True)[0])
    study = gridloom.compare("home-year", sys.argv[1], LATER, controllers=[policy])
    with pd.option_context("display.width", 200, "display.max_columns", 8):
        print(study.table)
