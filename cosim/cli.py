"""The `cosim` command, and how its failures are told."""

import gc
import os
import sys
from collections.abc import Sequence

from cosim.commands.actions import BAD_INPUT, FAILED, INTERRUPTED, Arguments, print_json
from cosim.commands.parser import build_parser
from cosim.commands.streams import forgiving_streams
from cosim.core.faults import InputError, describe_failure


def start() -> int:
    """The command's own process: tuned before numpy loads, and ended without sweeping up."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and idle threads spin
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    with forgiving_streams():
        return _carry_out(build_parser().parse_args(argv))


def _carry_out(arguments: Arguments) -> int:
    try:
        status = int(arguments.command(arguments))
        sys.stdout.flush()
        return status
    except InputError as error:
        heading = "error: " if len(error.faults) == 1 else f"{len(error.faults)} faults:\n"
        print(f"{heading}{error}", file=sys.stderr)
        if getattr(arguments, "json", False):
            print_json({"faults": [vars(fault) for fault in error.faults]})
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("COSIM_DEBUG"):
            raise
        print(f"failed: {describe_failure(error)}\n(set COSIM_DEBUG=1 for a traceback)", file=sys.stderr)
        return FAILED
