"""Libraries that only some features need."""

from importlib import import_module
from types import ModuleType

from gridloom.errors import InputError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library of an extra, or say what to install."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"{purpose} needs {error.name}, which is not installed; "
            f'install it with: pip install "gridloom[{extra}]"'
        ) from None
