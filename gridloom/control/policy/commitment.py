"""Stochastic dynamic programming for an island's generators, backwards over the window's steps.

The state is the stored energy and the generators that run. As for the batteries' levels, each
scenario keeps its own cost-to-go, and each choice is made on their weighted mean. Minimum times
and ramps are left to the plant, which chooses among what they allow.
"""

import numpy as np

from gridloom.control.policy.pools import Pool
from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.devices.base import by_device
from gridloom.devices.generator.commitment import NODES, Commitment, IslandStep, after, table_rows


def commitment_table(
    site: Site,
    pool: Pool,
    net_kw: Floats,
    weights: Floats,
    likely_kw: Floats,
    end_costs: Floats,
    cycling_per_kwh: float,
) -> Floats:
    """The cost-to-go table that `devices.generator.commitment` follows in each step.

    `net_kw` is scenario by step, and `likely_kw` has those scenarios whose errors are not doubled.
    `end_costs` has one value for each of the `NODES` stored energies.
    """
    units, steps = site.generators, net_kw.shape[1]
    costs = Commitment(units, site.batteries, site.time.step_h, site.tariff.co2_price_per_kg)
    stored_kwh, usable_kwh = np.linspace(0.0, pool.usable_kwh, NODES), pool.usable_kwh
    out_kw, in_kw = costs.limits_kw(stored_kwh, usable_kwh)
    out_kw = np.minimum(out_kw, by_device(pool.batteries, "discharge_kw").sum())
    in_kw = np.minimum(in_kw, by_device(pool.batteries, "charge_kw").sum())
    p_min_kw, always = by_device(units, "min_kw")[:, 0], by_device(units, "always_on")[:, 0]
    switching = np.where((costs.running < always).any(axis=1), np.inf, costs.switching)

    table = np.full((table_rows(len(units)), steps), cycling_per_kwh)
    spans = range(1, min(costs.locked_steps + 1, steps))
    table[-3] = likely_kw.max()
    table[-2] = max(((likely_kw[:, k:] - likely_kw[:, :-k]).max() for k in spans), default=np.inf)
    to_go = np.tile(end_costs, (len(weights), len(switching), 1))
    for t in reversed(range(steps)):
        mean = np.tensordot(weights, to_go, 1)
        table[:-3, t] = (mean - mean.min()).ravel()
        balance = IslandStep(net_kw[:, t, None], stored_kwh, np.array(usable_kwh), out_kw, in_kw)
        _, _, left_kwh, cost = costs.outcomes(balance, p_min_kw, costs.max_kw, cycling_per_kwh)
        # Scenario by node by way by combination, and then by the combination before and after.
        expected, own = (cost + after(each, left_kwh / usable_kwh) for each in (mean, to_go))
        way = expected.argmin(axis=2, keepdims=True)
        expected, own = (np.take_along_axis(each, way, 2) + switching for each in (expected, own))
        chosen = expected.argmin(axis=3, keepdims=True)
        to_go = np.take_along_axis(own, chosen, 3)[..., 0].swapaxes(1, 2).copy()
    return table
