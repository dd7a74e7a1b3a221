"""Sizing and siting storage, and proving the investment in closed loop."""
