"""Loops that run as plain Python in a small case and through numba in a large one.

Importing numba and loading its cache would take longer than the whole of a small run.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def kernel(function: Kernel, compiled: bool, *helpers: Callable[..., Any], make_arrays: bool = False) -> Kernel:
    """`function`, compiled if asked. `helpers` are the plain functions that it calls. Say if they `make_arrays`."""
    return cast(Kernel, _compile(function, helpers, make_arrays)) if compiled else function


@cache
def _compile(function: Callable[..., Any], helpers: tuple[Callable[..., Any], ...], make_arrays: bool) -> Any:
    import numba

    for helper in helpers:
        _register(helper, make_arrays)
    try:
        return numba.njit(cache=True)(function)
    except RuntimeError:  # nowhere to keep the cache
        return numba.njit(function)


@cache
def _register(helper: Callable[..., Any], make_arrays: bool) -> None:
    from numba.extending import register_jitable

    register_jitable(_nrt=make_arrays)(helper)  # with it, each call counts references to all its arrays
