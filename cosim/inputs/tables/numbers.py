"""Numbers as people write them: with a decimal point or a decimal comma, grouped or not."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.core.arrays import Flags, Floats

BLANKS = ("", "na", "n/a", "n/e", "nan", "null", "none", "\\n")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 are each two different numbers
_WRITTEN = {
    mark: re.compile(rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d+)?")
    for mark, group in ((".", ","), (",", "."))
}
FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # as Chinese and Japanese keyboards type
_PLAIN = FULL_WIDTH | str.maketrans("\u2212\xa0\u202f\u2019", "-  '", "$€£¥")


class AmbiguousNumber(ValueError):
    """Holds the text of a number that could be read two ways."""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks = set()
    for cell in cells:
        text = _bare(cell).removesuffix("%").strip()
        fits = [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(text)]
        if len(fits) == 1 and not _EITHER.fullmatch(text):
            marks.add(fits[0])
    return marks


def parse_numbers(
    cells: pa.Array, stated: str | None, elsewhere: set[str], separator: str, percent: float | None
) -> tuple[Floats, Flags]:
    """Values (NaN if blank or bad), and which cells are bad.

    `elsewhere` holds the decimal marks seen in the rest of the file. A cell such as 80% is 80 times
    `percent`, or bad if that is None.
    """
    if not pa.types.is_string(cells.type):
        if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
            return parse_numbers(cells.cast(pa.string()), ".", elsewhere, separator, percent)
        return _finite(cells)
    if stated == "." or (stated is None and "," not in elsewhere and separator != ";"):
        try:
            return _finite(pc.if_else(pc.equal(cells, ""), None, cells))
        except pa.ArrowInvalid:
            pass
    coded = cells.fill_null("").dictionary_encode()
    texts = [_bare(text) for text in coded.dictionary.to_pylist()]
    mark = stated or _mark(texts, elsewhere, separator)
    values = np.array([_number(text, mark, percent) for text in texts], dtype=float)
    return _finite(pa.array(values[coded.indices.to_numpy()]))


def _finite(cells: pa.Array) -> tuple[Floats, Flags]:
    values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    bad = np.isinf(values)
    return np.where(bad, np.nan, values), bad


def _bare(text: str) -> str:
    return text.translate(_PLAIN).strip()


def _mark(texts: list[str], elsewhere: set[str], separator: str) -> str:
    for marks in (decimal_marks(texts), elsewhere):
        if len(marks) == 1:
            return next(iter(marks))
    usual = "," if separator == ";" else "."
    for text in texts:
        if _EITHER.fullmatch(text) and (usual not in text or len(elsewhere) > 1):
            raise AmbiguousNumber(text)
    return usual


def _number(text: str, mark: str, percent: float | None) -> float:
    """NaN for a blank and inf for what is no number."""
    if text.casefold() in BLANKS:
        return np.nan
    factor = 1.0
    if text.endswith("%") and percent is not None:
        text = text[:-1].strip()
        factor = percent
    if not _WRITTEN[mark].fullmatch(text):
        return np.inf
    return factor * float(re.sub(r"[, ']" if mark == "." else r"[. ']", "", text).replace(",", "."))
