"""Pareto dispatch of a scenario's period: the exact front, and the search algorithms beside it."""
