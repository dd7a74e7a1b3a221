"""Networks from pandapower's files and cases, MATPOWER and SimBench."""

import copy
import functools
import json
import pickle
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
import scipy.io
from pytest import approx
from support import DATA, IDLE, URBAN, load, period

import gridloom
from gridloom.scenario.inspection import inspect_file

ONE_STEP = period(1 / 24)
CASE = """function mpc = feeder
%% It's in ohms and kW; converted below
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % kW and kvar
    10 3   0   0 0 0 1 1 0 20 1 1.1 0.9;
    20 1 900 300 0 0 1 1 0 20 1 1.1 0.9;
    35 1 500 100 0 0 1 1 0 20 1 1.1 0.9
];
mpc.gen = [10, 0, 0, Inf, -Inf, 1.02, 100, 1, 10, 0];
mpc.branch = [
    10 20 2 4   0 0 0 0 0 0 1 -360 360;
    20 35 1 6/2 0 0 0 0 0 0 1 -360 360;
];
mpc.bus_name = {'A; 50%'; 'B'; 'C'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def network(**grid):
    return gridloom.load_scenario({"time": ONE_STEP, "grid": grid, "controller": IDLE}).site.network


def to_excel(net):
    """The sheets of pandapower's `to_excel`, which itself needs XlsxWriter."""
    with pd.ExcelWriter("net.xlsx", engine="openpyxl") as writer:
        for name, sheet in pp.io_utils.to_dict_of_dfs(net, include_empty_tables=False).items():
            sheet.to_excel(writer, sheet_name=name)


def voltages_pu(**grid):
    net = network(**grid).net
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    return net.res_bus["vm_pu"].to_numpy()


def test_a_built_in_case_by_name(simulate, refusal):
    results = simulate(time=ONE_STEP, grid={"pandapower": "case33bw"}, controller=IDLE)
    assert results.summary["losses_kwh"] == approx(202.68, abs=0.01)  # Baran and Wu's feeder
    assert "did you mean 'case33bw'?" in refusal(grid={"pandapower": "case33"})
    assert "has no network 'from_json'" in refusal(grid={"pandapower": "from_json"})


def test_a_case_that_draws_its_cables_at_random_is_always_the_same():
    first, second = (network(pandapower="create_kerber_landnetz_kabel_1").net for _ in range(2))
    assert first.line["std_type"].tolist() == second.line["std_type"].tolist()


def test_pandapowers_excel_equals_the_network_that_was_saved():
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    to_excel(net)
    pp.runpp(net, numba=False)
    assert voltages_pu(pandapower="net.xlsx") == approx(net.res_bus["vm_pu"].to_numpy(), abs=1e-9)


