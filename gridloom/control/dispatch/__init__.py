"""The dispatch optimiser: one Pyomo model, and the solvers that re-solve it for each window."""
