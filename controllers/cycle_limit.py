"""The built-in optimiser with one more constraint: a warranty's limit on daily cycles."""


class CycleLimit:
    def __init__(self, cycles_per_day: float = 0.5) -> None:
        self.cycles_per_day = cycles_per_day

    def extend(self, plan, now):
        dates = plan.times.date
        for name, battery in now.batteries.items():
            discharge_kw = plan[f"{name}.discharge_kw"]
            for date in sorted(set(dates)):
                kwh = now.step_h * sum(discharge_kw[t] for t in plan.steps if dates[t] == date)
                plan.require(kwh <= self.cycles_per_day * battery["capacity_kwh"])
