"""Loads whose demand is a given series."""
