"""Metaheuristics for any box-bounded problem, and the measures by which they are compared."""
