"""Follows one window through its solves."""

import numpy as np

from gridloom.control.dispatch.solvers.cuts import Cuts
from gridloom.control.dispatch.terms import Values
from gridloom.control.dispatch.window import Window
from gridloom.network.dispatch.limits import LimitCuts
from gridloom.network.dispatch.losses import LossCuts
from gridloom.network.dispatch.moves import CutPool, Moves

_LOSS_TOLERANCE = 1e-4  # of the power in play


class NetworkCheck:
    def __init__(
        self,
        window: Window,
        moves: Moves,
        holds_limits: bool,
        acted_steps: int,
        margin_share: float = 1.0,
    ) -> None:
        self._window, self._moves = window, moves
        self._pool = CutPool(len(moves.rest))
        self._losses_revised = False
        network = window.site.network
        self.losses = LossCuts(window, moves, self._pool)
        self.limits = (
            LimitCuts(network, moves, self._pool, acted_steps, margin_share)
            if network and holds_limits
            else None
        )
        self.net_demand_kw = moves.flow.meter_kw.copy()
        """Demand and losses, less all available renewable power."""

    def cuts(self, soft: bool) -> Cuts | None:
        pool = self._pool
        if not len(pool.steps):
            return None
        by_variable = {
            part.variable: part.sign * pool.rows[:, part.rows] for part in self._moves.controls
        }
        if self._window.structure.price_losses:
            by_variable["extra_losses_kw"] = np.zeros((len(pool.steps), 1))
            by_variable["extra_losses_kw"][self.losses.positions] = -1.0
        return Cuts(
            pool.steps, by_variable, pool.upper, 3 * self._window.penalty_units if soft else None
        )

    def accepts(self, solution: Values) -> bool:
        """Check a solution. If it is not accepted, the cuts and net demand have been revised."""
        window, moves = self._window, self._moves
        if window.site.network is None:
            return True
        move = moves.of(solution)
        moves.follow(move)
        net_demand_kw = moves.flow.meter_kw + move[: len(move) // 2].sum(axis=0)
        more_losses_kw, self.net_demand_kw = net_demand_kw - self.net_demand_kw, net_demand_kw

        if window.structure.price_losses:
            settled = self.losses.accepts(
                move, more_losses_kw, solution["extra_losses_kw"][: window.steps]
            )
        else:
            # Unless a plan allows for its own losses, the meter bound cuts its charging short,
            # and the batteries run empty just when a peak is to be held.
            holds_peak = window.site.tariff.demand_charges and not window.structure.hedged
            bounded = window.site.connection.limited or holds_peak
            in_play_kw = np.abs(moves.rest).sum(axis=0).max()
            close = np.abs(more_losses_kw).max() <= _LOSS_TOLERANCE * in_play_kw
            settled = self._losses_revised or bool(close) or not bounded
            self._losses_revised = True
        if self.limits is None:
            return settled
        # A hedged plan is not followed to the kW, so it need not come close to a limit either.
        holds = self.limits.accepts(move) or (window.structure.hedged and not self.limits.broken)
        return holds and settled
