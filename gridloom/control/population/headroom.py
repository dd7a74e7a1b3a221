"""What the lines that serve one battery alone leave to it."""

import numpy as np

from gridloom.control.population.fleets import clip
from gridloom.control.population.plant import BatchPlant
from gridloom.core.arrays import Floats
from gridloom.devices.base import by_device
from gridloom.network.dispatch.limits import quantities_of

_INFLUENCE = 0.2  # kVA per kW; less comes through the voltage and the losses
_ROUNDS = 3
_AIM = 1 - 1e-4


def battery_range_kw(plant: BatchPlant, network_limits: bool) -> tuple[Floats, Floats]:
    """Each battery's minimum and maximum power in each step, within the rating of every branch on
    which no other decision acts.

    The others still move its voltage, so all batteries are taken to go the same way.
    """
    site, steps = plant.window.site, plant.window.steps
    rated_kw = np.repeat(by_device(site.batteries, "discharge_kw"), steps, axis=1)
    intake_kw = np.broadcast_to(plant.window.intake_kw, rated_kw.shape)
    if site.network is None or not (site.batteries and network_limits):
        return -intake_kw, rated_kw
    ratings_kva, devices = site.network.branch_rating_kva, len(plant.devices)
    batteries = slice(len(site.renewables), len(site.renewables) + len(site.batteries))

    def loadings(p_kw: Floats) -> np.ndarray:
        """Complex shares of the ratings: candidate by step by branch."""
        shares = quantities_of(plant.flow(p_kw))[:, : len(ratings_kva)]
        return np.nan_to_num(shares).reshape(p_kw.shape[1], steps, -1)

    nudged = loadings(plant.rest_kw + np.eye(devices, devices + 1)[..., None])
    slopes = nudged[:-1] - nudged[-1]
    decides = np.array([not getattr(device, "must_run", False) for device in plant.devices])
    acts = np.abs(slopes) * np.nan_to_num(ratings_kva, posinf=0.0) > _INFLUENCE
    alone = (acts & (acts[decides].sum(axis=0) == 1))[batteries]
    slopes = np.where(alone, slopes[batteries], 1.0)

    def edge_kw(sign: int) -> Floats:
        p_kw = plant.rest_kw.copy()
        for _ in range(_ROUNDS):
            # Where the line that the loading follows leaves the circle of the rating.
            turned = loadings(p_kw) / slopes
            half_chord_kw = np.sqrt(np.maximum(np.abs(_AIM / slopes) ** 2 - turned.imag**2, 0.0))
            room_kw = np.where(alone, half_chord_kw - sign * turned.real, np.inf).min(axis=2)
            p_kw[batteries, 0] = clip(p_kw[batteries, 0] + sign * room_kw, -intake_kw, rated_kw)
        return p_kw[batteries, 0]

    p_min_kw, p_max_kw = edge_kw(-1), edge_kw(1)
    return np.minimum(p_min_kw, p_max_kw), np.maximum(p_min_kw, p_max_kw)
