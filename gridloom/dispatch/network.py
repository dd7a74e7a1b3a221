"""The network in the plan: check it by AC power flow, and linearise the limits that it breaks.

A branch's complex loading and a bus's voltage are nearly linear in the injections, with slopes that
are taken once a window by finite differences. A cut bounds one of them in one direction, in one
step. After each check its constant is reset so that it is exact at the latest plan.
"""

import numpy as np

from gridloom.dispatch.cuts import Cuts
from gridloom.dispatch.model import controls
from gridloom.dispatch.parts.terms import Values
from gridloom.dispatch.window import Window, field
from gridloom.models.arrays import Bools, Complexes, Floats, Ints
from gridloom.models.network import Flow
from gridloom.models.powerflow import Injections, PowerFlow
from gridloom.models.site import served_kvar

_LOADING_MARGIN = 0.002
_VOLTAGE_MARGIN_PU = 1e-4
_LEAST_INFLUENCE = 0.05  # kVA per kW; less than this comes through the voltage, not the branch
_LOSS_TOLERANCE = 1e-3


class NetworkCheck:
    """Follows one window through its solves. A *move* is the injections less those at rest."""

    def __init__(
        self,
        window: Window,
        power_flow: PowerFlow,
        limits: Values,
        holds_limits: bool,
        acted_steps: int,
    ) -> None:
        """`limits` has the controls' bounds. Only the first `acted_steps` need to be exact."""
        self._window, self._power_flow, self._acted_steps = window, power_flow, acted_steps
        site, forecast = window.site, window.forecast
        self._controls = controls(site)
        self._rest = np.zeros((2 * len(site.devices), window.steps))
        self._rest[site.rows.loads] = -forecast.demand_kw
        self._rest[site.rows.renewables] = forecast.available_kw
        self._reach = np.zeros((2, *self._rest.shape))  # the most that a move can rise, and fall
        for control in self._controls:
            self._reach[int(control.sign < 0), control.rows] = limits[control.limit][
                :, : window.steps
            ]
        self._movable: list[int] = np.flatnonzero(self._reach.any(axis=(0, 2))).tolist()
        self._holds_limits = holds_limits and site.network is not None
        self._slopes: Complexes | None = None
        self._checks = 0

        # One entry for each cut. A cut on the losses has the quantity -1.
        self._steps, self._quantities = np.empty((2, 0), dtype=np.int64)
        self._directions = np.empty(0, dtype=complex)
        self._scales, self._upper = np.empty((2, 0))
        self._rows = np.empty((0, len(self._rest)))

        at_rest = np.zeros_like(self._rest)
        self._solved = self._injections(at_rest, slice(None))
        self._flow = power_flow.solve(*self._solved)
        self.net_demand_kw = self._flow.meter_kw.copy()
        """Demand and losses, less all available renewable power."""
        self.losses_span_kw = np.zeros(window.steps)
        self.broken = False
        """Whether the latest plan breaks a limit in a step that will be acted on."""

    def cuts(self, soft: bool) -> Cuts | None:
        if not len(self._steps):
            return None
        by_variable = {
            control.variable: control.sign * self._rows[:, control.rows]
            for control in self._controls
        }
        if self._window.shape.price_losses:
            by_variable["extra_losses_kw"] = np.where(self._quantities < 0, -1.0, 0.0)[:, None]
        return Cuts(
            self._steps, by_variable, self._upper, 3 * self._window.penalty_units if soft else None
        )

    def move(self, values: Values) -> Floats:
        move = np.zeros_like(self._rest)
        for control in self._controls:
            by_step = values[control.variable].reshape(len(control.rows), -1)
            move[control.rows] += control.sign * by_step[:, : self._window.steps]
        return move

    def accepts(self, values: Values) -> bool:
        """Check a solution. If it is not accepted, the cuts and net demand have been revised."""
        window = self._window
        if window.site.network is None:
            return True
        self._checks += 1
        move = self.move(values)
        flow, before, self._solved = self._flow, self._solved, self._injections(move, slice(None))
        self._power_flow.revise(flow, before, self._solved)
        net_demand_kw = flow.meter_kw + move[: len(move) // 2].sum(axis=0)
        more_losses_kw = net_demand_kw - self.net_demand_kw
        self.net_demand_kw = net_demand_kw
        self._upper = self._upper + np.where(self._quantities < 0, more_losses_kw[self._steps], 0.0)

        if window.shape.price_losses:
            error_kw = more_losses_kw - values["extra_losses_kw"][: window.steps]
            settled = self._cut_losses(move, flow, error_kw)
        else:
            # Unless a plan allows for its own losses, the meter bound cuts its charging short,
            # and the batteries run empty just when a peak is to be held.
            bounded = window.site.connection.limited or window.site.tariff.demand_charges
            close = (
                np.abs(more_losses_kw).max()
                <= _LOSS_TOLERANCE * np.abs(self._rest).sum(axis=0).max() / 10
            )
            settled = self._checks > 1 or close or not bounded
        return (not self._holds_limits or self._cut_limits(move, flow)) and bool(settled)

    def _solve(self, move: Floats, steps: Ints) -> Flow:
        return self._power_flow.solve(*self._injections(move, steps))

    def _injections(self, move: Floats, steps: slice | Ints) -> Injections:
        site, forecast = self._window.site, self._window.forecast
        p_kw, q_kvar = np.split(self._rest[:, steps] + move, 2)
        loads, flexible = site.rows.loads, site.rows.flexible_loads
        q_kvar[loads] = -served_kvar(
            -p_kw[loads], forecast.demand_kw[:, steps], forecast.demand_kvar[:, steps]
        )
        q_kvar[flexible] = p_kw[flexible] * field(site.flexible_loads, "kvar_per_kw")
        return p_kw, q_kvar, forecast.load_scale[steps]

    def _add(
        self,
        steps: Ints,
        quantities: Ints,
        directions: Complexes,
        rows: Floats,
        scales: Floats,
        upper: Floats,
    ) -> None:
        self._steps = np.append(self._steps, steps)
        self._quantities = np.append(self._quantities, quantities)
        self._directions = np.append(self._directions, directions)
        self._rows = np.vstack([self._rows, rows])
        self._scales = np.append(self._scales, scales)
        self._upper = np.append(self._upper, upper)

    def _nudge_kw(self, row: int) -> float:
        return 1e-3 * float(self._reach[:, row].max())

    def _cut_losses(self, move: Floats, flow: Flow, error_kw: Floats) -> bool:
        """Losses are convex, so tangents bound them from below. True if they are close enough."""
        window = self._window
        losses_kw = np.nan_to_num(flow.losses_kw)
        # Where consuming pays, the plan would invent losses, so there they stay constants.
        priced = (window.import_cost_per_kwh >= 0) & ~flow.diverged
        self.losses_span_kw = np.where(priced, losses_kw, 0.0)
        short = priced & (error_kw > _LOSS_TOLERANCE * losses_kw / 10)
        if self._checks > 1 and error_kw[short].sum() <= _LOSS_TOLERANCE * losses_kw.sum():
            return True
        steps = np.flatnonzero(short if self._checks > 1 else priced)
        rows = np.zeros((len(steps), len(move)))
        for row in self._movable if len(steps) else ():
            nudged = move[:, steps]
            nudged[row] += self._nudge_kw(row)
            gained_kw = self._solve(nudged, steps).losses_kw - losses_kw[steps]
            rows[:, row] = np.nan_to_num(gained_kw) / self._nudge_kw(row)
        ones = np.ones(len(steps))
        self._add(
            steps,
            -ones.astype(np.int64),
            ones.astype(complex),
            rows,
            ones,
            (rows * move.T[steps]).sum(axis=1),
        )
        return False

    def _measured(self, flow: Flow) -> Complexes:
        """Step by quantity: each branch's complex loading as a share, then each bus's voltage."""
        size = np.abs(flow.phasor)
        share = np.divide(flow.loading_pct / 100, size, out=np.zeros_like(size), where=size > 0)
        return np.hstack([flow.phasor * share, flow.vm_pu])

    def _limits(self, quantities: Ints, directions: Complexes) -> tuple[Floats, Floats]:
        """The limits of quantities in these directions, and the margins to keep from them."""
        network = self._window.site.network
        assert network is not None
        is_branch = quantities < len(network.branch_rating_kva)
        voltage_pu = np.where(directions.real > 0, network.vm_max_pu, -network.vm_min_pu)
        return np.where(is_branch, 1.0, voltage_pu), np.where(
            is_branch, _LOADING_MARGIN, _VOLTAGE_MARGIN_PU
        )

    def _cut_limits(self, move: Floats, flow: Flow) -> bool:
        """True if the steps to be acted on need no new cut, and their cuts were accurate."""
        network = self._window.site.network
        assert network is not None
        broken = np.hstack(
            [
                flow.loading_pct > 100,
                (flow.vm_pu > network.vm_max_pu) | (flow.vm_pu < network.vm_min_pu),
            ]
        )
        self.broken = bool((broken.any(axis=1) | flow.diverged)[: self._acted_steps].any())
        if not broken.any() and self._slopes is None:
            return True
        measured = self._measured(flow)
        accurate, explained = self._recentre(move, measured)
        steps, quantities = np.nonzero(broken & ~explained)
        if not len(steps):
            return accurate
        known, first = len(self._steps), self._slopes is None
        if first:
            self._slopes = self._take_slopes(move, int(np.argmax(broken.sum(axis=1))))
        self._cut(move, measured, steps, quantities)
        if len(self._steps) == known:
            return accurate
        self._recentre(move, measured)
        return accurate and not first and bool(steps.min() >= self._acted_steps)

    def _recentre(self, move: Floats, measured: Complexes) -> tuple[bool, Bools]:
        """Make every cut exact at this plan. Also marks the violations that a cut already sees."""
        cuts = np.flatnonzero(self._quantities >= 0)
        steps, quantities, directions = (
            self._steps[cuts],
            self._quantities[cuts],
            self._directions[cuts],
        )
        limit, margin = self._limits(quantities, directions)
        value = measured[steps, quantities]
        excess = (value * directions.conj()).real - (limit - margin)
        scales, planned = self._scales[cuts], (self._rows[cuts] * move.T[steps]).sum(axis=1)
        expected = (planned - self._upper[cuts]) / scales
        unsafe = excess > np.maximum(expected, 0.0) + margin / 2
        wasteful = (expected > -margin / 100) & (excess < expected - 4 * margin)
        solved = np.isfinite(excess)
        self._upper[cuts[solved]] = (planned - excess * scales)[solved]
        explained = np.zeros(measured.shape, dtype=bool)
        sees = (excess > 0) & (
            np.abs(value) - np.abs((value * directions.conj()).real) < margin / 2
        )
        explained[steps[sees], quantities[sees]] = True
        return not ((unsafe | wasteful) & (steps < self._acted_steps)).any(), explained

    def _take_slopes(self, move: Floats, step: int) -> Complexes:
        """Quantity by injection, at one step."""
        nudges_kw = np.array([self._nudge_kw(row) for row in self._movable])
        moves = np.repeat(move[:, step : step + 1], len(nudges_kw) + 1, axis=1)
        moves[self._movable, np.arange(len(nudges_kw)) + 1] += nudges_kw
        measured = self._measured(self._solve(moves, np.full(moves.shape[1], step)))
        slopes = np.zeros((measured.shape[1], len(move)), dtype=complex)
        slopes[:, self._movable] = np.nan_to_num(measured[1:] - measured[0]).T / nudges_kw
        return slopes

    def _cut(self, move: Floats, measured: Complexes, steps: Ints, quantities: Ints) -> None:
        network = self._window.site.network
        assert network is not None and self._slopes is not None
        for quantity in np.unique(quantities):
            slopes, value = self._slopes[quantity], measured[:, quantity]
            broken = steps[quantities == quantity]
            if is_branch := quantity < len(network.branch_rating_kva):
                scale = network.branch_rating_kva[quantity]
                slopes = np.where(np.abs(slopes) * scale > _LEAST_INFLUENCE, slopes, 0.0)
            else:
                scale = 1 / max(np.abs(slopes).max(initial=0.0), 1e-9)
                slopes = np.where(np.abs(slopes) * scale > 1e-3, slopes, 0.0)
            if not slopes.any():
                continue  # nothing that the plan decides has any effect on it
            for at, directions in self._directions_for(quantity, is_branch, slopes, value, broken):
                rows = (slopes * directions.conj()[:, None]).real
                ids = np.full(len(at), quantity)
                limit, margin = self._limits(ids, directions)
                rise, fall = (
                    self._reach[0][:, at].T - move.T[at],
                    self._reach[1][:, at].T + move.T[at],
                )
                worst = (value[at] * directions.conj()).real + np.maximum(
                    rows * rise, -rows * fall
                ).sum(axis=1)
                keep = worst > limit - margin  # the others cannot be reached
                scales = np.full(keep.sum(), scale)
                self._add(
                    at[keep], ids[keep], directions[keep], rows[keep] * scale, scales, 0 * scales
                )

    def _directions_for(
        self, quantity: int, is_branch: bool, slopes: Complexes, value: Complexes, broken: Ints
    ) -> list[tuple[Ints, Complexes]]:
        """Where to cut. A new limit gets every step, or the plan would only shift in time."""
        network = self._window.site.network
        assert network is not None
        axis = (
            slopes[np.argmax(np.abs(slopes) * self._reach.max(axis=(0, 2)))]
            if is_branch
            else 1 + 0j
        )
        axis /= abs(axis)
        middle = 0.0 if is_branch else (network.vm_min_pu + network.vm_max_pu) / 2
        along = value / axis - middle
        earlier = np.sign((self._directions[self._quantities == quantity] / axis).real)
        found = []
        for side in (1.0, -1.0):
            at = broken[along.real[broken] * side > 0]
            if not len(at):
                continue
            if side in earlier:
                found.append(
                    (
                        at,
                        value[at] / np.abs(value[at]) if is_branch else np.full(len(at), side + 0j),
                    )
                )
                continue
            # The tangent where a move along the main axis leaves the circle of the rating.
            at = np.flatnonzero(np.isfinite(along))
            across = along.imag[at].clip(-0.95, 0.95)
            found.append((at, (side * np.sqrt(1 - across**2) + 1j * across) * axis))
        return found
