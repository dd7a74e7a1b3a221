"""`feeder-year` on the usual stack, written plainly: DAYS

mosaik exchanges every step, pandapower solves each with recycling, and Pyomo builds each day's
model anew. It has no network limits in its plans, forecast, ageing or logging. Gridloom only reads
the inputs for it.
"""

import json
import sys
import time

import mosaik
import mosaik_api_v3
import pandapower as pp
import pyomo.environ as pyo
from mosaik.starters import PythonStarter

import gridloom

DAY = 96


class Box(mosaik_api_v3.Simulator):
    """One entity, whose output `out` is a function of the time and of its inputs."""

    def __init__(self, function):
        model = {"public": True, "params": [], "attrs": ["out"], "any_inputs": True}
        super().__init__({"type": "time-based", "models": {"Box": model}})
        self.function = function

    def create(self, num, model):
        return [{"eid": "box", "type": model}]

    def step(self, time, inputs, max_advance):
        given = {key: next(iter(each.values())) for key, each in inputs.get("box", {}).items()}
        self.out = self.function(time, **given)
        return time + 1

    def get_data(self, outputs):
        return {"box": {"out": self.out}}


def planned_kw(site, start, stored_kwh):
    tariff, batteries = site.tariff, site.batteries
    steps, rows = range(start, min(start + 2 * DAY, site.time.steps)), range(len(batteries))
    net_kw = (
        sum(load.demand_kw for load in site.loads) + site.network.own_demand_kw * site.load_scale
    )
    net_kw = net_kw - sum(plant.available_kw for plant in site.renewables)
    m = pyo.ConcreteModel()
    m.into, m.out = (
        pyo.Var(rows, steps, bounds=lambda m, b, t: (0, batteries[b].power_kw)) for _ in "ab"
    )
    m.stored = pyo.Var(rows, steps)
    m.bought, m.sold = (pyo.Var(steps, bounds=(0, None)) for _ in "ab")
    m.peak, m.rules = pyo.Var(), pyo.ConstraintList()
    for t in steps:
        m.rules.add(
            m.bought[t] - m.sold[t] + sum(m.out[b, t] - m.into[b, t] for b in rows) == net_kw[t]
        )
        m.rules.add(m.bought[t] <= m.peak)
        for b, battery in enumerate(batteries):
            before = m.stored[b, t - 1] if t > start else stored_kwh[b]
            m.rules.add(m.stored[b, t] == before + (0.95 * m.into[b, t] - m.out[b, t] / 0.95) / 4)
            m.rules.add((0.1 * battery.capacity_kwh, m.stored[b, t], 0.9 * battery.capacity_kwh))
    energy = sum(
        tariff.import_price[t] * m.bought[t] - tariff.export_price[t] * m.sold[t] for t in steps
    )
    m.cost = pyo.Objective(expr=energy / 4 + 12 * m.peak)
    pyo.SolverFactory("appsi_highs").solve(m)
    return {t: [m.out[b, t].value - m.into[b, t].value for b in rows] for t in steps}


def main(days):
    site = gridloom.load_scenario("feeder-year", {"time.days": days}).site
    net, plan = site.network.net, {}
    own = net.load[["p_mw", "q_mvar"]].to_numpy()
    for device in site.devices:
        pp.create_sgen(net, device.bus, 0.0)
    pp.runpp(net, numba=False)
    stored_kwh = [battery.capacity_kwh / 2 for battery in site.batteries]
    planned_kw(site, site.time.steps - 2, stored_kwh)  # so that lazy imports are not timed

    def controller(t, stored):
        if t % DAY == 0:
            plan.update(planned_kw(site, t, stored))
        return plan[t]

    def batteries(t, setpoints):
        for b, p_kw in enumerate(setpoints):
            stored_kwh[b] -= (p_kw / 0.95 if p_kw > 0 else p_kw * 0.95) / 4
        return list(stored_kwh)

    def grid(t, loads, pv, wind, setpoints, stored):
        net.load[["p_mw", "q_mvar"]] = own * site.load_scale[t]
        net.sgen["p_mw"] = [kw / 1000 for kw in (*loads, *pv, *wind, *setpoints)]
        pp.runpp(net, numba=False, recycle={"bus_pq": True, "trafo": False, "gen": False})
        return 1000 * net.res_ext_grid["p_mw"].sum()

    meter_kw = []
    functions = {
        "loads": lambda t: [-load.demand_kw[t] for load in site.loads],
        "pv": lambda t: [plant.available_kw[t] for plant in site.renewables[:-1]],
        "wind": lambda t: [site.renewables[-1].available_kw[t]],
        "setpoints": controller,
        "stored": batteries,
        "grid": grid,
        "recorder": lambda t, grid: meter_kw.append(grid),
    }
    started = time.perf_counter()
    with mosaik.World(skip_greetings=True, configure_logging=False) as world:
        box = {
            name: world.start(PythonStarter(Box, args=(each,)), sim_id=name).Box()
            for name, each in functions.items()
        }
        for source in ("loads", "pv", "wind", "setpoints", "stored"):
            world.connect(box[source], box["grid"], ("out", source))
        world.connect(box["setpoints"], box["stored"], ("out", "setpoints"))
        world.connect(box["grid"], box["recorder"], ("out", "grid"))
        first = {"out": list(stored_kwh)}
        world.connect(
            box["stored"],
            box["setpoints"],
            ("out", "stored"),
            time_shifted=True,
            initial_data=first,
        )
        world.run(until=site.time.steps, print_progress=False)
    if len(meter_kw) != site.time.steps:
        raise SystemExit("the run ended early")
    print(json.dumps({"run_s": time.perf_counter() - started}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
