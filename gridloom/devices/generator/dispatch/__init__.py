"""Generators in the dispatch model."""
