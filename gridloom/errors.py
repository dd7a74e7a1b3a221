"""The two ways in which Gridloom fails: bad input, and a run that cannot finish."""

import difflib
from collections.abc import Iterable
from typing import Any

RESUMABLE = "The run can be resumed."
"""A note on the exception that stopped it, such as Ctrl-C or a full disk."""
INEXACT = "; inexact: "
"""In a plan's message, before the reason why the plant may not deliver it."""


class GridloomError(Exception):
    """Base of every error that Gridloom raises on purpose."""


class InputError(GridloomError, ValueError):
    """Bad input. `problems` has one message for each fault, naming its place and cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class CoverageError(InputError):
    """Data that are sound in themselves but do not fit the simulated period and its zone."""


class RunError(GridloomError, RuntimeError):
    """A run that started and could not finish."""


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` most likely misspells."""
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, or else a list."""
    names = list(choices)
    if match := nearest(word, names):
        return f"did you mean '{match}'?"
    if not names:
        return "there are none"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")


class Named(dict[str, Any]):
    """A dict that suggests the key which was meant."""

    def __missing__(self, key: Any) -> Any:
        raise KeyError(f"there is no {key!r}; {suggest(str(key), self)}")
