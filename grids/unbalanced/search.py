"""Along a straight line of loads, the point at which the exact power flow first passes a limit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grids.arrays import Floats
from grids.capacity import TOLERANCE
from grids.unbalanced.solver import Position

_MOST_FLOWS = 60


@dataclass(frozen=True)
class Point:
    size: float  # how far along the line
    excess: Floats | None  # per limit; None if there is no solution
    position: Position | None

    @property
    def fits(self) -> bool:
        return self.excess is not None and bool(self.excess.max() <= TOLERANCE)


def same_controls(one: Point, other: Point) -> bool:
    if one.position is None or other.position is None:
        return False
    return np.array_equal(one.position.controls, other.position.controls)


def crossing(
    at: Callable[[float], Point], inside: Point, outside: Point, precision: float, least: float
) -> tuple[Point, Point]:
    """Narrow the two until they differ by a share `precision` of the first, or by `least`.

    Between moves of the controls every limit is nearly straight, so false position closes in at once. Across a move
    it may not, and then every other try halves the gap.
    """
    slow = False
    for _ in range(_MOST_FLOWS):
        gap = outside.size - inside.size
        hair = max(precision * inside.size, least)
        if gap <= hair:
            break
        size = inside.size + gap / 2
        if not slow and inside.excess is not None and outside.excess is not None:
            broken = outside.excess > TOLERANCE
            before = inside.excess[broken]
            size = inside.size + gap * float((before / (before - outside.excess[broken])).min())
            size -= max(precision * size, least) / 3
            size = float(np.clip(size, inside.size + 0.9 * hair, max(outside.size - 0.9 * hair, inside.size + gap / 2)))
        point = at(size)
        if point.fits:
            inside = point
        else:
            outside = point
        slow = not slow and outside.size - inside.size > gap / 2 and not _is_close(point, inside, outside, precision)
    return inside, outside


def _is_close(point: Point, inside: Point, outside: Point, precision: float) -> bool:
    """Whether a point that fits is so near a limit that one more try should close the gap."""
    if point is not inside or inside.excess is None or outside.excess is None:
        return False
    broken = outside.excess > TOLERANCE
    before = inside.excess[broken]
    ahead = (outside.size - inside.size) * (before / (before - outside.excess[broken])).min()
    return bool(ahead < 0.2 * inside.size)
