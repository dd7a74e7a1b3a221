import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse
from support import DATA, IDLE, RURAL, URBAN, load, period

import gridloom
from gridloom.network.model import Network, supplied_buses
from gridloom.network.powerflow import PowerFlow
from gridloom.network.sparse_solve import LevelSolver


def feeder(grid):
    return gridloom.load_scenario({"time": period(), "grid": grid}).site.network.net


def meshed():
    net = pn.case33bw()
    net.line["in_service"] = True
    return net


def awkward():
    """A tap off neutral, parallel and derated branches, a shunt, a dead bus and a turned slack."""
    net = pn.create_cigre_network_mv()
    net.trafo[["tap_side", "tap_changer_type"]] = ["hv", "Ratio"]
    net.trafo[["tap_neutral", "tap_pos", "tap_step_percent", "pfe_kw", "i0_percent"]] = [
        0,
        -2,
        1.5,
        20,
        0.2,
    ]
    net.line.loc[0, ["parallel", "df"]] = [2, 0.8]
    net.trafo.loc[1, "parallel"] = 2
    net.ext_grid["va_degree"] = 20.0
    net.bus.loc[14, "in_service"] = False
    net.load.loc[2, "in_service"] = False
    net.load["scaling"] = 0.9
    pp.create_shunt(net, 5, q_mvar=-0.3, p_mw=0.01)
    pp.create_load(net, 0, 0.5)
    return net


NETWORKS = {
    "urban": lambda: feeder(URBAN),
    "rural": lambda: feeder(RURAL),
    "cigre mv": lambda: pn.create_cigre_network_mv(with_der="all"),
    "cigre lv": pn.create_cigre_network_lv,
    "meshed": meshed,
    "awkward": awkward,
    "two slacks, sparse": pn.mv_oberrhein,
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NETWORKS)
def test_the_block_solver_matches_runpp(name):
    net = NETWORKS[name]()
    buses = supplied_buses(net)
    random = np.random.default_rng(0)
    devices = [*random.choice(buses, 3), net.ext_grid["bus"].iloc[0]]
    p_kw, q_kvar = random.uniform(-30, 30, (2, 4, 3)) * net.load["p_mw"].sum()
    scales = np.array([1.0, 0.1, 0.6])
    flow = PowerFlow(Network(net, buses), devices).solve(p_kw, q_kvar, scales)
    assert not flow.by_runpp.any()

    for step, scale in enumerate(scales):
        peer = copy.deepcopy(net)
        peer.load["scaling"] *= scale
        pp.create_sgens(peer, devices, p_kw[:, step] / 1000, q_kvar[:, step] / 1000)
        pp.runpp(peer, numba=False, tolerance_mva=1e-10)
        assert flow.vm_pu[step] == approx(peer.res_bus.loc[list(buses), "vm_pu"], abs=1e-9)
        loading = pd.concat([peer.res_line, peer.res_trafo])["loading_percent"].fillna(0)
        assert flow.loading_pct[step] == approx(loading.to_numpy(), abs=1e-5)
        assert flow.meter_kw[step] == approx(1000 * peer.res_ext_grid["p_mw"].sum(), abs=1e-4)
        lost_mw = (
            peer.res_line["pl_mw"].sum()
            + peer.res_trafo["pl_mw"].sum()
            + peer.res_shunt["p_mw"].sum()
        )
        assert flow.losses_kw[step] == approx(1000 * lost_mw, abs=1e-4)


@pytest.mark.parametrize("solver", ["auto", "pandapower"])
@pytest.mark.parametrize(
    ("grid", "losses_kw", "vm_pu", "bus"),
    [(URBAN, 210.988, 0.903778, "18"), (RURAL, 59.458, 0.964285, "10")],
)
def test_reference_feeders_at_full_load(simulate, solver, grid, losses_kw, vm_pu, bus):
    results = simulate(grid=grid | {"solver": solver}, controller=IDLE)
    first = results.series.iloc[0]
    assert first["grid.losses_kw"] == approx(losses_kw, abs=5e-4)
    assert first["grid.vm_min_pu"] == approx(vm_pu, abs=5e-7)
    assert results.bus_vm_pu.iloc[0].idxmin() == bus
    assert results.summary["runpp_steps"] == (24 if solver == "pandapower" else 0)


