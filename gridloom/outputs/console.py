"""The notebook's display takes a run's warnings from here."""

from gridloom.outputs.warnings import warnings_of

__all__ = ["warnings_of"]