def test_a_workbook_cannot_import_a_module(tmp_path, monkeypatch):
    Path("marker.py").write_text("open('imported', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    to_excel(pn.simple_four_bus_system())
    book = openpyxl.load_workbook("net.xlsx")
    for sheet, column in (("controller", "object"), ("load", "recycle"), ("bus", "geo")):
        cells = book[sheet] if sheet in book else book.create_sheet(sheet)
        headers = [cell.value for cell in cells[1]]
        at = headers.index(column) + 1 if column in headers else len(headers) + 1
        cells.cell(1, at, column)
        for row in range(2, max(cells.max_row, 2) + 1):
            cells.cell(row, 1, row - 2)
            cells.cell(
                row, at, json.dumps({"_module": "marker", "_class": "function", "_object": "f"})
            )
    book.save("net.xlsx")
    assert len(network(pandapower="net.xlsx").supplied_buses) == 4
    assert not Path("imported").exists()


def test_json_passes_no_arguments_of_its_own_to_pandas(refusal):
    document = json.loads(pp.to_json(pn.simple_four_bus_system()))
    document["_object"]["bus"]["engine"] = "pyarrow"
    Path("net.json").write_text(json.dumps(document))
    assert "passes 'engine' to pandas" in refusal(grid={"pandapower": "net.json"})


@pytest.mark.parametrize(("name", "protocol"), [("net.p", 0), ("net.json", 2), ("net.json", 5)])
def test_pickles_are_refused(refusal, name, protocol):
    Path(name).write_bytes(pickle.dumps({"bus": []}, protocol))
    assert f"{name} is a pickle" in refusal(grid={"pandapower": name})


def test_a_matpower_script_that_converts_its_units_equals_its_table_of_lines(simulate):
    Path("feeder.m").write_text(CASE)
    Path("l.csv").write_text(
        "from_bus,to_bus,r_ohm,x_ohm,to_bus_p_kw,to_bus_q_kvar\n10,20,2,4,900,300\n20,35,1,3,500,100"
    )
    case, lines = (
        simulate(time=ONE_STEP, grid=grid, loads=load(200, bus=35), controller=IDLE).bus_vm_pu
        for grid in (
            {"matpower": "feeder.m"},
            {"lines": "l.csv", "voltage_kv": 20, "slack_vm_pu": 1.02},
        )
    )
    assert list(case) == ["10", "20", "35"]
    assert case.to_numpy() == approx(lines.to_numpy(), abs=1e-9)


@pytest.mark.parametrize("voltages_kv", [(110, 20, 20), (20, 110, 110), (0, 0, 0)])
def test_a_matpower_transformer_follows_matpowers_branch_model(voltages_kv):
    bus = [
        [n + 1, 1 if n else 3, 4 * n, n, 0, 0, 1, 1, 0, kv, 1, 1.1, 0.9]
        for n, kv in enumerate(voltages_kv)
    ]
    branch = [
        [1, 2, 0.01, 0.1, 0.04, 0, 0, 0, 0.95, 5, 1],
        [2, 3, 0.02, 0.05, 0.02, 0, 0, 0, 0, 0, 1],
    ]
    case = {
        "baseMVA": 100,
        "bus": bus,
        "gen": [[1, 0, 0, 9, -9, 1, 100, 1, 9, 0]],
        "branch": branch,
    }
    scipy.io.savemat("case.mat", {"mpc": case}, do_compression=True)

    admittance = np.zeros((3, 3), dtype=complex)
    for at, (_, _, r, x, b, _, _, _, tap, shift, _) in enumerate(branch):
        series, ratio = 1 / complex(r, x), (tap or 1) * np.exp(1j * np.radians(shift))
        own = series + 0.5j * b
        admittance[at : at + 2, at : at + 2] += [
            [own / abs(ratio) ** 2, -series / ratio.conjugate()],
            [-series / ratio, own],
        ]
    free = np.ones(2, dtype=complex)
    for _ in range(50):
        drawn = (np.array([0.04 + 0.01j, 0.08 + 0.02j]) / free).conj()
        free = np.linalg.solve(admittance[1:, 1:], -drawn - admittance[1:, 0])
    assert voltages_pu(matpower="case.mat") == approx([1, *np.abs(free)], abs=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "volts =",
            "system('touch ran');\nvolts =",
            "line 18: `system('touch ran')` is not plain data",
        ),
        ("volts =", "mpc = scale_load(2, mpc);\nvolts =", "is never run"),
        ("volts =", "if false\nvolts =", "is never run"),
        ("* 1e3;", "* lookup(3);", "line 19: `mpc.branch"),
        ("900 300", "900", "line 5: row 2 has 12 numbers"),
        ("20 35 1", "20 36 1", "row 2 of mpc.branch names a bus that mpc.bus lacks"),
        ("6/2 0 0 0 0 0 0 1", "6/2 0 0 0 0 0 0 0", "is on bus 35, which has no path to the slack"),
        ("10 3 ", "10 1 ", "needs a bus of type 3"),
        ("mpc.gen =", "other =", "it has no mpc.gen"),
    ],
)
def test_bad_matpower_scripts(refusal, old, new, message):
    Path("feeder.m").write_text(CASE.replace(old, new))
    assert message in refusal(grid={"matpower": "feeder.m"})
    assert not Path("ran").exists()


