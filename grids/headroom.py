"""Headroom: the kW that a place could take on top of the base load, if it alone took more."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Floats, Ints
from grids.capacity import COLLAPSE, TOLERANCE, HostingCapacity

UNLIMITED = "none"
FAR_BEYOND_KW = 1e8  # more than any distribution network takes at one bus
_USABLE = 0.997  # of a margin; the rest covers the error of a power flow
_ROUNDING = 1e-9  # lets a source stand exactly at a limit
_BATCH = 64  # probes between two reports of progress

Progress = Callable[[int], object]  # is told how many more pieces of work are done


def ceiling(base_usage: Floats, limit: Floats, margin: Floats) -> Floats:
    """Each limit; or, where the base load is past it, the most for which results would not blame the new load."""
    blamed = np.where(base_usage > limit + margin, base_usage, limit) + margin
    tolerated = base_usage + _USABLE * (blamed - base_usage)
    return np.asarray(np.where(base_usage <= limit + _ROUNDING, limit, tolerated) + _ROUNDING)


@dataclass(frozen=True)
class Base:
    """A network under its base load alone."""

    usage: Floats  # per limit; more is worse
    ceiling: Floats
    limit: Floats
    controls: bytes = b""  # alike wherever the taps and capacitors are


class Search(ABC):
    """For the probes on one part of a network, which shares nothing with the other parts.

    `settle` chooses the step that the other methods answer for. They number the probes as `probes` lists them.
    """

    probes: Ints
    loads: Ints | slice = slice(None)  # the columns of base load that bear on this part, and of rating factors
    ratings: Ints | slice = slice(None)

    @abstractmethod
    def settle(self, load_kva: Complexes, rating_factor: Floats) -> Base | None:
        """Takes this part's own columns. None if the power flow has no solution."""

    @abstractmethod
    def usage_under(self, load_kva: Complexes) -> Floats | None:
        """Under another base load, while the controls stand still."""

    @abstractmethod
    def rise(self, probe: int, kw: float) -> Floats | None:
        """Each limit's mean rise in usage per kW up to `kw`, while the controls stand still."""

    @abstractmethod
    def find(self, probe: int, most_kw: float = np.inf) -> tuple[float, str]:
        """The headroom by the exact power flow, and its limit; or `most_kw` and `UNLIMITED`, if that much fits."""

    def fits(self, probe: int, kw: float) -> bool:
        """Whether exactly this load keeps every limit."""
        return self.find(probe, kw)[1] == UNLIMITED


def headroom_by_step(
    searches: Sequence[Search], load_kva: Complexes, rating_factor: Floats, progress: Progress
) -> tuple[Floats, np.ndarray]:
    """(step, probe): kW, and the name of the limit. `progress` counts those cells."""
    kw = np.zeros((len(load_kva), sum(len(search.probes) for search in searches)))
    limit = np.full(kw.shape, COLLAPSE, object)
    for search in searches:
        probes = search.probes
        first_alike: dict[bytes, int] = {}
        for step, (load, factor) in enumerate(
            zip(load_kva[:, search.loads], rating_factor[:, search.ratings], strict=True)
        ):
            first = first_alike.setdefault(load.tobytes() + factor.tobytes(), step)
            if first < step or search.settle(load, factor) is None:
                kw[step, probes] = kw[first, probes]
                limit[step, probes] = limit[first, probes]
                progress(len(probes))
                continue
            for start in range(0, len(probes), _BATCH):
                batch = probes[start : start + _BATCH].tolist()
                for probe, column in enumerate(batch, start):
                    kw[step, column], limit[step, column] = search.find(probe)
                progress(len(batch))
    return kw, limit


class CapacitySearch(Search):
    """For any network, by way of its hosting capacity under one row of base load and its rating factors."""

    def __init__(self, count: int, capacity: Callable[[Complexes, Floats], HostingCapacity]) -> None:
        self.probes = np.arange(count)
        self._capacity_under = capacity
        self._step = np.zeros(1, np.int64)

    def settle(self, load_kva: Complexes, rating_factor: Floats) -> Base | None:
        self._factor = rating_factor[None]
        self._capacity = self._capacity_under(load_kva[None], self._factor)
        usage = self._excess(self._capacity, self._alone(0, 0.0))
        if usage is None:
            return None
        self._usage = usage
        limit = np.full(len(usage), TOLERANCE)
        return Base(usage, limit, limit)

    def usage_under(self, load_kva: Complexes) -> Floats | None:
        return self._excess(self._capacity_under(load_kva[None], self._factor), self._alone(0, 0.0))

    def rise(self, probe: int, kw: float) -> Floats | None:
        usage = self._excess(self._capacity, self._alone(probe, kw))
        return None if usage is None else (usage - self._usage) / kw

    def find(self, probe: int, most_kw: float = np.inf) -> tuple[float, str]:
        far_kw = min(most_kw, FAR_BEYOND_KW)
        far = self._alone(probe, far_kw)
        fitting, beyond = self._capacity.crossing(self._step, far, rounds=14)
        name = str(self._capacity.first_broken(self._step, far * beyond)[0])
        return (far_kw * float(fitting[0]), name) if name else (most_kw, UNLIMITED)

    def _alone(self, probe: int, kw: float) -> Floats:
        return np.where(self.probes == probe, kw, 0.0)[None]

    def _excess(self, capacity: HostingCapacity, kw: Floats) -> Floats | None:
        if not capacity.solvable[0]:
            return None
        excess: Floats = capacity.excess(self._step, kw)[0]
        return None if np.isnan(excess).any() else excess