@pytest.mark.parametrize(
    ("kind", "grid", "pv_kw", "losses_kwh"),
    [
        ("urban", URBAN, {12: 1125, 25: 1320, 30: 999}, 2500.37),
        ("rural", RURAL, {5: 1012.5, 9: 1188, 19: 899.1}, 582.37),
    ],
)
def test_reference_base_days(simulate, kind, grid, pv_kw, losses_kwh):
    day = pd.read_csv(DATA / "feeder_day.csv")
    summary = simulate(
        grid=grid | {"load_scale": day[f"{kind}_demand_pu"]},
        pv={
            f"pv{bus}": {"bus": bus, "available_kw": kw * day[f"{kind}_pv_pu"]}
            for bus, kw in pv_kw.items()
        },
        controller=IDLE,
    ).summary
    assert summary["losses_kwh"] == approx(losses_kwh, abs=0.005)


@pytest.mark.parametrize("solver", ["auto", "pandapower"])
def test_a_diverged_step_is_flagged_and_leaves_no_trace(simulate, solver):
    results = simulate(
        time=period(0.125),
        grid=URBAN | {"load_scale": [1, 1000, 1], "solver": solver},
        controller=IDLE,
    )
    series = results.series
    assert series["grid.diverged"].tolist() == [0, 1, 0]
    assert series.iloc[0].tolist() == series.iloc[2].tolist()
    assert series.iloc[1][["grid.vm_min_pu", "grid.losses_kw"]].isna().all()
    assert results.summary["diverged_steps"] == 1
    assert results.summary["vm_min_pu"] == approx(0.903778)


def test_runpp_takes_over_where_the_block_solver_is_too_slow(simulate):
    series = simulate(
        time=period(0.125), grid=URBAN | {"load_scale": [1, 3.4, 1]}, controller=IDLE
    ).series
    assert series["grid.by_runpp"].tolist() == [0, 1, 0]
    assert not series["grid.diverged"].any()


def test_one_line_by_hand(simulate, tmp_path):
    # V² - 400 V + 0.1 Ω · 39 kW = 0 gives 390 V, so 100 A / √3 in each phase and 1 kW of losses.
    (tmp_path / "l.csv").write_text("from_bus,to_bus,r_ohm,x_ohm,max_i_a\nmain,shed,0.1,0,50\n")
    results = simulate(
        grid={"lines": "l.csv", "voltage_kv": 0.4, "vm_min_pu": 0.98},
        loads=load([39, 0, 0], bus="shed"),
        controller=IDLE,
    )
    first = results.series.iloc[0]
    assert first[["grid.vm_min_pu", "grid.losses_kw"]].tolist() == approx([0.975, 1])
    assert results.branch_loading_pct["line main-shed"].iloc[0] == approx(200 / 3**0.5)
    assert results.summary["violations"] == {"voltage": 8, "loading": 8, "connection": 0}
    assert results.summary["violation_steps"] == 8


def test_power_factor_and_reactive_demand_agree(simulate):
    def losses(**reactive):
        return simulate(grid=URBAN, loads=load(80, bus=18, **reactive), controller=IDLE).summary[
            "losses_kwh"
        ]

    assert losses(power_factor=0.8) == approx(losses(demand_kvar=60))
    assert losses(power_factor=0.8) > losses() + 10


def with_generator(net):
    pp.create_gen(net, 9, p_mw=1, vm_pu=0.97)


def with_voltage_dependent_load(net):
    net.load.loc[net.load["bus"] == 5, ["const_z_p_percent", "const_i_q_percent"]] = 60.0


def with_ward_and_motor(net):
    pp.create_ward(net, 4, 0.1, 0.05, 0.1, 0.02)
    pp.create_motor(net, 6, 0.1, 0.9)
    pp.create_switch(net, 8, pp.create_bus(net, 20), "b", z_ohm=0.5)
    pp.create_load(net, net.bus.index[-1], 0.3)


@pytest.mark.parametrize(
    "change", [with_generator, with_voltage_dependent_load, with_ward_and_motor]
)
def test_runpp_serves_what_the_block_solver_cannot_represent(simulate, change):
    net = pn.create_cigre_network_mv()
    change(net)
    pp.to_json(net, "net.json")
    results = simulate(
        grid={"pandapower": "net.json"}, loads=load(200, bus="Bus 2"), controller=IDLE
    )
    pp.create_load(net, 2, 0.2)
    pp.runpp(net, numba=False)
    assert results.summary["runpp_steps"] == 24
    assert results.bus_vm_pu.iloc[0].to_numpy() == approx(net.res_bus["vm_pu"], abs=1e-6)
    assert results.series["meter.p_kw"].iloc[0] == approx(1000 * net.res_ext_grid["p_mw"].sum())


