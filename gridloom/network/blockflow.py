"""AC power flow for many steps at once, by successive approximation.

With the slack's voltage fixed, the other buses obey V = V₀ + Y⁻¹ · conj(S / V), where V₀ is the
voltage at no load. Y is pandapower's admittance matrix, factorised once, so that an iteration is
one matrix product for a whole block. It converges on radial and meshed networks of constant-power
buses, more slowly as they near voltage collapse.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pandapower.pypower.idx_bus import BASE_KV
from scipy import sparse
from scipy.sparse.linalg import splu

from gridloom.core.arrays import Bools, Complexes, Floats
from gridloom.network.model import Elements, Flow, Network, Nodes, PandapowerNet
from gridloom.network.runpp import ZIP_COLUMNS
from gridloom.network.sparse_solve import LevelSolver

_MAX_ITERATIONS = 80
_DENSE_BUSES = 120  # below this, dense products beat sparse ones
_UNSUPPORTED_TABLES = (
    *("gen", "ward", "xward", "motor", "trafo3w"),
    *("dcline", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
)


class NotApplicableError(Exception):
    """The block solver cannot represent the network. The message says why."""


def _unloaded_solution(network: Network) -> PandapowerNet:
    """A copy of the network, solved without load so that it holds pandapower's matrices."""
    net = network.net
    for table in _UNSUPPORTED_TABLES:
        if table in net and net[table]["in_service"].any():
            raise NotApplicableError(f"the network has an element of type '{table}'")
    if network.active("load")[ZIP_COLUMNS].to_numpy().any():
        raise NotApplicableError("the network has voltage-dependent loads")
    net, settings = network.unloaded
    if settings is None:
        raise NotApplicableError("the network has no solution without load")
    if "Ybus" not in net._ppc["internal"] or not len(net._ppc["internal"].get("pq", ())):
        raise NotApplicableError("the network has no bus but the slack")
    return net


