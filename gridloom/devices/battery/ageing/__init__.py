"""Ageing laws: loss of capacity and growth of resistance with time and with cycles."""
