"""Batteries in the dispatch model."""
