"""The two ways in which Gridloom fails: bad input, and a run that cannot finish."""

import difflib
from collections.abc import Iterable
from typing import Any

RESUMABLE = "The run can be resumed."
"""A note on the exception that stopped it, such as Ctrl-C or a full disk."""
INEXACT = "; inexact: "
"""In a plan's message, before the reason why the plant may not deliver it."""


class GridloomError(Exception):
    """The base of every error that Gridloom raises on purpose.

    Examples
    --------
    >>> import gridloom
    >>> try:
    ...     gridloom.run("no-such-example")
    ... except gridloom.GridloomError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(GridloomError, ValueError):
    """A scenario, a file or an argument is faulty. It is also a `ValueError`.

    Examples
    --------
    >>> import gridloom
    >>> try:
    ...     gridloom.load_scenario("quickstart", {"batteries.bess.soc_min": 2, "seed": -1})
    ... except gridloom.InputError as error:
    ...     print(len(error.problems))
    2
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems: tuple[str, ...] = problems
        """One message for each fault, with its place and its cause."""

    def __str__(self) -> str:
        return "\n".join(self.problems)


class CoverageError(InputError):
    """Data that are sound in themselves but do not fit the simulated period and its zone."""


class RunError(GridloomError, RuntimeError):
    """A run has started and cannot finish. It is also a `RuntimeError`.

    The message names the simulated time and the cause, and says where the steps so far are kept.

    Examples
    --------
    >>> import gridloom
    >>> class Misspelt:
    ...     def decide(self, now):
    ...         return {"bes": 10}
    >>> try:
    ...     gridloom.run("quickstart", controller=Misspelt())
    ... except gridloom.RunError as error:
    ...     print("did you mean 'bess'?" in str(error))
    True
    """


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
