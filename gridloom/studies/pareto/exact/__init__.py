"""The exact Pareto front, from the dispatch model."""
