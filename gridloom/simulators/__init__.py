"""Thin mosaik adapters around the models. One unit of mosaik time is one step."""