class BlockSolver:
    def __init__(self, network: Network, device_buses: Sequence[int], tolerance_pu: float) -> None:
        self._tolerance_pu = tolerance_pu
        net = _unloaded_solution(network)
        case = net._ppc["internal"]
        node_of = net._pd2ppc_lookups["bus"]  # closed switches fuse buses into one node
        admittance = sparse.csr_array(case["Ybus"])
        nodes = admittance.shape[0]
        self._base_kw = case["baseMVA"] * 1000
        self._slack = np.asarray(case["ref"])
        self._free = np.setdiff1d(np.arange(nodes), self._slack)
        self._bus_nodes = node_of[list(network.supplied_buses)]

        def own_kva(table: str) -> Complexes:
            rows = network.active(table)
            power_kva = np.zeros(nodes, dtype=complex)
            each_kva = 1000 * rows["scaling"] * (rows["p_mw"] + 1j * rows["q_mvar"])
            np.add.at(power_kva, node_of[rows["bus"].to_numpy(dtype=int)], each_kva.to_numpy())
            return power_kva

        own_load_kva, own_source_kva = own_kva("load"), own_kva("sgen") - own_kva("storage")
        self._own_demand_kw, self._own_p_kw = own_load_kva.real.sum(), own_source_kva.real.sum()

        def fitting(matrix: sparse.csr_array) -> Any:
            return matrix.toarray() if nodes < _DENSE_BUSES else matrix

        # From the devices' active and reactive powers, the loads' scale and a 1, to the nodes.
        owners, places = network.placement(device_buses)
        at, shape = (node_of[places.buses], owners), (nodes, len(device_buses))
        parts = [
            sparse.csr_array((each, at), shape) for each in (places.p_shares, 1j * places.q_shares)
        ]
        own = sparse.csr_array(np.column_stack([-own_load_kva, own_source_kva]))
        placement = sparse.csr_array(sparse.hstack([*parts, own])) / self._base_kw
        self._at_slack = np.asarray(placement[self._slack].sum(axis=0)).ravel()
        self._placement = fitting(placement[self._free])
        self._admittance = fitting(admittance)
        ends_pct = _loading_matrices(net)
        # Lines without capacitance carry the same current at both ends.
        alike = abs(ends_pct[0] + ends_pct[1]).sum() <= 1e-14 * abs(ends_pct[0]).sum()
        self._ends_pct = [fitting(end) for end in ends_pct[: 1 if alike else 2]]

        free_rows = admittance[self._free]
        factors = splu(sparse.csc_array(free_rows[:, self._free]))
        self._no_load_pu = np.array(case["V"], dtype=complex)
        self._no_load_pu[self._free] = factors.solve(
            -(free_rows[:, self._slack] @ self._no_load_pu[self._slack])
        )
        self._voltage_from: Callable[[Complexes], Complexes]
        if nodes < _DENSE_BUSES:
            self._voltage_from = factors.solve(np.eye(len(self._free), dtype=complex)).__matmul__
        else:
            self._voltage_from = LevelSolver(free_rows[:, self._free]).solve

    def solve(
        self, p_kw: Floats, q_kvar: Floats, load_scale: Floats, near_pu: Complexes | None = None
    ) -> Flow:
        """Solve for the devices' injections (device by step). Diverged steps hold no result."""
        steps = len(load_scale)
        causes = np.vstack([p_kw, q_kvar, load_scale, np.ones(steps)])
        voltage_pu = np.repeat(self._no_load_pu[:, None], steps, axis=1)
        with np.errstate(all="ignore"):
            voltage_pu[self._free], diverged = self._iterate(self._placement @ causes, near_pu)
            # Meter and losses both come from the voltages, so their balance is a real check.
            current_pu = self._admittance @ voltage_pu
            node_pu = voltage_pu.real * current_pu.real + voltage_pu.imag * current_pu.imag
            fed_pu = (voltage_pu[self._slack] * current_pu[self._slack].conj()).sum(axis=0)
            meter_kva = (fed_pu - self._at_slack @ causes) * self._base_kw
            return Flow(
                meter_kw=meter_kva.real,
                meter_kvar=meter_kva.imag,
                losses_kw=node_pu.sum(axis=0) * self._base_kw,
                own_demand_kw=self._own_demand_kw * load_scale,
                own_p_kw=np.full(steps, self._own_p_kw),
                diverged=diverged,
                by_runpp=np.zeros(steps, dtype=bool),
                nodes=Nodes(voltage_pu, self._elements),
            )

    def _elements(self, voltage_pu: Complexes) -> Elements:
        with np.errstate(all="ignore"):
            ends_pct = [end @ voltage_pu for end in self._ends_pct]
            loading_pct = reduce(np.maximum, map(np.abs, ends_pct))
            return Elements(np.abs(voltage_pu)[self._bus_nodes].T, loading_pct.T, ends_pct[0].T)

    def _iterate(self, power_pu: Complexes, near_pu: Complexes | None) -> tuple[Complexes, Bools]:
        steps = power_pu.shape[1]
        no_load_pu = np.repeat(self._no_load_pu[self._free, None], steps, axis=1)
        voltage_pu, next_test = (no_load_pu, 2) if near_pu is None else (near_pu[self._free], 0)
        for iteration in range(_MAX_ITERATIONS):
            before_pu = voltage_pu
            current_pu = power_pu / voltage_pu
            voltage_pu = self._voltage_from(np.conjugate(current_pu, out=current_pu))
            voltage_pu += no_load_pu
            if iteration >= next_test:
                change_pu = np.abs((voltage_pu - before_pu).ravel().view(float)).max()
                if change_pu < self._tolerance_pu:
                    return voltage_pu, np.zeros(steps, dtype=bool)
                if change_pu < 1:  # a test costs half an iteration, which rarely gains 50-fold
                    next_test = iteration + int(math.log(change_pu / self._tolerance_pu, 50))
        return voltage_pu, ~(np.abs(voltage_pu - before_pu).max(axis=0) < self._tolerance_pu)


def _loading_matrices(net: PandapowerNet) -> list[sparse.csr_array]:
    """For each end of the branches, the matrix M with loading in percent = |M · V|."""
    case = net._ppc["internal"]
    in_case = case["branch_is"]
    row_in_case = np.cumsum(in_case) - 1
    line, trafo = net.line, net.trafo
    line_ka = line["max_i_ka"] * line["df"] * line["parallel"]
    trafo_mva = trafo["sn_mva"] * trafo["df"] * trafo["parallel"]
    positions = np.concatenate(
        [np.arange(*net._pd2ppc_lookups["branch"].get(name, (0, 0))) for name in ("line", "trafo")]
    )
    live = np.flatnonzero(in_case[positions])
    rows = row_in_case[positions[live]]
    shape = (len(positions) + len(net.trafo3w), len(case["branch"]))

    matrices = []
    for end, (admittance, winding) in enumerate([("Yf", "vn_hv_kv"), ("Yt", "vn_lv_kv")]):
        rated_ka = np.concatenate([line_ka, trafo_mva / trafo[winding] / math.sqrt(3)])
        base_kv = case["bus"][case["branch"][rows, end].real.astype(int), BASE_KV].real
        pct_per_pu = 100 * case["baseMVA"] / (math.sqrt(3) * base_kv) / rated_ka[live].astype(float)
        selection = sparse.csr_array((np.nan_to_num(pct_per_pu), (live, rows)), shape=shape)
        matrices.append(sparse.csr_array(selection @ case[admittance]))
    return matrices
