"""Gymnasium environments over the same mosaik world as every other run."""

from gridloom.extras import require
from gridloom.gym.v0 import MicrogridEnv
from gridloom.gym.v1 import MicrogridEnvV1

__all__ = ["MicrogridEnv", "MicrogridEnvV1"]

_register = require("gymnasium", "gym", "The Gymnasium environment").register
_register("Gridloom-v0", entry_point="gridloom.gym:MicrogridEnv")
_register("Gridloom-v1", entry_point="gridloom.gym:MicrogridEnvV1")
