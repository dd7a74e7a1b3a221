"""Users' own Python: finding a class in a file, and tracing its faults to their line."""

import builtins
import hashlib
import inspect
import os
import posixpath
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gridloom.core.arrays import Floats
from gridloom.core.timegrid import epoch_s
from gridloom.errors import GridloomError, InputError, RunError, suggest

Answer = TypeVar("Answer")

_MODULE_PREFIX = "gridloom_user_"
_LARGEST = 1e12


class AnswerError(GridloomError):
    """What a user's method returned, or asked for, cannot be used."""


@dataclass(frozen=True)
class UserCode:
    """A class with its parameters, or an object that is ready."""

    name: str
    source: Any
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def create(self) -> Any:
        if not isinstance(self.source, type):
            return self.source
        with _blaming(InputError, self.source.__init__):  # type: ignore[misc]
            return self.source(**self.parameters)


def load_module(
    name: str,
    read: Callable[[str], str],
    path_of: Callable[[str], Path],
    loaded: dict[str, ModuleType] | None = None,
) -> ModuleType:
    """Run a file. Its imports of files beside it go through `read` too, and so count as inputs."""
    modules = {} if loaded is None else loaded
    path = os.path.abspath(path_of(name))  # noqa: PTH100
    text = read(name)
    digest = hashlib.sha256(f"{path}\0{text}".encode()).hexdigest()[:16]
    module = modules[name] = ModuleType(_MODULE_PREFIX + digest)

    def importer(wanted: str, *arguments: Any, **keywords: Any) -> Any:
        sibling = posixpath.join(posixpath.dirname(name.replace("\\", "/")), f"{wanted}.py")
        if sibling not in modules and wanted.isidentifier() and wanted not in sys.modules:
            try:
                read(sibling)
            except InputError:
                return builtins.__import__(wanted, *arguments, **keywords)
            load_module(sibling, read, path_of, modules)
        return modules.get(sibling) or builtins.__import__(wanted, *arguments, **keywords)

    vars(module).update(__file__=path, __builtins__=vars(builtins) | {"__import__": importer})
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        code = compile(text, path, "exec", dont_inherit=True)
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: SyntaxError: {error.msg}") from None
    with _blaming(InputError, code):
        exec(code, vars(module))
    return module


def classes_with(module: ModuleType, method: str) -> dict[str, type]:
    return {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, type)
        and value.__module__ == module.__name__
        and callable(getattr(value, method, None))
    }


def find_class(module: ModuleType, name: str | None, method: str) -> type:
    """The class of that name, or else the file's only one with the method."""
    found = classes_with(module, method)
    if name is not None and isinstance(named := vars(module).get(name), type):
        return named
    if not found:
        raise InputError(f"{module.__file__} has no class with a method `{method}`")
    if name is not None:
        raise InputError(f"{module.__file__} has no class '{name}'; {suggest(name, found)}")
    if len(found) > 1:
        raise InputError(f"say which `class` of {module.__file__} to use: {', '.join(found)}")
    return next(iter(found.values()))


def checked(source: Any, method: str, parameters: Mapping[str, Any]) -> UserCode:
    is_class = isinstance(source, type)
    name = source.__name__ if is_class else type(source).__name__
    if not callable(getattr(source, method, None)):
        raise InputError(f"{name} has no method `{method}`")
    if parameters and not is_class:
        raise InputError(f"`parameters` are for a class, and this {name} is an object already")
    if is_class:
        try:
            signature = inspect.signature(source)
        except ValueError:  # it takes its constructor from a built-in type, such as dict
            return UserCode(name, source, parameters)
        takes_any = any(each.kind == each.VAR_KEYWORD for each in signature.parameters.values())
        for key in [] if takes_any else sorted(parameters.keys() - signature.parameters.keys()):
            hint = suggest(key, signature.parameters)
            raise InputError(f"{name} has no parameter '{key}'; {hint}")
        try:
            signature.bind(**parameters)
        except TypeError as error:
            raise InputError(f"{name} is {error}; give it under `parameters`") from None
    return UserCode(name, source, parameters)


def ask(method: Callable[..., Any], *arguments: Any, read: Callable[[Any], Answer]) -> Answer:
    """Call a user's method and `read` its answer. A fault of either names the user's line."""
    code, frames = _code_of(method), []

    def catch(frame: FrameType, event: str, argument: Any) -> None:
        frames.append(frame)  # after the call, it still knows the line that returned
        sys.setprofile(None)

    watched = sys.getprofile() is None and code is not None
    with _blaming(RunError, method):
        if watched:
            sys.setprofile(catch)
        try:
            answer = method(*arguments)
        finally:
            if watched:
                sys.setprofile(None)
    try:
        return read(answer)
    except AnswerError as error:
        line = frames[0].f_lineno if frames and frames[0].f_code is code else None
        raise RunError(f"{_place(code, line)}: {error}") from None


def is_plain_number(value: Any) -> bool:
    """A quick test for what `numbers` would take as it is."""
    return (isinstance(value, float) or type(value) is int) and abs(value) <= _LARGEST


def numbers(
    value: Any, what: str, times: pd.DatetimeIndex, unbounded: float | None = None
) -> Floats:
    """One number a step. A single one holds for all, and those beyond the last step are dropped."""
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex) and len(value):
        given = value.index[: len(times)]
        if given.tz is None or not np.array_equal(epoch_s(given), epoch_s(times[: len(given)])):
            raise AnswerError(
                f"{what} is indexed from {value.index[0]}, not by the steps from {times[0]}; "
                "use .to_numpy() to drop the index"
            )
    try:
        values = np.array(None if isinstance(value, str | bytes | bool) else value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        values = np.empty((0, 0))
    if values.ndim > 1 or isinstance(value, str | bytes | bool | None):
        given = f"a table of shape {value.shape}" if getattr(value, "ndim", 0) > 1 else repr(value)
        raise AnswerError(f"{what} must be a number or a list of numbers, not {given[:40]}")
    if values.ndim and len(values) < len(times):
        raise AnswerError(f"{what} has {len(values)} values for {len(times)} steps")
    values = values[: len(times)] if values.ndim else np.full(len(times), values)
    if (bad := ~(np.abs(values) <= _LARGEST) & (values != unbounded)).any():
        raise AnswerError(f"{what} is {values[bad][0]} for {times[int(bad.argmax())]}")
    return values


@contextmanager
def _blaming(kind: type[GridloomError], culprit: Any) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError) and isinstance(culprit, CodeType):
            raise  # from a file that this one imports, and so placed already
        code = _code_of(culprit)
        place = _place(code, None)
        for frame, line in traceback.walk_tb(error.__traceback__):
            own = str(frame.f_globals.get("__name__")).startswith(_MODULE_PREFIX)
            if own or (code is not None and frame.f_code.co_filename == code.co_filename):
                place = _place(frame.f_code, line)
        cause = error if isinstance(error, AnswerError) else f"{type(error).__name__}: {error}"
        raise kind(f"{place}: {cause}") from error


def _code_of(culprit: Any) -> CodeType | None:
    with suppress(AttributeError):
        return culprit if isinstance(culprit, CodeType) else inspect.unwrap(culprit).__code__
    return None


def _place(code: CodeType | None, line: int | None) -> str:
    return f"{code.co_filename}, line {line or code.co_firstlineno}" if code else "your code"
