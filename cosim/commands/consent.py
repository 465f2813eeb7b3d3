"""Ask the person at the terminal."""

import sys


def agrees(question: str) -> bool:
    """With nobody to ask, having given the command is the answer."""
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return True
    print(f"{question} [Y/n] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline()
    return bool(answer) and answer.strip().lower() in ("", "y", "yes")
