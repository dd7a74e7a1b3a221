"""What a Pareto study is asked, and its checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gridloom.control.population.objectives import OBJECTIVES
from gridloom.control.search.algorithms import ALGORITHMS, settings_of
from gridloom.errors import InputError, suggest
from gridloom.scenario.fields import LARGEST

EXACT = "exact"
DEFAULT_OBJECTIVES = ("total_cost", "losses_kwh")


@dataclass(frozen=True)
class Options:
    algorithms: Sequence[str] = (EXACT,)
    objectives: Sequence[str] | None = None
    flat_price: float | None = None
    final_soc: str = "initial"
    points: int = 25
    seeds: int = 1
    evaluations: int = 20_000
    parameters: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By algorithm."""
    tune: int = 0
    point: int | None = None

    @property
    def searches(self) -> list[str]:
        return [name for name in dict.fromkeys(self.algorithms) if name != EXACT]

    def check(self) -> None:
        """Raises `InputError` with every fault."""
        problems = [
            *_unknown("algorithm", self.algorithms, [EXACT, *ALGORITHMS]),
            *_unknown(
                "objective", OBJECTIVES if self.objectives is None else self.objectives, OBJECTIVES
            ),
            *_unknown("final_soc", [self.final_soc], ["initial", "free"]),
        ]
        minima = {"points": 1, "seeds": 1, "evaluations": 1, "tune": 0, "point": 0}
        for key, low in minima.items():
            value = getattr(self, key)
            if value is not None and (not isinstance(value, int) or value < low):
                problems.append(f"{key} must be a whole number from {low}, not {value}")
        if self.flat_price is not None and not abs(self.flat_price) <= LARGEST:
            problems.append(f"the flat price must be a finite number, not {self.flat_price}")
        if self.flat_price is not None and "flat_price_cost" not in (self.objectives or ()):
            problems.append("a flat price is only used by the objective flat_price_cost")
        if not self.searches and (self.seeds != 1 or self.tune):
            problems.append(
                "exact has no runs to repeat or parameters to tune; "
                f"name an algorithm: {', '.join(ALGORITHMS)}"
            )
        problems += [
            f"parameters are set for '{name}', which is not among the algorithms to run"
            for name in self.parameters
            if name not in self.searches
        ]
        for name in (name for name in self.searches if name in ALGORITHMS):
            try:
                settings_of(name, self.parameters.get(name))
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)


def _unknown(kind: str, names: Sequence[str], choices: Sequence[str]) -> list[str]:
    if not names:
        return [f"no {kind} is named; choose from {', '.join(choices)}"]
    return [
        f"unknown {kind} '{name}'; {suggest(name, choices)}"
        for name in names
        if name not in choices
    ]
