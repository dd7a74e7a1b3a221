"""Inverters' own curves, and the protection of the network's limits."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.control.controller.DERController import DERController, QModelQVCurve, QVCurve
from pytest import approx
from scipy.optimize import brentq, fsolve
from support import IDLE, SELF_CONSUMPTION, battery, in_full, load, period, schedule

import gridloom

# A low-voltage feeder with a branch: 1 - 2 - 3, and 2 - 4.
BRANCHES = [(1, 2, 0.08, 0.05), (2, 3, 0.12, 0.06), (2, 4, 0.05, 0.03)]
SUN_KW = [0, 10, 25, 40, 50, 60]


@pytest.fixture
def feeder(tmp_path):
    def grid(amperes=("", "", ""), **keys):
        rows = [
            ",".join(map(str, (*each, most))) for each, most in zip(BRANCHES, amperes, strict=True)
        ]
        (tmp_path / "lines.csv").write_text(
            "from_bus,to_bus,r_ohm,x_ohm,max_i_a\n" + "\n".join(rows)
        )
        return {
            "lines": str(tmp_path / "lines.csv"),
            "voltage_kv": 0.4,
            "slack_vm_pu": 1.03,
            **keys,
        }

    return grid


def peer(powers_kw, sn_kva=60):
    """The feeder in pandapower, with a plant on each of the buses 3 and 4."""
    net = pp.create_empty_network()
    for bus in range(1, 5):
        pp.create_bus(net, 0.4, index=bus)
    pp.create_ext_grid(net, 1, vm_pu=1.03)
    for start, end, r_ohm, x_ohm in BRANCHES:
        pp.create_line_from_parameters(net, start, end, 1, r_ohm, x_ohm, 0, 1)
    for bus, p_kw in zip((3, 4), powers_kw, strict=True):
        pp.create_sgen(net, bus, p_kw / 1000, sn_mva=sn_kva / 1000, type="PV")
    return net


def solved(net, p_kw, q_kvar=(0, 0)):
    net.sgen["p_mw"], net.sgen["q_mvar"] = np.divide(p_kw, 1000), np.divide(q_kvar, 1000)
    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    return net


def plants(available_kw=SUN_KW, **keys):
    return {
        name: {"bus": bus, "available_kw": available_kw, **keys}
        for name, bus in (("far", 3), ("near", 4))
    }


def powers(series, step, quantity):
    return [series[f"{name}.{quantity}"][step] for name in ("far", "near")]


@pytest.mark.parametrize("solver", ["auto", "pandapower"])
def test_volt_var_agrees_with_pandapowers_der_controller(feeder, solver):
    run = in_full(
        time=period(0.25),
        grid=feeder(solver=solver),
        pv=plants(rating_kva=60, volt_var="ieee1547"),
        controller=IDLE,
    )
    curve = QModelQVCurve(QVCurve([0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44]))
    for step in (0, 2, 5):
        net = peer([SUN_KW[step]] * 2)
        control = DERController(
            net, [0, 1], q_model=curve, saturate_sn_mva=0.06, max_p_error=1e-9, max_q_error=1e-9
        )
        control.p_series_mw = net.sgen["p_mw"].copy()  # or it takes its last output for the sun
        pp.runpp(net, run_control=True, numba=False, max_iter=200)
        assert powers(run.series, step, "q_kvar") == approx(1000 * net.res_sgen["q_mvar"], abs=2e-3)
        assert powers(run.series, step, "p_kw") == approx(1000 * net.res_sgen["p_mw"], abs=2e-3)
        assert run.series["grid.vm_pu"][step] == approx(net.res_bus["vm_pu"].to_numpy(), abs=1e-5)
    assert run.series["far.p_kw"][5] < 55  # reactive power comes first


@pytest.mark.parametrize("points", ["ieee1547", [[1.06, 1], [1.062, 0]]])
def test_volt_watt_is_the_fixed_point_of_pandapowers_power_flow(feeder, points):
    run = in_full(grid=feeder(), pv=plants(rating_kva=60, volt_watt=points), controller=IDLE)
    curve = np.transpose([[1.06, 1], [1.1, 0.2]] if points == "ieee1547" else points)
    for step, sun_kw in enumerate(SUN_KW):
        p_kw = powers(run.series, step, "p_kw")
        vm_pu = solved(peer([0, 0]), p_kw).res_bus.loc[[3, 4], "vm_pu"]
        assert p_kw == approx(np.minimum(sun_kw, 60 * np.interp(vm_pu, *curve)), abs=1e-3)
        assert run.series["grid.inverters_kw"][step] == approx(2 * sun_kw - sum(p_kw), abs=1e-6)
    assert run.series["grid.inverters_kw"][5] > 20 and not run.summary["unsettled_steps"]


@pytest.mark.parametrize("controller", [IDLE, {}, {"forecast": "fitted"}])
def test_a_fixed_power_factor_holds_within_the_rating(feeder, controller):
    series = in_full(
        grid=feeder(vm_max_pu=1.3),
        tariff={"import_price": 0.3, "export_price": 0.1},
        pv=plants(rating_kva=50, power_factor=-0.8),
        controller=controller,
    ).series
    assert series["far.p_kw"][:6] == approx([0, 10, 25, 40, 40, 40])
    assert series["far.q_kvar"][:6] == approx([0, -7.5, -18.75, -30, -30, -30])


def test_a_rule_sees_its_violations_unless_it_asks_for_protection(feeder):
    def violations(**keys):
        grid = feeder(vm_max_pu=1.08, **keys)
        return in_full(grid=grid, pv=plants(), controller=IDLE).summary["violation_steps"]

    assert (violations(), violations(protection=True)) == (12, 0)


def test_the_plant_that_lifts_the_voltage_most_is_curtailed_by_the_least_that_holds_it(feeder):
    series = in_full(
        grid=feeder(vm_max_pu=1.08, protection=True), pv=plants(40), controller=IDLE
    ).series
    net = peer([0, 0])
    most_kw = brentq(lambda kw: solved(net, [kw, 40]).res_bus["vm_pu"].max() - 1.08, 0, 40)
    assert powers(series, 0, "p_kw") == approx([most_kw, 40], abs=1e-3)
    assert series["grid.protection_kw"][0] == approx(40 - most_kw, abs=1e-3)


def test_reactive_power_is_used_before_anything_is_curtailed(feeder):
    grid = feeder(vm_max_pu=1.09, protection=True)
    series = in_full(grid=grid, pv=plants(40, rating_kva=50), controller=IDLE).series
    net = peer([0, 0])
    q_kvar = brentq(lambda q: solved(net, [40, 40], [q, 0]).res_bus["vm_pu"].max() - 1.09, -30, 0)
    assert powers(series, 0, "p_kw") == [40, 40]
    assert powers(series, 0, "q_kvar") == approx([q_kvar, 0], abs=1e-3)
    assert series["grid.redispatch_kvar"][0] == approx(-q_kvar, abs=1e-3)


@pytest.mark.parametrize("sun_kw", [55, 58, 60])
def test_curtailing_frees_room_for_more_reactive_power(feeder, sun_kw):
    plant = {"far": {"bus": 3, "available_kw": sun_kw, "rating_kva": 60}}
    series = in_full(grid=feeder(vm_max_pu=1.06, protection=True), pv=plant, controller=IDLE).series
    net = peer([0, 0])

    def excess_pu(p_kw):
        return solved(net, [p_kw, 0], [-np.sqrt(60**2 - p_kw**2), 0]).res_bus["vm_pu"].max() - 1.06

    assert series["far.p_kw"][0] == approx(brentq(excess_pu, 30, 60), abs=1e-3)


@pytest.mark.parametrize("solver", ["auto", "pandapower"])
def test_two_overloads_cost_no_more_than_both_need(feeder, solver):
    # Holding the branch to bus 3 already relieves the trunk in part.
    grid = feeder((100, 30, ""), vm_max_pu=1.3, protection=True, solver=solver)
    run = in_full(time=period(1 / 24), grid=grid, pv=plants(60), controller=IDLE)
    net = peer([0, 0])
    assert run.series["grid.loading_pct"][0, 0] == approx(100)
    best_kw = fsolve(
        lambda kw: 1000 * solved(net, kw).res_line["i_ka"][:2] - [100, 30], [20, 50], epsfcn=1e-8
    )
    assert sum(powers(run.series, 0, "p_kw")) == approx(best_kw.sum(), rel=2e-3)
    assert run.summary["violation_steps"] == 0


def test_a_battery_takes_what_the_line_cannot_and_only_backs_off_under_a_schedule(feeder):
    site = {
        "grid": feeder(("", 30, ""), vm_max_pu=1.3, protection=True),
        "loads": load(40, bus=1),
        "pv": {"far": {"bus": 3, "available_kw": 40}},
        "batteries": {"bess": battery(bus=3, capacity_kwh=1000)},
    }
    # 30 A at 1.03 pu and the line's own rise carry about 21.9 kW.
    steered = in_full(**site, controller=SELF_CONSUMPTION).series
    assert (steered["far.p_kw"][0], steered["bess.p_kw"][0]) == approx((40, -18.1), abs=0.1)
    told = in_full(**site, controller=schedule(bess=10)).series
    assert (told["far.p_kw"][0], told["bess.p_kw"][0]) == approx((21.9, 0), abs=0.1)
    assert told["grid.redispatch_kw"][0] == approx(10)


def test_a_flexible_load_backs_off_for_its_line_and_firm_load_is_never_shed_for_one(feeder):
    run = in_full(
        grid=feeder(("", 30, ""), protection=True),
        loads=load([10, 30, *[0] * 22], bus=3),
        flexible_loads={"car": {"bus": 3, "energy_kwh": 60, "max_kw": 22}},
        controller=IDLE,
    )
    assert run.series["grid.loading_max_pct"][[0, 2]] == approx(100)
    assert (run.series["car.demand_kw"][1], run.series["car.demand_kw"].sum()) == approx((0, 60))
    assert (run.summary["violation_steps"], run.summary["unserved_kwh"]) == (1, 0)


def test_protection_and_an_export_limit_curtail_no_more_than_the_stricter(feeder):
    run = in_full(
        grid=feeder(("", 30, ""), vm_max_pu=1.3, protection=True),
        connection={"export_limit_kw": [20, 60, 100]},
        pv=plants(60),
        controller=IDLE,
    )
    series = run.series
    assert series["meter.p_kw"][:2] == approx([-20, -60])
    assert series["far.p_kw"][0] == approx(series["near.p_kw"][0])
    assert series["grid.loading_max_pct"][1:3] == approx(100) and series["near.p_kw"][2] == 60
    held_kw = series["meter.curtailed_kw"] + series["grid.protection_kw"]
    assert held_kw == approx(120 - series["far.p_kw"] - series["near.p_kw"], abs=1e-6)


def test_under_a_wrong_forecast_the_optimiser_curtails_as_little_as_under_a_perfect_one(feeder):
    sun_kw = np.random.default_rng(0).uniform(0, 50, 72).tolist()
    site = {
        "time": period(3),
        "grid": feeder(vm_max_pu=1.08),
        "tariff": {"import_price": 0.3, "export_price": 0.08},
        "pv": plants(sun_kw),
    }
    fitted, perfect = (
        in_full(**site, controller={"forecast": each}).summary for each in ("fitted", "perfect")
    )
    assert fitted["violation_steps"] == 0
    assert 0 < fitted["curtailed_kwh"] <= perfect["curtailed_kwh"]
    unprotected = site | {"grid": feeder(vm_max_pu=1.08, protection=False)}
    assert in_full(**unprotected, controller={"forecast": "fitted"}).summary["violation_steps"] > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"volt_var": [[1.0, 0], [1.05, 0.4]]}, "volt_var: must not rise.*absorbed .* negative"),
        ({"volt_var": [[1.05, 0], [1.0, -0.4]]}, "voltages must rise, but 1 follows 1.05"),
        ({"volt_watt": [[230, 1], [253, 0]]}, "voltages are in pu"),
        ({"volt_watt": [[1.05, 100], [1.1, 0]]}, "shares of the rating, from 0 to 1, not 100"),
        ({"volt_watt": [[1.05, 1]]}, "two or more points"),
        ({"volt_var": "IEEE 1547"}, "did you mean 'ieee1547'"),
        (
            {"volt_var": "ieee1547", "power_factor": 0.9},
            "power_factor cannot be used with volt_var",
        ),
        ({"power_factor": 0}, "power_factor must be above 0"),
        ({"volt_watt": "ieee1547", "rating_kva": None}, "needs the inverter's rating_kva"),
        ({"volt_watt": "ieee1547"}, r"roof\.volt_watt: needs a `grid`"),
    ],
)
def test_curves_that_cannot_work_are_refused_with_their_cause(keys, message):
    plant = {"available_kw": 10, "rating_kva": 10} | keys
    with pytest.raises(gridloom.InputError, match=message):
        gridloom.load_scenario({"time": period(), "pv": {"roof": plant}})
