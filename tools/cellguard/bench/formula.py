"""A scenario's formulas, which take its numbers from the part."""

import ast
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from cellguard import tomlfile
from cellguard.errors import CellguardError
from cellguard.parts import Part
from cellguard.parts.levels import overload_a, released_v, rest_v, safe_a
from cellguard.parts.part import NUMBERS

T = TypeVar("T")
Table = dict[str, Any]

_MAX_LENGTH = 300
_USUAL_CELL_V = 3.7
_PER_SECOND = {"ms": 1e3, "us": 1e6}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Lt: operator.lt,
    ast.Gt: operator.gt,
    ast.USub: operator.neg,
}
_FUNCTIONS = {"min": min, "max": max}


def _with_seconds(values: Mapping[str, Any]) -> dict[str, Any]:
    seconds = {
        f"{key[:-3]}_s": value and value / _PER_SECOND[key[-2:]]
        for key, value in values.items()
        if key[-2:] in _PER_SECOND
    }
    return {**values, **seconds}


class Formulas:
    """A bare name is the part's typical figure, and `run.` before it the setting as it runs."""

    def __init__(self, part: Part, settings: Mapping[str, Any], source: object) -> None:
        self._part, self._source = part, source
        typical = {key: part.nominal(key) if key in part.figures else None for key in NUMBERS}
        usual = settings["overdischarge_release_v"] + 0.1 < _USUAL_CELL_V
        usual = usual and released_v(settings) - 0.1 > _USUAL_CELL_V
        running = _with_seconds(settings) | {
            "overload_a": overload_a(settings),
            "safe_a": safe_a(settings),
            "rest_v": _USUAL_CELL_V if usual else rest_v(settings),
        }
        self.names = _with_seconds(typical) | {f"run.{k}": value for k, value in running.items()}

    def value(self, formula: Any, key: str) -> Any:
        """Text is worked out, and anything else is left alone. None is an absent figure."""
        if not isinstance(formula, str):
            return formula
        where = f"{self._source}: {key}"
        if len(formula) > _MAX_LENGTH:
            raise CellguardError(f"{where} is longer than the limit of {_MAX_LENGTH} characters")
        try:
            return self._evaluate(ast.parse(formula.strip(), mode="eval").body, key)
        except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError) as error:
            raise CellguardError(
                f"{where} is {formula!r}: it must be a number, or a formula such as "
                f'"0.1 + 2 * overcurrent_delay_s"'
            ) from error

    def worked_out(self, cls: type, table: Table, at: str) -> Table:
        """The table with a number for each formula, where the dataclass wants a number."""
        numeric = [item.name for item in fields(cls) if "bounds" in item.metadata]
        return table | {
            key: round(self._present(self.value(formula, at + key), formula, at + key), 9)
            for key, formula in table.items()
            if key in numeric and isinstance(formula, str)
        }

    def build(self, cls: type[T], table: Table, at: str = "") -> T:
        return tomlfile.build(cls, self.worked_out(cls, table, at), self._source, at)

    def needed(self, tables: list[Table], key: str) -> Iterator[tuple[str, Table]]:
        """Where each table is, and what it holds, less those whose `needs` the part fails."""
        for number, table in enumerate(tables, 1):
            at, table = f"{key}[{number}].", dict(table)
            if self.value(table.pop("needs", True), f"{at}needs"):
                yield at, table

    def _present(self, value: Any, words: str, key: str) -> float:
        if value is None:
            raise CellguardError(f"{self._source}: {key}: {self._part.name} has no {words}")
        if not isinstance(value, int | float):
            raise CellguardError(f"{self._source}: {key}: {words} is not a number")
        return float(value)

    def _evaluate(self, node: ast.expr, key: str) -> Any:
        def number(operand: ast.expr) -> float:
            return self._present(self._evaluate(operand, key), ast.unparse(operand), key)

        match node:
            case ast.Constant(int() | float() as constant):
                return constant
            case ast.Name() | ast.Attribute():
                name = ast.unparse(node)
                tomlfile.check_keys([name], self.names, self._source, f"{key}: ")
                return self.names[name]
            case ast.UnaryOp(ast.Not(), operand):
                return not self._evaluate(operand, key)
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](number(operand))
            case ast.BinOp(left, how, right) | ast.Compare(left, [how], [right]) if (
                type(how) in _OPERATORS
            ):
                return _OPERATORS[type(how)](number(left), number(right))
            case ast.BoolOp(joint, operands):
                for operand in operands:
                    if bool(result := self._evaluate(operand, key)) == isinstance(joint, ast.Or):
                        break
                return result
            case ast.Call(ast.Name(function), operands, []) if function in _FUNCTIONS:
                return _FUNCTIONS[function](map(number, operands))
        raise ValueError(ast.dump(node))
