"""The pieces of the dispatch model.

Each module has `declare`, which adds families of variables and constraints with their terms of the
power balance and the objective, and `inputs`, which gives their parameters for a window. A window
shorter than the model is padded with steps in which every power is bounded to zero.
"""