def test_a_device_keeps_its_power_beside_a_voltage_dependent_load(simulate):
    net = pn.create_cigre_network_mv()
    with_voltage_dependent_load(net)
    pp.to_json(net, "net.json")
    plant = {"field": {"bus": 5, "available_kw": 500}}
    series = simulate(grid={"pandapower": "net.json"}, pv=plant, controller=IDLE).series
    assert series["grid.p_kw"].iloc[0] == approx(0, abs=1e-6)


def test_a_network_of_one_bus(simulate):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4))
    pp.to_json(net, "net.json")
    results = simulate(grid={"pandapower": "net.json"}, loads=load(5, bus=0), controller=IDLE)
    assert results.summary["import_kwh"] == approx(120)


def test_the_slack_voltage_is_the_networks_own_unless_given(simulate):
    pp.to_json(pn.create_cigre_network_mv(), "net.json")
    for given, expected in [({}, 1.03), ({"slack_vm_pu": 1.05}, 1.05)]:
        results = simulate(grid={"pandapower": "net.json"} | given, controller=IDLE)
        assert results.bus_vm_pu["Bus 0"].iloc[0] == approx(expected)


HEADER = "from_bus,to_bus,r_ohm,x_ohm"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}\n1,2,1,1\n3,4,1,1", "row 3, column 'to_bus': '4' has no path to the slack"),
        (f"{HEADER}\n1,2,0,0", "row 2, column 'x_ohm': '0' leaves the line without impedance"),
        (f"{HEADER}\n1,2,-1,1", "row 2, column 'r_ohm': '-1' is negative"),
        (f"{HEADER}\n1,1,1,1", "is also the line's from_bus"),
        (f"{HEADER}\n1,,1,1", "the empty cell is not a bus"),
        (f"{HEADER},max_ia\n1,2,1,1,5", "did you mean 'max_i_a'?"),
        (f"{HEADER},max_i_a\n1,2,1,1,0", "is not positive"),
        ("from_bus,to_bus,r_ohm\n1,2,1", "has no column 'x_ohm'"),
    ],
)
def test_bad_tables_of_lines(refusal, tmp_path, text, message):
    (tmp_path / "l.csv").write_text(text)
    assert message in refusal(grid={"lines": "l.csv", "voltage_kv": 20})


def test_bad_buses(refusal):
    message = refusal(grid=URBAN, loads={"a": {"demand_kw": 1, "bus": 34}, "b": {"demand_kw": 1}})
    assert "loads.a.bus: the network has no bus 34" in message
    assert "loads.b.bus: is required" in message


def test_bad_pandapower_networks(refusal, tmp_path):
    net = pn.create_cigre_network_mv()
    net.line.loc[net.line["to_bus"] == 11, "in_service"] = False
    pp.to_json(net, "cut.json")
    assert "bus Bus 11, which has no path" in refusal(grid={"pandapower": "cut.json"})
    net.ext_grid["in_service"] = False
    pp.to_json(net, "dead.json")
    assert "needs an ext_grid" in refusal(grid={"pandapower": "dead.json"})
    for text, message in [("[1]", "is not a network"), ("{", "line 1: not JSON")]:
        (tmp_path / "other.json").write_text(text)
        assert message in refusal(grid={"pandapower": "other.json"})


@pytest.mark.parametrize("nested", [False, True])
def test_a_network_file_cannot_import_a_module(refusal, tmp_path, monkeypatch, nested):
    (tmp_path / "marker.py").write_text("open('imported', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(pn.create_cigre_network_mv()))
    named = {"_module": "marker", "_class": "function", "_object": "name"}
    if nested:
        table = json.loads(document["_object"]["bus"]["_object"])
        table["data"][0][0] = named
        document["_object"]["bus"]["_object"] = json.dumps(table)
    else:
        document["_object"]["name"] = named
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert "names the Python object marker.function" in refusal(grid={"pandapower": "net.json"})
    assert not (tmp_path / "imported").exists()


@pytest.mark.parametrize("loops", [0, 30])
def test_solving_by_levels_equals_a_dense_solve(loops):
    random, nodes = np.random.default_rng(loops), 200
    ends = [(node, random.integers(node)) for node in range(1, nodes)]
    matrix = np.diag(np.full(nodes, 0.1 + 0j))
    for start, end in ends + random.integers(nodes, size=(loops, 2)).tolist():
        admittance, shift = random.uniform(1, 9) * (1 - 2j), np.exp(1j * random.uniform(0, 1))
        matrix[[start, end], [start, end]] += admittance
        matrix[[start, end], [end, start]] -= admittance * shift, admittance / shift
    columns = random.normal(size=(nodes, 20)) + 0j
    assert LevelSolver(sparse.csr_array(matrix)).solve(columns) == approx(
        np.linalg.solve(matrix, columns)
    )
