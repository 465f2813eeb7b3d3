"""The regular expressions of BatchEdit, which the engine matches by backtracking with no limit on time."""

import math
import re

from cosim.inputs.readers.opendss.limits import NAME_LENGTH, LineError
from cosim.inputs.readers.opendss.tokens import shown

_PIECE = re.compile(
    r"""
    (?P<letter> \\[dDwWsSbB] | \\[^\w] | \\_ | \[\^?(?:[^\]\[\\]|\\[dDwWsS]|\\\W)++\] | [^\\\[\](){}*+?|] )
    | (?P<repeat> (?:[*+?]|\{[0-9]{1,3}(?:,[0-9]{0,3})?\})\?? )
    | (?P<open> \((?:\?:)? )
    | (?P<close> \) )
    | (?P<either> \| )
    """,
    re.VERBOSE,
)


def matching_steps(pattern: str, longest_name: int) -> int:
    """A bound on the steps to match one name. A pattern for which there is no modest bound is refused."""
    mend = "use letters, [sets], .* and (this|that), and repeat no group"
    refused = LineError(f"the pattern {shown(pattern, 60)} is malformed or could take too long to match; {mend}")
    if not pattern or len(pattern) > NAME_LENGTH:
        raise refused
    branches = [1]  # of each open group
    choices = 1
    repeats = 0
    previous = None
    position = 0
    while position < len(pattern):
        piece = _PIECE.match(pattern, position)
        if piece is None:
            raise refused
        position = piece.end()
        if piece.lastgroup == "open":
            branches.append(1)
        elif piece.lastgroup == "either":
            branches[-1] += 1
        elif piece.lastgroup == "close":
            if len(branches) == 1:
                raise refused
            choices *= branches.pop()
        elif piece[0] == "?" and previous in ("letter", "close"):
            choices *= 2
        elif piece.lastgroup == "repeat":
            if previous != "letter":
                raise refused
            repeats += not (piece[0] == "*" and position == len(pattern))  # a last star never fails
        previous = piece.lastgroup
    if len(branches) > 1:
        raise refused
    return choices * branches[0] * math.comb(longest_name + repeats + 1, repeats + 1)
