"""What every reader of roads produces."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.core.arrays import Flags, Floats, Ints, Labels
from cosim.core.faults import InputError, listing
from cosim.inputs.geo import NeedsCrs, distance_km, to_degrees
from cosim.inputs.readers.osm_speeds import Guesses
from cosim.inputs.tables.source import Source

MAX_ROADS = 5_000_000
MINUTES_PER_UNIT = {"s": 1 / 60, "min": 1.0, "h": 60.0}


@dataclass(frozen=True)
class RoadUnits:
    """What the case says about files that do not state their own units."""

    length: str | None = None
    time: str | None = None


class NodeList(NamedTuple):
    """What a file of nodes holds."""

    label: Labels
    xy: Floats | None  # as written
    named_degrees: bool  # whether the file calls them longitude and latitude
    crs: str | None = None  # that the file declares


@dataclass(frozen=True)
class RoadGraph:
    """`node`, `passable` and `position` are per node, the rest per directed road. NaN stands for not given."""

    node: Labels
    passable: Flags
    position: Floats | InputError | None  # longitude and latitude, or why the file's cannot be used
    tail: Ints
    head: Ints
    length_km: Floats
    seconds: Floats
    speed_limit_kmh: Floats | None = None
    capacity: Floats | None = None
    guesses: Guesses | None = None  # for roads without a time, unless the case gives a speed
    closed_ways: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))  # (way, 2): its ends; not for cars

    @cached_property
    def car_free(self) -> Flags:
        """The nodes that only closed ways lead to or from."""
        car_free = np.zeros(len(self.node), bool)
        car_free[self.closed_ways] = True
        car_free[self.tail] = False
        car_free[self.head] = False
        return car_free

    @cached_property
    def connected(self) -> Flags:
        """The nodes of the largest part within which every node can be reached from every other."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        links = sparse.csr_array((np.ones(len(self.tail)), (self.tail, self.head)), shape=(len(self.node),) * 2)
        part = connected_components(links, connection="strong")[1]
        return np.asarray(part == np.bincount(part, ~self.car_free).argmax())

    @property
    def degrees(self) -> Floats:
        """`position`, with NaN where there is none."""
        return self.position if isinstance(self.position, np.ndarray) else np.full((len(self.node), 2), np.nan)

    def note_cut_off(self, source: Source) -> None:
        if len(lost := self.node[~self.connected & ~self.car_free]):
            roads = (~(self.connected[self.tail] & self.connected[self.head])).sum()
            source.note(
                f"{len(lost):,} of {len(self.node):,} nodes ({listing(lost, 5)}) and {roads:,} roads are cut off: "
                "they cannot both reach the rest and be reached from it, so nothing is placed there by position"
            )


def _reverse_is_listed(tail: Ints, head: Ints, two_way: Flags, km: Floats) -> Flags:
    """A row the other way is the same road if it is as long. Where no length tells, it must be two-way as well."""
    rows = pd.DataFrame({"tail": tail, "head": head, "km": np.where(np.isnan(km), -1.0 - two_way, km)})
    rows = rows.sort_values("km")
    reverses = rows.rename(columns={"tail": "head", "head": "tail"}).assign(reverse_km=rows.km)
    nearest = pd.merge_asof(rows, reverses, on="km", by=["tail", "head"], direction="nearest")
    listed = np.zeros(len(tail), bool)
    listed[rows.index] = np.isclose(nearest.km, nearest.reverse_km, rtol=0.02, atol=0.001)
    return listed


def with_reverses(tail: Ints, head: Ints, two_way: Flags, km: Floats | None = None) -> tuple[Ints, Ints, Ints]:
    """(row, tail, head) of every directed road. A two-way row is doubled unless its own reverse is listed too."""
    listed = _reverse_is_listed(tail, head, two_way, np.full(len(tail), np.nan) if km is None else km)
    known = (tail >= 0) & (head >= 0)
    forth = np.flatnonzero(known)
    back = np.flatnonzero(known & two_way & ~listed)
    return (
        np.concatenate([forth, back]),
        np.concatenate([tail[forth], head[back]]),
        np.concatenate([head[forth], tail[back]]),
    )


def node_positions(
    xy: Floats, source: Source, named_degrees: bool, tail: Ints, head: Ints, km: Floats, crs: str | None = None
) -> Floats | InputError:
    """Plain x and y count as degrees only if, read so, they agree with the roads' lengths."""
    if not named_degrees and (np.abs(np.nan_to_num(xy)) <= [180, 90]).all():
        ratio = pd.Series(distance_km(xy[tail], xy[head]) / np.where(km > 0, km, np.nan)).dropna()
        named_degrees = len(ratio) > 0 and 0.15 <= ratio.median() <= 1.5
    try:
        return to_degrees(xy, source, named_degrees=named_degrees, crs=crs)
    except NeedsCrs as error:  # which matters only if something is to be placed by position
        return error
