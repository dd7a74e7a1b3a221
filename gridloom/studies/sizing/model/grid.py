"""The network in a sizing model: the dispatch's own cuts, as rows of a program that stays put."""

from dataclasses import replace

import numpy as np

from gridloom.control.dispatch.planner import planning_power_flow
from gridloom.control.dispatch.solvers.cuts import Cuts
from gridloom.control.dispatch.terms import Values
from gridloom.control.dispatch.window import Window
from gridloom.core.arrays import Bools, Floats
from gridloom.network.dispatch.check import NetworkCheck
from gridloom.network.dispatch.moves import Moves

_FLOW_PU = 1e-10
_MAX_HALVINGS = 20


class NetworkRows:
    """The program's net demand has no losses, so that its `extra_losses_kw` are all of them."""

    def __init__(self, window: Window, devices: Values, holds_limits: bool) -> None:
        self._window = window
        self.moves = moves = Moves(window, planning_power_flow(window.site, _FLOW_PU), devices)
        self._check = NetworkCheck(window, moves, holds_limits, window.steps)
        self.net_demand_kw = moves.flow.meter_kw - np.nan_to_num(moves.flow.losses_kw)
        self.span_kw = np.zeros(window.steps)
        """More than the losses of any plan."""
        if window.site.network is not None:
            self.span_kw = 2 * self.losses_kw + moves.reach_kw.sum() / 2 + 1.0
            # A candidate's largest size may be far beyond what the network carries.
            fine_kw = 1e-3 * max(float(np.abs(self.net_demand_kw).mean()), 1.0)
            moves.nudges_kw = {row: min(kw, fine_kw) for row, kw in moves.nudges_kw.items()}

    @property
    def losses_kw(self) -> Floats:
        """Of the plan that was checked last."""
        return self._check.net_demand_kw - self.net_demand_kw

    def losses_bounds_kw(self) -> tuple[Floats, Floats]:
        free = self._free_steps()
        return np.where(free, 0.0, self.losses_kw), np.where(free, self.span_kw, self.losses_kw)

    def _free_steps(self) -> Bools:
        """In the others, which have no tangents, the losses are constants."""
        cuts, free = self._check.cuts(soft=False), np.zeros(self._window.steps, dtype=bool)
        if cuts is not None:
            free[cuts.steps[self._check.losses.positions]] = True
        return free & self._check.losses.priced

    def cuts(self) -> Cuts | None:
        if (cuts := self._check.cuts(soft=False)) is None:
            return None
        tangent = cuts.coefficients["extra_losses_kw"][:, 0] != 0
        by_name = {**cuts.coefficients, "overload_kw": -1.0 * ~tangent[:, None]}
        upper = cuts.upper - tangent * self.losses_kw[cuts.steps]
        lifted = tangent & ~self._check.losses.priced[cuts.steps]
        return replace(cuts, coefficients=by_name, upper=np.where(lifted, np.inf, upper))

    def accepts(self, values: Values, tolerance: float) -> bool:
        """Check a plan by AC power flow. `tolerance` is for its losses, as a share of them."""
        if self._window.site.network is None:
            return True
        check, planned_kw = self._check, values["extra_losses_kw"]
        solvable, free = self._solvable(values), self._free_steps()
        check.losses.tolerance = tolerance
        settled = check.accepts(solvable | {"extra_losses_kw": planned_kw - self.losses_kw})
        losses_kw, priced = self.losses_kw, check.losses.priced
        # Where burning power pays, the plan invents losses. They then stay constants.
        priced &= (planned_kw <= 1.2 * losses_kw + 0.01) | ~free | (solvable is not values)
        missed_kw = np.abs(planned_kw - losses_kw)[~priced].sum()
        return settled and solvable is values and missed_kw <= tolerance * losses_kw.sum() + 1e-6

    def _solvable(self, values: Values) -> Values:
        """The plan, with its batteries turned down where it has no power flow to learn from."""
        for _ in range(_MAX_HALVINGS):
            self.moves.follow(self.moves.of(values))
            stored_kw = values["charge_kw"] + values["discharge_kw"]
            busy = stored_kw.reshape(-1, self._window.steps).sum(axis=0) > 1e-3
            if not (lost := self.moves.flow.diverged & busy).any():
                break
            values = values | {
                name: (values[name].reshape(-1, len(lost)) * np.where(lost, 0.25, 1.0)).ravel()
                for name in ("charge_kw", "discharge_kw")
            }
        return values
