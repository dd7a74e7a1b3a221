"""The numbers that a MATPOWER case file defines, read without running it.

Distribution cases list ohms and kW, and convert them in statements at the end. So assignments with
plain arithmetic are followed. Any other statement is refused, since it could change the data.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.errors import InputError
from gridloom.inputs.files import InputFile, shown
from gridloom.inputs.networks.checks import refuse_buses

FIELDS = ("baseMVA", "bus", "gen", "branch")
_COLUMNS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "PQ PV REF NONE",
)
_CONSTANTS = {name: float(at) for names in _COLUMNS for at, name in enumerate(names.split(), 1)}
_CONSTANTS |= {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_WITHOUT_EFFECT = re.compile(r"define_constants|end|return|clc|\[[\w\s,]*\]\s*=\s*idx_\w+")
_TOKENS = re.compile(r"'[^'\n]*'|%[^\n]*|\.\.\.[^\n]*\n|[][{}();\n]|[^][{}();\n'%.]+|.", re.DOTALL)
_MAX_STATEMENTS = 1000


def read_case_script(file: InputFile) -> dict[str, Floats]:
    """`baseMVA`, `bus`, `gen` and `branch`, as far as the file has them."""
    values: dict[str, Any] = {name: np.float64(value) for name, value in _CONSTANTS.items()}
    case = "mpc"
    for count, (line, statement) in enumerate(_statements(file.text)):
        if statement.startswith("function"):
            if count:
                break  # a helper, below the case
            named = re.match(r"function\s+(\w+)\s*=", statement)
            case = named[1] if named else case
        elif count > _MAX_STATEMENTS:
            raise InputError(f"{file.name} has more than {_MAX_STATEMENTS:,} statements")
        elif not _WITHOUT_EFFECT.fullmatch(statement):
            try:
                with np.errstate(all="ignore"):
                    _follow(re.sub(rf"\b{case}\.", "mpc_", statement), values)
            except InputError as error:
                raise InputError(f"{file.name}, line {line}: {error}") from None
            except (
                SyntaxError,
                ValueError,
                LookupError,
                TypeError,
                ArithmeticError,
                RecursionError,
                MemoryError,
            ):
                raise InputError(
                    f"{file.name}, line {line}: `{shown(statement)}` is not plain data or "
                    "arithmetic, and a case file is never run; save the case with savecase"
                ) from None
    return {name: values[f"mpc_{name}"] for name in FIELDS if f"mpc_{name}" in values}


def _statements(text: str) -> Iterator[tuple[int, str]]:
    text = re.sub(
        r"(?ms)^[ \t]*%\{[ \t]*$.*?(^[ \t]*%\}[ \t]*$|\Z)",
        lambda block: "\n" * block[0].count("\n"),
        text,
    )
    depth, line, first = 0, 1, 1
    parts: list[str] = []
    for match in _TOKENS.finditer(text + "\n"):
        token = match[0]
        depth += (token in "[{(") - (token in "]})")
        line += token.count("\n")
        if token in ";\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first, statement
            depth, first, parts = 0, line, []
        elif not token.startswith("%"):
            parts.append(" " if token.startswith("...") else token)
    if statement := "".join(parts).strip():
        yield first, statement


def _follow(statement: str, values: dict[str, Any]) -> None:
    match = re.fullmatch(r"([A-Za-z]\w*)([.\w]*)\s*(\([^=]*\))?\s*=(.*)", statement, re.DOTALL)
    if match is None:
        raise ValueError
    variable, deeper, index, source = match[1], match[2], match[3], match[4].strip()
    if variable == "mpc":
        raise ValueError
    if variable == "mpc_dcline" and re.search(r"\d", source):
        raise InputError("the case has DC lines, which are not converted")
    needed = variable.removeprefix("mpc_") in FIELDS
    try:
        if deeper:
            raise ValueError
        literal = source.startswith("[") and source.endswith("]")
        value = _matrix(source[1:-1], values) if literal else _value(_parsed(source), values)
        if index is None:
            values[variable] = np.array(value, dtype=float)
        else:
            values[variable][_cells(_parsed(f"f{index}"), values)] = value
    except (SyntaxError, ValueError, LookupError, TypeError):
        if needed:
            raise
        values.pop(variable, None)  # names and costs; using one later is then refused


def _matrix(body: str, values: dict[str, Any]) -> Floats:
    lines = [line for line in re.split(r"[;\n]", body) if line.strip()]
    refuse_buses(len(lines) // 2, "the case")
    rows = [line.replace(",", " ").split() for line in lines]
    for at, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"row {at + 1} has {len(row)} numbers, but the first has {len(rows[0])}"
            )
    try:
        return np.array(rows, dtype=float)
    except ValueError:
        return np.array([[_value(_parsed(cell), values) for cell in row] for row in rows], float)


def _parsed(source: str) -> ast.expr:
    """MATLAB's arithmetic in Python's syntax, as a tree that is only looked at."""
    if (
        len(source) > 500
        or source.count("^") > 1
        or re.search(r"[#'\"\\]|\*\*|\d[A-DF-Za-df-z_]", source)
    ):
        raise ValueError
    source = re.sub(
        r"\[([\w\s,]*)\]",
        lambda row: str(row[1].replace(",", " ").split()).replace("'", ""),
        source,
    )
    source = re.sub(r"\.([*/^])", r"\1", source).replace("^", "**").replace(":", "...")
    return ast.parse(source, mode="eval").body


def _value(node: ast.expr, values: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name):
            return values[name]
        case ast.List(elts=items):
            return np.array([float(_value(item, values)) for item in items])
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_value(operand, values))
        case ast.BinOp(left=left, op=op, right=right):
            sides = _value(left, values), _value(right, values)
            if all(np.size(side) > 1 for side in sides) and (
                np.shape(sides[0]) != np.shape(sides[1]) or np.shape(sides[0])[-1] > 1
            ):
                raise ValueError  # it may be a product of matrices
            return _OPERATORS[type(op)](*sides)
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, values))
        case ast.Call(func=ast.Name(id=name)):
            part = values[name][_cells(node, values)]
            return part[0, 0] if part.size == 1 else part
    raise ValueError


def _cells(call: ast.expr, values: dict[str, Any]) -> tuple[Any, Any]:
    """The rows and columns in `matrix(rows, columns)`."""
    if not isinstance(call, ast.Call) or len(call.args) != 2 or call.keywords:
        raise ValueError
    parts: list[Any] = []
    for argument in call.args:
        if isinstance(argument, ast.Constant) and argument.value is Ellipsis:
            parts.append(slice(None))
            continue
        numbers = np.atleast_1d(_value(argument, values))
        if numbers.ndim > 1 or len(numbers) > 100 or ((numbers < 1) | (numbers % 1 != 0)).any():
            raise ValueError
        parts.append(numbers.astype(int) - 1)
    rows, columns = parts
    return (rows, columns) if slice in map(type, parts) else (rows[:, np.newaxis], columns)
