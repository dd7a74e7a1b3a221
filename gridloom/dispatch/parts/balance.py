"""The power balance, with the meter and the last resorts that keep every window feasible."""

import numpy as np
import pyomo.environ as pyo

from gridloom.dispatch.parts.generators import forced_kw
from gridloom.dispatch.parts.terms import Model, Values, flow, parameter, priced, supplies
from gridloom.dispatch.window import TIE_UNITS, Shape, Window
from gridloom.models.arrays import Floats


def declare(m: Model, shape: Shape) -> None:
    """Import and export within the connection's limits.

    Beyond them demand goes unserved, and output that cannot be reduced is spilled.
    """
    flow(m, "import", 1, m.steps)
    flow(m, "export", -1, m.steps)
    if shape.site.connection.limited:
        flow(m, "unserved", 1, m.steps)
        flow(m, "spilled", -1, m.steps)
    if shape.price_losses:
        _extra_losses(m)


def _extra_losses(m: Model) -> None:
    """|extra[t]| ≤ span[t] is the change from the losses in net demand. Cuts bound it below."""
    m.losses_span_kw, m.losses_cost = parameter(m.steps), parameter(m.steps)
    m.extra_losses_kw = pyo.Var(
        m.steps, bounds=lambda m, t: (-m.losses_span_kw[t], m.losses_span_kw[t])
    )
    supplies(m, m.extra_losses_kw, -1)
    priced(m, m.extra_losses_kw, m.losses_cost)


def close(m: Model) -> None:
    """Σ supply[t] = demand[t] + losses[t] - available renewable power[t]."""
    m.net_demand_kw = parameter(m.steps)
    m.balance = pyo.Constraint(m.steps, rule=lambda m, t: sum(m.supply[t]) == m.net_demand_kw[t])


def inputs(window: Window, others: Values, net_demand_kw: Floats, losses_span_kw: Floats) -> Values:
    """`others` are the devices' inputs, from whose limits the meter's tightest bounds follow."""

    def total_kw(*names: str) -> Floats:
        limits_kw = (others[f"{name}_max_kw"].sum(axis=0)[: window.steps] for name in names)
        return np.asarray(sum(limits_kw))

    connection = window.site.connection
    import_limit_kw, export_limit_kw = connection.import_limit_kw, connection.export_limit_kw
    curtailed_net_kw = net_demand_kw + total_kw("curtailed")
    most_kw = curtailed_net_kw + total_kw("charge", "flexible") + losses_span_kw
    least_kw = net_demand_kw - total_kw("discharge", "generated", "shed") - losses_span_kw
    by_step = {
        "net_demand_kw": net_demand_kw,
        "import_cost": window.import_cost_per_kwh * window.units_per_price,
        "export_cost": -window.export_price * window.units_per_price,
        "import_max_kw": most_kw.clip(0.0, import_limit_kw),
        "export_max_kw": (-least_kw).clip(0.0, export_limit_kw),
        "losses_span_kw": losses_span_kw,
        "losses_cost": np.full(window.steps, 4 * TIE_UNITS),  # dearer than curtailing
    }
    if connection.limited:
        clipped_kw = np.maximum(
            window.forecast.available_kw - window.site.shared_inverter_kw[:, None], 0
        )
        firm_kw = net_demand_kw + total_kw("flexible") + clipped_kw.sum(axis=0)
        unserved_max_kw = np.maximum(firm_kw - import_limit_kw, 0.0)
        generated_kw = forced_kw(window)
        # Must-run PV can be tripped, so spilling it only has to cost more than exporting it.
        paid_to_consume = np.maximum(
            -np.minimum(window.import_cost_per_kwh, window.export_price), 0.0
        )
        tripping_cost = (
            TIE_UNITS * (3 - 0.4 * window.lateness) + paid_to_consume * window.units_per_price
        )
        spilled_max_kw = np.maximum(generated_kw - curtailed_net_kw - export_limit_kw, 0.0)
        dumping = (generated_kw > 0) & (spilled_max_kw > 0)
        by_step |= {
            "unserved_max_kw": unserved_max_kw,
            "unserved_cost": np.where(unserved_max_kw > 0, 10 * window.penalty_units, 0.0),
            "spilled_max_kw": spilled_max_kw,
            "spilled_cost": np.where(dumping, 2 * window.penalty_units, tripping_cost),
        }
    return {name: window.padded(values) for name, values in by_step.items()}
