"""The small part of MATLAB that case files are written in: assignments of numbers, tables and arithmetic.

Nothing is executed. Statements are parsed and worked out here, and any other statement is refused.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from cosim.core.arrays import Floats

MAX_NUMBERS = 50_000_000  # worked out in one file
_TOKEN = re.compile(
    r"""(?P<gap>(?:[^\S\n]|\.\.\.[^\n]*\n|[%\#][^\n]*)*)
    (?:(?P<number>(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    |(?P<text>(?<![\w)\]'])'(?:[^'\n]|'')*'|"[^"\n]*")|(?P<sign>\.[*/^]|.|\n|$))""",
    re.VERBOSE,
)
_BLOCK_COMMENT = re.compile(r"^[^\S\n]*%\{[^\S\n]*$.*?^[^\S\n]*%\}[^\S\n]*$", re.MULTILINE | re.DOTALL)
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}


class NotUnderstood(ValueError):
    def __init__(self, line: int, reason: str) -> None:
        super().__init__(reason)
        self.line = line


class _Token(NamedTuple):
    kind: str
    text: str
    spaced: bool  # white space before it, which separates the entries of a table
    at: int


def evaluate(text: str, index_functions: Mapping[str, Mapping[str, int]]) -> dict[str, Floats]:
    """Every numeric variable and field, as a 2-D array, by its dotted name.

    `index_functions` are the only calls allowed as statements: each returns named constants, in order.
    """
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    reader = _Reader(text, index_functions)
    try:
        with np.errstate(all="ignore"):
            while reader.next.text:
                reader.statement()
    except (ValueError, IndexError, RecursionError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        raise NotUnderstood(text.count("\n", 0, reader.tokens[max(reader.at - 1, 0)].at) + 1, reason) from None
    return reader.values


class _Reader:
    def __init__(self, text: str, index_functions: Mapping[str, Mapping[str, int]]) -> None:
        self.tokens = [
            _Token(kind, found[kind], bool(found["gap"]), found.start(kind))
            for found in _TOKEN.finditer(text)
            for kind in [found.lastgroup or "sign"]
        ]
        self.at = 0
        self.values: dict[str, Floats] = {}
        self._index_functions = index_functions
        self._ends: list[int] = []  # what `end` means in the index being read
        self._in_table = False
        self._numbers = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def take(self, expected: str | None = None) -> _Token:
        token = self.next
        self.at = min(self.at + 1, len(self.tokens) - 1)
        if expected is not None and token.text != expected:
            raise ValueError(f"'{expected}' was expected, not {_show(token)}")
        return token

    def statement(self) -> None:
        first = self.take()
        if first.text in ("\n", ";", ",", "end"):
            return
        if first.text == "function" and not self.values:
            while self.take().text not in ("\n", ""):
                pass
            return
        if first.text == "return":
            self.at = len(self.tokens) - 1
        elif first.text == "define_constants":
            for constants in self._index_functions.values():
                self.values |= {name: _scalar(number) for name, number in constants.items()}
        elif first.text == "[":
            self._name_columns()
        elif first.kind == "name" and self.next.text in ("=", "(") and first.text not in ("if", "for", "while"):
            self._assign(first.text)
        else:
            raise ValueError(f"a statement that starts with {_show(first)} is not a plain assignment")
        if (last := self.take()).text not in (";", ",", "\n", ""):
            raise ValueError(f"{_show(last)} is not understood here")

    def _name_columns(self) -> None:
        names = []
        while (token := self.take()).text not in ("]", ""):
            names += [token.text] * (token.text != ",")
        self.take("=")
        function = self.take().text
        if function not in self._index_functions:
            raise ValueError(f"'{function}' is a function that is not run here")
        self.values |= dict(zip(names, map(_scalar, self._index_functions[function].values()), strict=False))
        if self.next.text == "(":
            self.take()
            self.take(")")

    def _assign(self, name: str) -> None:
        cells = self._index(name) if self.next.text == "(" else None
        self.take("=")
        if cells is not None:
            changed = self._counted(self.values[name]).copy()
            changed[cells] = self._expression()
            self.values[name] = changed
        elif self.next.kind == "text":
            self.take()
        elif self.next.text == "{":  # names, which hold no electrical data
            while (token := self.take()).text != "}":
                if token.kind == "name" or not token.text:
                    raise ValueError(f"{_show(token)} is not understood in a list of names")
        else:
            self.values[name] = self._expression()

    def _index(self, name: str) -> tuple[np.ndarray, ...]:
        if name not in self.values:
            raise ValueError(f"'{name}' is not a table set earlier, and functions are not run")
        picks = []
        for opener, size in zip("(,", self.values[name].shape, strict=True):
            self.take(opener)
            if self.next.text == ":":
                self.take()
                picks.append(np.arange(size))
                continue
            self._ends.append(size)
            pick = self._nested(in_table=False).ravel()
            self._ends.pop()
            if not ((pick >= 1) & (pick <= size) & (pick % 1 == 0)).all():
                raise ValueError(f"an index lies outside {name}")
            picks.append(pick.astype(int) - 1)
        self.take(")")
        self._spend(len(picks[0]) * len(picks[1]))
        return np.ix_(*picks)

    def _nested(self, *, in_table: bool) -> Floats:
        outer = self._in_table
        self._in_table = in_table
        value = self._expression()
        self._in_table = outer
        return value

    def _expression(self) -> Floats:
        value = self._sum()
        if self.next.text != ":":
            return value
        self.take()
        first = value.item()
        last = self._sum().item()
        self._spend(last - first)
        return np.arange(first, last + 1e-9)[None]

    def _sum(self) -> Floats:
        value = self._product()
        while self.next.text in ("+", "-"):
            if self._in_table and self.next.spaced and not self.tokens[self.at + 1].spaced:
                break  # [1 -2] has two entries, and [1 - 2] has one
            value = self._apply(np.add if self.take().text == "+" else np.subtract, value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while self.next.text in ("*", "/", ".*", "./"):
            sign = self.take().text
            other = self._signed(self._power)
            if other.size > 1 and (sign == "/" or (sign == "*" and value.size > 1)):
                raise ValueError("matrix algebra is not worked out")
            value = self._apply(np.multiply if "*" in sign else np.divide, value, other)
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        if self.next.text in ("+", "-"):
            return self._signed(operand) if self.take().text == "+" else -self._signed(operand)
        return operand()

    def _power(self) -> Floats:
        value = self._atom()
        while self.next.text in ("^", ".^") or (self.next.text == "'" and not self.next.spaced):
            if (sign := self.take().text) == "'":
                value = value.T
                continue
            exponent = self._signed(self._atom)
            if sign == "^" and value.size * exponent.size > 1:
                raise ValueError("matrix algebra is not worked out")
            value = self._apply(np.power, value, exponent)
        return value

    def _atom(self) -> Floats:
        token = self.take()
        called = self.next.text == "(" and not (self._in_table and self.next.spaced)
        if token.kind == "number":
            return _scalar(float(token.text.lower().replace("d", "e")))
        if token.text == "[":
            return self._table()
        if token.text in self.values:
            return self.values[token.text][self._index(token.text)] if called else self.values[token.text]
        if token.text == "(" or (token.text in _FUNCTIONS and called and self.take("(")):
            inner = self._nested(in_table=False)
            self.take(")")
            return inner if token.text == "(" else _FUNCTIONS[token.text](self._counted(inner))
        if token.text in _CONSTANTS or (token.text == "end" and self._ends):
            return _scalar(self._ends[-1] if token.text == "end" else _CONSTANTS[token.text])
        known = "a number, a name set earlier or plain arithmetic"
        raise ValueError(f"{_show(token)} is not {known}, and functions are not run")

    def _table(self) -> Floats:
        rows: list[Floats] = []
        row: list[Floats] = []
        while True:
            if self.next.text not in ("]", ";", "\n", ","):
                row.append(self._counted(self._nested(in_table=True)))
                continue
            sign = self.take().text
            if row and sign != ",":
                rows.append(np.hstack(row))
                row = []
                if rows[-1].shape[1] != rows[0].shape[1]:
                    raise ValueError(f"this row has {rows[-1].shape[1]} entries, but the first has {rows[0].shape[1]}")
            if sign == "]":
                return np.vstack(rows) if rows else np.zeros((0, 0))

    def _apply(self, operation: np.ufunc, first: Floats, second: Floats) -> Floats:
        self._spend(float(np.prod(np.broadcast_shapes(first.shape, second.shape))))
        return np.asarray(operation(first, second))

    def _counted(self, value: Floats) -> Floats:
        self._spend(value.size)
        return value

    def _spend(self, numbers: float) -> None:
        if not self._numbers + numbers <= MAX_NUMBERS:
            raise ValueError(f"it works out more than the limit of {MAX_NUMBERS:,} numbers")
        self._numbers += int(max(numbers, 0))


def _scalar(number: float) -> Floats:
    return np.full((1, 1), number, dtype=float)


def _show(token: _Token) -> str:
    return {"": "the end of the file", "\n": "the end of the line"}.get(token.text, f"'{token.text[:40]}'")
