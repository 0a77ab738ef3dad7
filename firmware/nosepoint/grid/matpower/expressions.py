"""Evaluates the small part of MATLAB with which case files convert their units. Nothing is ever executed."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.matpower import operations
from nosepoint.grid.matpower.literals import plain_matrix, plain_row
from nosepoint.grid.matpower.operations import Matrix, scalar
from nosepoint.grid.matpower.scanner import Scanner
from nosepoint.wording import quoted

MAX_NESTING = 20
MAX_COMPUTED_ELEMENTS = 10 * operations.MAX_ELEMENTS

NAME = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*", re.ASCII)
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?(?!\w|\.\d)", re.ASCII)
_WHOLE_AXIS = re.compile(r":(?=\s*[,)])")
_TRANSPOSE = re.compile(r"\.?'")
_SIGN = re.compile(r"[-+~]")
_POWER = re.compile(r"\.?\^")
# Binary operators, from the loosest to the tightest.
_LEVELS = tuple(
    map(re.compile, (r"\|\|", "&&", r"\|(?!\|)", "&(?!&)", "[=~]=|[<>]=?", ":", "[-+]", r"\.?[*/]"))
)


class Evaluator:
    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Matrix] = {}  # a structure's fields have dotted names
        self.row_lines: list[int] = []  # of the matrix that was last written out
        self._open: list[str] = []  # the brackets around this point
        self._ends: list[int] = []  # what `end` stands for in each index
        self._computed = 0

    def counted(self, value: Matrix) -> Matrix:
        self._computed += value.size
        if self._computed > MAX_COMPUTED_ELEMENTS:
            raise ValueError(f"code that computes more than the limit of {MAX_COMPUTED_ELEMENTS:,} elements")
        return value

    @contextmanager
    def _inside(self, bracket: str) -> Iterator[None]:
        if len(self._open) == MAX_NESTING:
            raise self.scanner.error(
                f"brackets are nested past the limit of {MAX_NESTING}. Simplify this line."
            )
        self._open.append(bracket)
        yield
        self._open.pop()

    def expression(self, level: int = 0) -> Matrix:
        if level == len(_LEVELS):
            return self._signed(self._power)
        operands = [self.expression(level + 1)]
        while symbol := self._operator(_LEVELS[level]):
            operands.append(self.expression(level + 1))
            if symbol != ":":
                operands = [self.counted(operations.combine(symbol, *operands))]
        return self.counted(operations.span(operands)) if len(operands) > 1 else operands[0]

    def _operator(self, pattern: re.Pattern[str]) -> str:
        scanner, start = self.scanner, self.scanner.position
        spaced, symbol = scanner.skip_blanks(), scanner.match(pattern)
        # Between square brackets `1 -2` is two elements, while `1 - 2` and `1-2` are one.
        is_sign_in_a_row = self._open[-1:] == ["["] and symbol in ("+", "-")
        starts_element = is_sign_in_a_row and spaced and not scanner.skip_blanks()
        if not symbol or starts_element:
            scanner.position = start
            return ""
        return symbol

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        signs = []
        while self.scanner.peek() and (sign := self.scanner.match(_SIGN)):
            signs.append(sign)
        value = operand()
        for sign in reversed(signs):
            value = self.counted(value == 0 if sign == "~" else value * (-1.0 if sign == "-" else 1.0))
        return value

    def _power(self) -> Matrix:
        value = self._primary()
        while symbol := self.scanner.match(_TRANSPOSE) or self._operator(_POWER):
            if symbol.endswith("'"):
                value = value.T
            else:
                value = self.counted(operations.combine(symbol, value, self._signed(self._primary)))
        return value

    def _primary(self) -> Matrix:
        scanner = self.scanner
        if scanner.accept("("):
            with self._inside("("):
                value = self.expression()
            scanner.expect(")")
            return value
        if scanner.accept("["):
            with self._inside("["):
                value, self.row_lines = plain_matrix(scanner) or self._matrix()
            return value
        if number := scanner.match(_NUMBER):
            return scalar(float(number.lower().replace("d", "e")))
        if name := scanner.match(NAME):
            return self.counted(self._named(name))
        if scanner.peek().strip():
            raise scanner.unsupported()
        raise scanner.error("a value is missing at the end.")

    def _named(self, name: str) -> Matrix:
        scanner = self.scanner
        if self._open[-1:] != ["["]:
            scanner.skip_blanks()
        has_arguments = scanner.text.startswith("(", scanner.position)
        if name in self.variables:
            value = self.variables[name]
            return operations.select(value, self.arguments(value)) if has_arguments else value
        if name in operations.FUNCTIONS and has_arguments:
            return operations.call(name, self.arguments(None))
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        if name in operations.CONSTANTS:
            return scalar(operations.CONSTANTS[name])
        if "[" in self._open and name.startswith("mpc."):
            raise scanner.error("the table above lacks its closing ];")
        raise scanner.unsupported(quoted(name))

    def arguments(self, indexed: Matrix | None) -> list[Matrix]:
        """What is between round brackets: the indices into a matrix, or else a function's arguments."""
        self.scanner.expect("(")
        values: list[Matrix] = []
        with self._inside("("):
            while not values or self.scanner.accept(","):
                values.append(self.expression() if indexed is None else self._index(indexed, len(values)))
        self.scanner.expect(")")
        return values

    def _index(self, indexed: Matrix, axis: int) -> Matrix:
        length = indexed.shape[min(axis, 1)]
        index: Matrix
        if self.scanner.peek() and self.scanner.match(_WHOLE_AXIS):
            index, is_relative = np.ones((1, length), bool), True
        else:
            start = self.scanner.position
            self._ends.append(length)
            index = self.expression()
            self._ends.pop()
            is_relative = "end" in self.scanner.text[start : self.scanner.position]
        if is_relative and axis == 0 and self.scanner.peek() == ")" and length != indexed.size:
            raise ValueError("an index that is not a row and a column")
        return index

    def _matrix(self) -> tuple[Matrix, list[int]]:
        scanner = self.scanner
        rows: list[tuple[int, Matrix]] = []
        while not scanner.accept("]"):
            if not scanner.peek():
                raise scanner.error("the file is cut short: a table lacks its closing ];")
            line = scanner.line
            if not (scanner.accept(";") or scanner.accept("\n")) and (row := self._row()).size:
                rows.append((line, row))
        if not rows:
            return np.zeros((0, 0)), []
        usual = Counter(row.shape[1] for _, row in rows).most_common(1)[0][0]
        for line, row in rows:
            if row.shape[1] != usual:
                raise InputError(
                    f"{scanner.source}, line {line}: {row.shape[1]} values, but other rows have {usual}."
                    " Add what is missing, or remove what is extra."
                )
        operations.require_small(sum(row.size for _, row in rows))
        lines = [line for line, _ in rows] if all(len(row) == 1 for _, row in rows) else []
        return np.vstack([row for _, row in rows]), lines

    def _row(self) -> Matrix:
        scanner = self.scanner
        if (numbers := plain_row(scanner)) is not None:
            return numbers
        parts = []
        while scanner.peek() not in ("", ";", "\n", "]"):
            if not scanner.accept(",") and (part := self.expression()).size:
                parts.append(part)
        if len({len(part) for part in parts}) > 1:
            raise ValueError("a row whose parts have different heights")
        operations.require_small(sum(part.size for part in parts))
        return np.hstack(parts) if parts else np.zeros((0, 0))
