"""Caps that keep PV and wind within the network's limits when they beat their forecast."""

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.network.model import Flow, Network
from gridloom.network.powerflow import Injections, PowerFlow

_MAX_ROUNDS = 6
_MARGIN = 0.002


def safe_output_kw(
    network: Network, power_flow: PowerFlow, case: Injections, renewables: list[int]
) -> Floats:
    """For the rows `renewables` of a case with much output and little demand, caps by step.

    A cap is infinite where the case needs none. Renewables are lowered by their effect on the
    limit that is broken most, as long as that helps.
    """
    p_kw, q_kvar, load_scale = case[0].copy(), case[1], case[2]
    steps = np.arange(p_kw.shape[1])
    slopes = None
    for _ in range(_MAX_ROUNDS):
        excess = _output_excess(
            network, power_flow.solve(p_kw[:, steps], q_kvar[:, steps], load_scale[steps])
        )
        broken = excess.max(axis=1) > 0
        steps, excess = steps[broken], excess[broken]
        if not len(steps):
            break
        if slopes is None:
            slopes = np.full((excess.shape[1], len(renewables)), np.nan)
        for limit in np.flatnonzero((excess > 0).any(axis=0) & np.isnan(slopes[:, 0])):
            at = np.full(len(renewables) + 1, steps[np.argmax(excess[:, limit])])
            trials_kw, nudge_kw = p_kw[:, at], 1e-2 * np.abs(p_kw[renewables]).max() + 1e-6
            trials_kw[renewables, np.arange(len(renewables)) + 1] -= nudge_kw
            probed = _output_excess(
                network, power_flow.solve(trials_kw, q_kvar[:, at], load_scale[at])
            )
            slopes[limit] = (probed[0, limit] - probed[1:, limit]) / nudge_kw
        lowered_kw = np.zeros((len(renewables), len(steps)))
        for limit in np.flatnonzero((excess > 0).any(axis=0)):
            effect = np.where(slopes[limit] > 0.2 * np.abs(slopes[limit]).max(), slopes[limit], 0.0)
            output_kw = p_kw[renewables][:, steps] * (effect > 0)[:, None]
            reach, wanted = effect @ output_kw, excess[:, limit] + _MARGIN
            helps = (excess[:, limit] > 0) & (reach > wanted)
            share = np.divide(wanted, reach, out=np.zeros(len(steps)), where=helps)
            lowered_kw = np.maximum(lowered_kw, share * output_kw)
        p_kw[np.ix_(renewables, steps)] -= lowered_kw
        steps = steps[lowered_kw.any(axis=0)]
        if not len(steps):
            break
    return np.where(p_kw[renewables] < case[0][renewables], p_kw[renewables], np.inf)


def _output_excess(network: Network, flow: Flow) -> Floats:
    """Step by limit: what too much output causes, which is overloads and overvoltages.

    They are shares of the rating, and of the width of the voltage band.
    """
    rise_pu = network.vm_max_pu - network.vm_min_pu
    both = flow.loading_pct / 100 - 1, (flow.vm_pu - network.vm_max_pu) / rise_pu
    return np.nan_to_num(np.hstack(both), nan=-1.0)
