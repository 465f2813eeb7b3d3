"""Splitting a line as the engine's parser does, and writing values that it can split in only one way."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from cosim.core.faults import suggestion
from cosim.inputs.readers.opendss.limits import VALUES_ON_A_LINE, LineError
from cosim.inputs.readers.opendss.vocabulary import Words

_CLOSERS = {"[": "]", '"': '"', "(": ")", "'": "'", "{": "}"}
_BARE = re.compile(r"(?:[^ \t,=!/]++|/(?!/))*+")
_BLANKS = re.compile(r"[ \t]*")
_PLAIN_PAIR = re.compile(r"""([\w%]++)=([^ \t,=!/\["('{]++)(?:[ \t]++(?![,=])|$)""")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f\x85\u2028\u2029]")
_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_LOWER = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz")
_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}


class Param(NamedTuple):
    name: str  # empty if the value is given by position
    value: str
    quoted: bool = False  # the engine works out a quoted number as reverse Polish arithmetic


def scan(line: str) -> Iterator[Param]:
    """Every parameter before a comment, empty ones too."""
    position = _skip_blanks(line, 0)
    while position < len(line) and not line.startswith(("!", "//"), position):
        if plain := _PLAIN_PAIR.match(line, position):
            position = plain.end()
            yield Param(plain[1], plain[2])
            continue
        name = ""
        text, quoted, delimiter, position = _token(line, position, after_equals=False)
        if delimiter == "=":
            name = text
            text, quoted, delimiter, position = _token(line, position, after_equals=True)
        yield Param(name, text, quoted)


def _skip_blanks(line: str, position: int) -> int:
    blanks = _BLANKS.match(line, position)
    return blanks.end() if blanks else position


def _token(line: str, start: int, after_equals: bool) -> tuple[str, bool, str, int]:
    """The text, whether it was quoted, the delimiter after it, and where the next token starts."""
    closer = _CLOSERS.get(line[start : start + 1])
    if closer:
        end = line.find(closer, start + 1)
        end = len(line) if end < 0 else end
        text = line[start + 1 : end]
        end = min(end + 1, len(line))
    else:
        bare = _BARE.match(line, start)
        end = bare.end() if bare else start
        text = line[start:end]
    # After a quoted value the engine takes a comma as its delimiter only if no blank comes between.
    if not (closer and after_equals):
        end = _skip_blanks(line, end)
    delimiter = line[end] if line.startswith((",", "="), end) else ""
    return text, bool(closer), delimiter, _skip_blanks(line, end + len(delimiter))


def split(line: str) -> list[Param]:
    params = list(islice(scan(line), VALUES_ON_A_LINE + 1))
    if len(params) > VALUES_ON_A_LINE:
        raise LineError(f"there are more than {VALUES_ON_A_LINE:,} values here; put a list in brackets")
    return params


def named(params: Iterable[Param], words: Words, what: str, start: int = 0) -> Iterator[Param]:
    """The parameters under their full names. One with no name follows the one before it in `words`."""
    position = start - 1
    for param in params:
        found = words.position(param.name) if param.name else position + 1
        if found is None:
            raise LineError(f"{shown(param.name)} is no {what}; {suggestion(param.name[:40], words.names)}")
        if found >= len(words.names):
            raise LineError(f"there is no {what} after '{words.names[-1]}' for the value {shown(param.value)}")
        position = found
        yield Param(words.names[position], param.value, param.quoted)


def quote(value: str, quoted: bool = False) -> str:
    """The value as one token. It stays in quotes if it came in them, since they decide how a number is read."""
    if not value.isprintable() and _CONTROL.search(value):
        raise LineError("there is a control character in a value here; retype it")
    if not quoted and value and value[0] not in _CLOSERS and _BARE.fullmatch(value):
        return value
    for opener, closer in _CLOSERS.items():
        if closer not in value:
            return f"{opener}{value}{closer}"
    raise LineError(f"{shown(value)} holds every kind of quote and bracket, so it cannot be quoted")


def written(params: Iterable[Param]) -> str:
    return "".join(f" {param.name}={quote(param.value, param.quoted)}" for param in params)


def number(text: str) -> float | None:
    """A finite number in plain notation, or None."""
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text)
    return value if math.isfinite(value) else None


def calculate(param: Param) -> float:
    """A number that the reader itself must know, which may be simple reverse Polish arithmetic."""
    stack: list[float] = []
    try:
        for word in param.value.replace(",", " ").split(maxsplit=100):
            if (value := number(word)) is not None:
                stack.append(value)
            else:
                right = stack.pop()
                stack.append(_OPERATORS[word](stack.pop(), right))
        if math.isfinite(stack[-1]):
            return stack[-1]
    except (LookupError, ArithmeticError, ValueError):
        pass
    raise LineError(f"{param.name or 'this value'} must be a number, not {shown(param.value)}")


def whole_number(param: Param, least: int, most: int) -> int:
    value = round(calculate(param))
    if not least <= value <= most:
        raise LineError(f"{param.name} must be from {least:,} to {most:,}, not {shown(param.value)}")
    return value


def is_yes(value: str) -> bool:
    return value.startswith(("y", "Y", "t", "T"))


def folded(name: str) -> str:
    """In lower case, but for letters outside ASCII: whether the engine folds those depends on the locale."""
    return name.lower() if name.isascii() else name.translate(_LOWER)


def shown(text: str, most: int = 24) -> str:
    """A little of the text for a message. The file may be no script at all, and may be private."""
    printable = "".join(letter if letter.isprintable() else "?" for letter in text[:most])
    return f"'{printable}...'" if len(text) > most else f"'{printable}'"