def test_a_table_of_lines_as_a_spreadsheet_saves_it(refusal):
    header, *rows = (
        (DATA / "feeder_33.csv").read_text().replace(",", ";").replace(".", ",").splitlines()
    )
    lines = [
        "Feeder;;",
        "Voltage;12,66",
        "",
        header.replace("_", " ").title(),
        ";;Ohm;Ohm;kW;kvar",
        *rows,
        "Total;;20,5;17,8;3715;2300",
    ]
    Path("l.csv").write_text("\r\n".join(lines), "utf-16")
    assert voltages_pu(lines="l.csv", voltage_kv=12.66) == approx(voltages_pu(**URBAN))
    Path("l.csv").write_text("\n".join(lines).replace("Ohm;Ohm", "Ohm/km;Ohm/km"))
    assert "convert the values to ohm" in refusal(grid={"lines": "l.csv", "voltage_kv": 12.66})


@pytest.mark.parametrize("row", [1, 3])
def test_a_damaged_first_or_last_line_is_not_taken_for_a_title_or_footer(refusal, row):
    lines = ["from_bus,to_bus,r_ohm,x_ohm", "a,b,1,1", "a,c,1,1", "a,d,1,1"]
    lines[row] = lines[row].replace(",1,1", ",tbd,tbd")
    Path("l.csv").write_text("\n".join(lines))
    assert f"row {row + 1}, column 'r_ohm': 'tbd'" in refusal(
        grid={"lines": "l.csv", "voltage_kv": 20}
    )


def test_bus_names_in_another_code_page(refusal):
    Path("l.csv").write_bytes("from_bus,to_bus,r_ohm,x_ohm\nШина,Цех,1,1".encode("cp1251"))  # noqa: RUF001
    assert "give the file's `encoding`" in refusal(grid={"lines": "l.csv", "voltage_kv": 20})
    assert network(lines="l.csv", voltage_kv=20, encoding="cp1251").bus_names == ["Шина", "Цех"]


@functools.cache
def simbench_net(code):
    return pytest.importorskip("simbench").get_simbench_net(code)


def test_a_simbench_grid_brings_its_profiles(simulate, refusal, monkeypatch):
    simbench = pytest.importorskip("simbench")
    code = "1-LV-rural1--2-sw"
    net = copy.deepcopy(simbench_net(code))
    # As in the MV grids: a plant that draws when idle, and a name that stands in two tables.
    net.profiles["renewables"]["WP1"] = net.profiles["renewables"]["PV5"] - 0.01
    net.sgen.loc[0, "profile"] = "WP1"
    net.profiles["storage"]["PV8"] = 0.5
    powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    monkeypatch.setattr(
        simbench, "get_simbench_net", lambda code: copy.deepcopy(net)
    )  # it takes seconds

    def loaded(start):
        time = period(1, "15min", start, timezone="Europe/Berlin")
        return gridloom.load_scenario(
            {"time": time, "grid": {"simbench": code, "load_scale": 2}}
        ).site

    # The 183rd day of 2016 was a Friday, and summer time takes an hour out before it.
    day = slice(182 * 96 - 4, 183 * 96 - 4)
    kw = {key: 1000 * table.iloc[day].sum(axis=1).to_numpy() for key, table in powers.items()}
    for start in ("2016-07-01", "2022-07-01"):
        site = loaded(start)
        grid, loads, plants = site.network, site.loads, site.renewables
        net_kw = sum(item.demand_kw for item in loads) - sum(item.available_kw for item in plants)
        assert net_kw == approx(2 * kw["load", "p_mw"] + kw["storage", "p_mw"] - kw["sgen", "p_mw"])
        assert sum(item.demand_kvar for item in loads) == approx(2 * kw["load", "q_mvar"])
        assert {item.kind for item in plants} == {"pv", "wind"}
        assert grid.own_demand_kw == 0
    friday = period(1, "15min", "2016-07-01", timezone="Europe/Berlin")
    series = simulate(time=friday, grid={"simbench": code}, controller=IDLE).series
    drawn_kw = kw["load", "p_mw"] + kw["storage", "p_mw"] - kw["sgen", "p_mw"]
    assert (series["meter.p_kw"] - series["grid.losses_kw"]).to_numpy() == approx(
        drawn_kw, abs=1e-4
    )
    assert "did you mean '1-LV-rural1--0-sw'?" in refusal(grid={"simbench": "1-LV-rural1-0-sw"})


