"""From raw GPS fixes to legs, with a count of what was cleaned."""

from dataclasses import dataclass, fields, replace

import numpy as np

from cosim.core.arrays import Flags, Floats, Ints
from cosim.inputs.geo import distance_km
from cosim.inputs.readers.trips import Tally
from cosim.inputs.tables.source import Source
from transport.shifts import Legs

TOP_KMH = 180.0
SCATTER_KM = 0.2  # a step beyond both together is a jump
LONGEST_GAP_S = 1800.0  # a longer one ends a shift
SHORTEST_FARE_KM = 0.1
_LONGEST_STRAY = 10  # fixes


@dataclass(frozen=True)
class Fixes:
    vehicle: Ints
    time_s: Floats
    position: Floats  # (fix, 2): longitude and latitude
    occupied: Flags

    def take(self, rows: np.ndarray) -> "Fixes":
        return Fixes(*(getattr(self, field.name)[rows] for field in fields(self)))

    def steps(self) -> tuple[Flags, Floats, Flags]:
        """From each fix to the next: whether they are of one vehicle, the km, and whether that is a jump."""
        same = np.diff(self.vehicle) == 0
        km = distance_km(self.position[:-1], self.position[1:])
        return same, km, same & (km > SCATTER_KM + TOP_KMH * np.diff(self.time_s) / 3600)


def legs_of(fixes: Fixes, tally: Tally, source: Source) -> tuple[Legs, int]:
    """The legs, and the number of shifts. A leg ends at the first fix that shows the other state."""
    fixes = fixes.take(np.lexsort((*fixes.position.T, fixes.occupied, fixes.time_s, fixes.vehicle)))
    repeated = (np.diff(fixes.vehicle, prepend=-1) == 0) & (np.diff(fixes.time_s, prepend=np.nan) == 0)
    fixes = fixes.take(tally.keep(np.ones(len(repeated), bool), repeated, "at the same time as another"))
    same, km, jump = fixes.steps()
    while jump.any() and (stray := _strays(same, jump)).any():
        fixes = fixes.take(tally.keep(np.ones(len(stray), bool), stray, "that are GPS jumps"))
        same, km, jump = fixes.steps()
    broken = np.diff(fixes.time_s) > LONGEST_GAP_S
    if jump.any():
        source.note(f"{jump.sum():,} jump(s) do not come back, and count as driving at {TOP_KMH:g} km/h")
    steps = Legs(
        fixes.vehicle[1:],
        fixes.time_s[:-1],
        fixes.time_s[1:],
        fixes.position[:-1],
        fixes.position[1:],
        np.where(jump, TOP_KMH * np.diff(fixes.time_s) / 3600, km),
        fixes.occupied[:-1] & ~broken,
    ).take(same)
    broken = broken[same]
    continues = _alike(steps) & ~broken & ~np.roll(broken, 1)
    legs = steps.merged(continues)
    gap = broken[~continues]
    if (flicker := legs.occupied & (legs.km < SHORTEST_FARE_KM)).any():
        source.note(f"{flicker.sum():,} fare(s) of under {1000 * SHORTEST_FARE_KM:.0f} m count as empty driving")
    legs = replace(legs, occupied=legs.occupied & ~flicker)
    return legs.merged(_alike(legs) & ~gap & ~np.roll(gap, 1)), len(legs.edges) - 1 + int(gap.sum())


def _alike(legs: Legs) -> Flags:
    return np.asarray((np.diff(legs.vehicle, prepend=-1) == 0) & (legs.occupied == np.roll(legs.occupied, 1)))


def _strays(same: Flags, jump: Flags) -> Flags:
    """Jumps cut a track into pieces. A short piece that is outnumbered across each of its jumps is the false one."""
    cut = ~same | jump
    piece = np.append(0, cut.cumsum())
    size = np.bincount(piece)
    joined = jump[cut]
    before = np.append(np.inf, np.where(joined, size[:-1], np.inf))
    after = np.append(np.where(joined, size[1:], np.inf), np.inf)
    between = np.isfinite(before) & np.isfinite(after)
    other = np.minimum(before, after)
    false = (size <= _LONGEST_STRAY) & np.isfinite(other) & ((size < other) | (between & (size == other)))
    return np.asarray(false[piece])
