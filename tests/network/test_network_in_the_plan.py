from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pytest import approx
from scipy.optimize import minimize
from support import URBAN, battery, diesel, load, lossy, period

# A chain of three lines at 400 V, with PV in the middle and a battery at the far end.
IMPEDANCE_OHM, LIMIT_A = np.array([0.06, 0.06, 0.08]) * (1 + 0.5j), np.array([400, 400, 75])
DEMAND_KW = np.array([20, 30, 25, 20, 20, 40, 55, 30.0])
PV_KW = np.array([0, 0, 60, 190, 170, 30, 0, 0.0])
PRICE = np.array([0.1, 0.12, 0.2, 0.2, 0.2, 0.3, 0.5, 0.25])


@pytest.fixture
def chain():
    rows = [
        f"{n},{n + 1},{z.real},{z.imag},{limit}"
        for n, (z, limit) in enumerate(zip(IMPEDANCE_OHM, LIMIT_A, strict=True))
    ]
    Path("chain.csv").write_text("\n".join(["from_bus,to_bus,r_ohm,x_ohm,max_i_a", *rows]))
    return {
        "time": period(1, "3h"),
        "grid": {"lines": "chain.csv", "voltage_kv": 0.4, "vm_min_pu": 0.93, "vm_max_pu": 1.05},
        "tariff": {"import_price": PRICE, "export_price": 0.02},
        "loads": {
            "far": {"bus": 3, "demand_kw": DEMAND_KW, "power_factor": 0.95},
            "base": {"bus": 0, "demand_kw": 150},
        },
        "pv": {"field": {"bus": 2, "available_kw": PV_KW}},
        "batteries": {"bess": lossy(0.95, bus=3, capacity_kwh=400, power_kw=120)},
    }


def sweep(pv_kw, battery_kw):
    """The chain's power flow by backward and forward sweeps: meter, voltages and currents."""
    drawn_va = 1000 * np.array(
        [0 * pv_kw, -pv_kw, DEMAND_KW * (1 + 1j * np.tan(np.arccos(0.95))) - battery_kw]
    )
    volts = np.full(drawn_va.shape, 400 + 0j)
    for _ in range(60):
        amps = np.cumsum((drawn_va / volts).conj()[::-1], axis=0)[::-1]
        volts = 400 - np.cumsum(IMPEDANCE_OHM[:, None] * amps, axis=0)
    return 150 + 0.4 * amps[0].real, np.abs(volts) / 400, np.abs(amps) / 3**0.5


def nonlinear_optimum():
    def cost(x):
        pv_kw, charge_kw, discharge_kw = 100 * x.reshape(3, -1)
        meter_kw = sweep(pv_kw, discharge_kw - charge_kw)[0]
        return 3 * np.maximum(PRICE * meter_kw, 0.02 * meter_kw).sum() / 100

    def margins(x):
        pv_kw, charge_kw, discharge_kw = 100 * x.reshape(3, -1)
        _, vm_pu, amps = sweep(pv_kw, discharge_kw - charge_kw)
        soc = 0.5 + 3 * np.cumsum(0.95 * charge_kw - discharge_kw / 0.95) / 400
        return np.concatenate(
            [vm_pu - 0.93, 1.05 - vm_pu, 1 - amps / LIMIT_A[:, None], soc, 1 - soc, soc[-1] - 0.5],
            axis=None,
        )

    bounds = [(0, kw / 100) for kw in PV_KW] + [(0, 1.2)] * 16
    best = minimize(
        cost,
        np.zeros(24),
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": margins},
        options={"maxiter": 500, "ftol": 1e-9},
    )
    assert best.success
    return 100 * best.fun


@pytest.mark.parametrize(("price_losses", "within"), [(False, 0.01), (True, 0.002)])
def test_the_plan_holds_the_limits_at_nearly_the_nonlinear_optimum(
    simulate, optimiser, chain, price_losses, within
):
    blind = simulate(**chain, controller=optimiser | {"network_limits": False}).summary
    assert blind["violations"]["voltage"] and blind["violations"]["loading"]
    chain["grid"]["solver"] = "pandapower"
    summary = simulate(**chain, controller=optimiser | {"price_losses": price_losses}).summary
    assert (
        summary["violation_steps"],
        summary["runpp_steps"],
        summary["plans_breaking_limits"],
    ) == (0, 8, 0)
    assert summary["total_cost"] == approx(nonlinear_optimum(), rel=within)


def test_reactive_power_saves_curtailment_within_the_rating(simulate, optimiser, chain):
    without = simulate(**chain, controller=optimiser).summary
    chain["pv"]["field"]["rating_kva"] = 195
    results = simulate(**chain, controller=optimiser)
    series = results.series
    assert results.summary["violation_steps"] == 0
    assert results.summary["curtailed_kwh"] < without["curtailed_kwh"] - 50
    assert series["field.q_kvar"].iloc[3] < -20
    assert np.hypot(series["field.p_kw"], series["field.q_kvar"]).max() <= 195 + 1e-9


def test_a_window_without_a_violation_costs_one_check(simulate):
    results = simulate(
        grid=URBAN | {"load_scale": 0.5},
        tariff={"import_price": [0.1, 0.3]},
        batteries={"bess": battery(bus=6, rating_kva=60)},
    )
    assert results.plans["rounds"].tolist() == [1]
    assert not results.series["bess.q_kvar"].any()


def test_a_limit_that_cannot_hold_is_broken_least_and_reported(simulate, optimiser, chain):
    # The last line carries 52 kVA. The generator's 20 kW are enough for 60 kW of load, not for 80.
    site = {key: chain[key] for key in ("time", "tariff")} | {
        "grid": chain["grid"] | {"vm_min_pu": 0.5}
    }
    results = simulate(
        **site,
        loads=load([30, 60, 80, 30], bus=3),
        generators={"g": diesel(bus=3, min_kw=0, max_kw=20, cost_per_kwh=9)},
        controller=optimiser,
    )
    series = results.series.iloc[:4]
    assert series["g.p_kw"].iloc[[0, 2, 3]].tolist() == approx([0, 20, 0])
    assert series["grid.loading_max_pct"].iloc[1] == approx(99.5, abs=0.5)
    assert (results.summary["violation_steps"], results.summary["plans_breaking_limits"]) == (2, 1)


def test_an_overload_that_no_device_can_ease_costs_nothing(simulate):
    site = {
        "grid": URBAN | {"load_scale": 1.1, "vm_min_pu": 0.8},
        "tariff": {"import_price": 0.1},
        "generators": {"g": diesel(bus=1, cost_per_kwh=9)},
    }
    summary = simulate(**site).summary
    assert (summary["generated_kwh"], summary["plans_breaking_limits"]) == (0, 1)


@pytest.mark.parametrize("with_ward", [False, True])
def test_a_transformer_limits_charging(simulate, with_ward):
    net = pn.simple_four_bus_system()
    net.line["max_i_ka"] = 9.0
    if with_ward:  # so that only runpp can solve it
        pp.create_ward(net, 3, 0.01, 0, 0, 0)
    pp.to_json(net, "net.json")
    results = simulate(
        time=period(0.25, "2h"),
        grid={"pandapower": "net.json", "vm_min_pu": 0.5},
        tariff={"import_price": [0.1, 0.5, 0.5], "export_price": [0.1, 0.5, 0.5]},
        batteries={"bess": battery(bus=1, capacity_kwh=4000, power_kw=900)},
    )
    assert results.summary["violation_steps"] == 0
    assert results.series["grid.loading_max_pct"].iloc[0] == approx(99.5, abs=0.5)
