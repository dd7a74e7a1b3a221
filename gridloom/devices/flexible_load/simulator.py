"""Flexible loads in the mosaik world."""

from gridloom.simulators.flexible import FlexibleSimulator


class FlexibleLoadSimulator(FlexibleSimulator):
    """Format 1 keeps each load's state as one number."""

    def state(self) -> list[float]:
        return [state["remaining_kwh"] for state in self.states]

    def restore(self, state: list[float]) -> None:
        self.states = [{"remaining_kwh": kwh} for kwh in state]
