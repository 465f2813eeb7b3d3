"""Loops that run as plain Python in a small case and through numba in a large one.

Importing numba and loading its cache would take longer than the whole of a small run.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def kernel(function: Kernel, compiled: bool, *helpers: Callable[..., Any]) -> Kernel:
    """`function`, compiled if asked. `helpers` are the plain functions that it calls; they may make no array."""
    return cast(Kernel, _compile(function, helpers)) if compiled else function


@cache
def _compile(function: Callable[..., Any], helpers: tuple[Callable[..., Any], ...]) -> Any:
    import numba

    for helper in helpers:
        _register(helper)
    try:
        return numba.njit(cache=True)(function)
    except RuntimeError:  # nowhere to keep the cache
        return numba.njit(function)


@cache
def _register(helper: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(_nrt=False)(helper)  # or each call would count references to all its arrays
