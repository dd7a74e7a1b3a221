"""Dispatchable generators, with their fuel and their unit commitment."""
