"""Solvers of the dispatch model."""
