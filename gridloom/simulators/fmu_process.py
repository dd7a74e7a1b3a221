"""An FMI 2 or 3 co-simulation FMU as a mosaik simulator: python fmu_process.py HOST:PORT

It is a process of its own, so that an FMU that crashes or hangs cannot take the run with it. It
imports nothing of Gridloom, and so starts quickly.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import fmpy
import mosaik_api_v3
from fmpy import simulation

_WARNING = 1


class FmuError(Exception):
    pass


class FmuSimulator(mosaik_api_v3.Simulator):
    """The FMU's time is in seconds from the run's start."""

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {}})
        self._messages: list[str] = []
        self._outputs: dict[str, Any] = {}

    def init(self, sid: str, time_resolution: float = 1.0, **keys: Any) -> Any:
        """The outputs in `means` are averaged over the substeps. The others are read at the end."""
        self._name, self._step_s, self._substeps = sid, time_resolution, keys["substeps"]
        self._means, self._read = keys["means"], keys["outputs"]
        self._folder = fmpy.extract(keys["archive"], "unpacked").absolute()
        self._description = fmpy.read_model_description(self._folder, validate=False)
        self._variables = {each.name: each for each in self._description.modelVariables}
        self._is_fmi2 = self._description.fmiVersion.startswith("2")
        self._start_values = keys["start_values"]
        self.meta["models"]["FMU"] = {"public": True, "params": [], "attrs": list(self._variables)}
        return self.meta

    def create(self, num: int, model: str, **_: Any) -> Any:
        description, values = self._description, self._start_values
        with self._explaining():
            self._fmu = fmu = simulation.instantiate_fmu(
                str(self._folder), description, "CoSimulation", logger=self._log
            )
            if self._is_fmi2:
                fmu.setupExperiment(startTime=0.0)
            simulation.apply_start_values(fmu, description, values)
            fmu.enterInitializationMode()
        return [{"eid": "fmu", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        substep_s, sums = self._step_s / self._substeps, dict.fromkeys(self._means, 0.0)
        with self._explaining():
            for name, sources in inputs.get("fmu", {}).items():
                for value in sources.values():
                    self._set(name, value)
            if time == 0:  # only now, since its initial state may depend on its inputs
                self._fmu.exitInitializationMode()
            for substep in range(time * self._substeps, (time + 1) * self._substeps):
                outcome = self._fmu.doStep(substep * substep_s, substep_s)
                if not self._is_fmi2 and (outcome[1] or outcome[2]):
                    raise FmuError(f"it ended its own simulation at {outcome[3]:g} s")
                for name in sums:
                    sums[name] += self._get(name)
            self._outputs = {name: self._get(name) for name in self._read}
        self._outputs |= {name: total / self._substeps for name, total in sums.items()}
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        return {"fmu": self._outputs}

    def finalize(self) -> None:
        if self._outputs:  # it has stepped and not failed, and may have files to close
            self._fmu.terminate()
            self._fmu.freeInstance()

    def _type(self, name: str) -> str:
        kind = self._variables[name].type
        return kind if kind != "Enumeration" else "Integer" if self._is_fmi2 else "Int64"

    def _get(self, name: str) -> Any:
        reference = self._variables[name].valueReference
        return getattr(self._fmu, f"get{self._type(name)}")([reference])[0]

    def _set(self, name: str, value: Any) -> None:
        kind = self._type(name)
        value = round(value) if "Int" in kind else bool(value) if kind == "Boolean" else value
        getattr(self._fmu, f"set{kind}")([self._variables[name].valueReference], [value])

    def _log(self, *arguments: Any) -> None:
        """FMI 2 and 3 both end the arguments with a status, a category and the message."""
        if arguments[-3] >= _WARNING:
            self._messages.append((arguments[-1] or b"").decode(errors="replace"))

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """What the FMU logs becomes part of its error, or else a warning."""
        try:
            yield
        except Exception as error:
            self._outputs = {}
            raise FmuError(" ".join([str(error), *self._messages[-3:]])) from None
        for message in self._messages:
            print(f"Warning from the simulator {self._name}: {message}", file=sys.stderr)
        self._messages.clear()


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(FmuSimulator(), configure_logging=False)