@pytest.mark.parametrize("solver", ["auto", "pandapower"])
def test_a_simbench_profile_stands_at_each_of_its_buses(simulate, monkeypatch, solver):
    simbench = pytest.importorskip("simbench")
    net = copy.deepcopy(simbench_net("1-LV-rural1--2-sw"))
    powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    monkeypatch.setattr(simbench, "get_simbench_net", lambda code: copy.deepcopy(net))
    cut = {"cut": {"type": "line_out", "line": net.line["name"][0], "at": "2016-01-01 12:15"}}
    results = simulate(
        time=period(1 / 48, "15min", "2016-01-01 12:00", timezone="Europe/Berlin"),
        grid={"simbench": "1-LV-rural1--2-sw", "solver": solver},
        events=cut,
        controller=IDLE,
    )
    assert net.trafo["tap_pos"].tolist() == [1]
    net.trafo["vn_hv_kv"] *= 1.025  # its tap, which pandapower ignores for want of a type
    for row, step in enumerate((48, 49)):
        for (table, column), values in powers.items():
            net[table][column] = values.iloc[step] if values.shape[1] else 0.0
        net.line.loc[0, "in_service"] = not row
        pp.runpp(net, numba=False)
        assert results.bus_vm_pu.iloc[row].to_numpy() == approx(
            net.res_bus["vm_pu"].to_numpy(), abs=1e-4 if row else 1e-6, nan_ok=True
        )
        assert results.series["meter.p_kw"].iloc[row] == approx(
            1000 * net.res_ext_grid["p_mw"].sum(), abs=0.01
        )
    assert results.summary["unserved_kwh"] > 0


@pytest.mark.parametrize("solver", ["auto", "pandapower"])
def test_asymmetric_elements_count_in_demand_and_follow_the_scale(simulate, tmp_path, solver):
    net = pn.simple_four_bus_system()
    net.load["in_service"] = net.sgen["in_service"] = False
    pp.create_asymmetric_load(net, 2, p_a_mw=0.02, p_c_mw=0.01, q_b_mvar=0.004, scaling=2)
    pp.create_asymmetric_load(net, 3, p_a_mw=0.5, in_service=False)
    pp.create_asymmetric_sgen(net, 3, p_b_mw=0.005)
    pp.to_json(net, tmp_path / "net.json")
    grid = {"pandapower": str(tmp_path / "net.json"), "load_scale": 0.5, "solver": solver}
    results = simulate(time=ONE_STEP, grid=grid, controller=IDLE)
    net.asymmetric_load["scaling"] *= 0.5
    pp.runpp(net, numba=False)
    assert results.summary["demand_kwh"] == approx(30)
    assert results.series["meter.p_kw"].iloc[0] == approx(1000 * net.res_ext_grid["p_mw"][0])
    assert results.bus_vm_pu.iloc[0].to_numpy() == approx(net.res_bus["vm_pu"].to_numpy())
    assert "2 asymmetric elements" in results.summary["assumptions"][0]


def test_inspect_takes_a_simbench_code(monkeypatch):
    simbench, code = pytest.importorskip("simbench"), "1-LV-rural1--2-sw"
    net = simbench_net(code)
    loads_mw = simbench.get_absolute_values(net, True)["load", "p_mw"]
    monkeypatch.setattr(simbench, "get_simbench_net", lambda code: copy.deepcopy(net))
    facts = inspect_file(code, {})
    assert facts["buses"] == len(net.bus)
    assert facts["demand_kw"] == approx(1000 * loads_mw.sum(axis=1).max())
    assert facts["scenario"] == f'grid: {{simbench: "{code}"}}'
    with pytest.raises(gridloom.InputError, match="did you mean '1-LV-rural1--0-sw'"):
        inspect_file("1-LV-rural1-0-sw", {})
