"""Loads that need an amount of energy within a recurring window, such as a pump."""
