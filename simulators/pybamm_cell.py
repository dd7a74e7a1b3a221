"""A battery of PyBaMM's electrochemical cells, as a process: python pybamm_cell.py HOST:PORT

Install it with `pip install pybamm mosaik-api-v3`. It needs nothing of Gridloom, so it can have an
environment of its own: name that one's Python in the scenario's `command`.
"""

import os

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # before the import, which would ask for consent

import mosaik_api_v3
import numpy as np
import pybamm

PARAMETERS = ["capacity_kwh", "soc_initial", "inverter_efficiency"]
ATTRIBUTES = ["setpoint_kw", "p_kw", "soc", "soh"]
META = {
    "type": "time-based",
    "models": {"Battery": {"public": True, "params": PARAMETERS, "attrs": ATTRIBUTES}},
}


class CellSimulator(mosaik_api_v3.Simulator):
    """Equal LG M50 cells (Chen et al., 2020) at 25 °C, behind an inverter. Discharge is positive.

    The model is the single particle with electrolyte. It loses lithium to the growth of its SEI.
    """

    def __init__(self) -> None:
        super().__init__(META)

    def init(self, sid: str, time_resolution: float) -> dict:
        self.step_s = time_resolution
        return self.meta

    def create(
        self,
        num: int,
        model: str,
        capacity_kwh: float,
        soc_initial: float = 0.5,
        inverter_efficiency: float = 0.97,
    ) -> list[dict]:
        values = pybamm.ParameterValues("Chen2020")
        self.find_energy(values)
        self.cells, self.efficiency = 1000 * capacity_kwh / self.cell_wh, inverter_efficiency
        values.set_initial_state(float(np.interp(soc_initial, self.energies, self.charges)))
        values.update({"Power function [W]": "[input]"})
        cell = pybamm.lithium_ion.SPMe(
            {"operating mode": "power", "SEI": "solvent-diffusion limited"}
        )
        self.simulation, self.state = pybamm.Simulation(cell, parameter_values=values), None
        self.simulation.build(inputs={"Power function [W]": 0.0})
        return [{"eid": "battery", "type": model}]

    def find_energy(self, values: pybamm.ParameterValues) -> None:
        """Gridloom's `soc` is a share of the energy, so the charge is weighted by its voltage."""
        x_0, x_100, y_100, y_0 = pybamm.lithium_ion.get_min_max_stoichiometries(values)
        self.charges, self.window = np.linspace(0, 1, 201), (x_0, x_100)
        middles = (self.charges[1:] + self.charges[:-1]) / 2
        volts = values["Positive electrode OCP [V]"](y_0 + middles * (y_100 - y_0))
        volts = volts - values["Negative electrode OCP [V]"](x_0 + middles * (x_100 - x_0))
        self.cell_ah = (x_100 - x_0) * values.evaluate(pybamm.LithiumIonParameters().n.Q_init)
        self.cell_wh = self.cell_ah * volts.mean()
        self.energies = np.append(0, volts.cumsum() / volts.sum())

    def step(self, time: int, inputs: dict, max_advance: int) -> int:
        (setpoint_kw,) = inputs["battery"]["setpoint_kw"].values()
        to_dc = 1 / self.efficiency if setpoint_kw > 0 else self.efficiency
        for share in np.linspace(1, 0, 11):  # it derates until the voltage stays within its limits
            self.p_kw = float(share * setpoint_kw)
            if (state := self.advanced(1000 * self.p_kw * to_dc / self.cells)) is not None:
                self.state = state
                return time + 1
        raise RuntimeError("the cell has no solution, even at rest")

    def advanced(self, cell_w: float) -> pybamm.Solution | None:
        solver, model = self.simulation.solver, self.simulation.built_model
        try:
            solution = solver.step(
                self.state, model, self.step_s, inputs={"Power function [W]": cell_w}, save=False
            )
        except pybamm.SolverError:
            return None
        return solution.last_state if solution.termination == "final time" else None

    def get_data(self, outputs: dict) -> dict:
        def last(name: str) -> float:
            return float(self.state[name].entries[-1])

        x_0, x_100 = self.window
        soh = 1 - last("Loss of capacity to negative SEI [A.h]") / self.cell_ah
        charge = (last("Average negative particle stoichiometry") - x_0) / (x_100 - x_0) / soh
        soc = float(np.interp(charge, self.charges, self.energies))
        return {"battery": {"p_kw": self.p_kw, "soc": soc, "soh": float(soh)}}


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(CellSimulator(), configure_logging=False)
