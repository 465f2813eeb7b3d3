"""The search for the largest fleet. It yields the runs that it needs, and goes on once they are judged.

Runs are dear, so one seed on the hardest day scouts the sizes. Every seed and day then has its say on the answer.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cosim.studies.interconnection.verdicts import Verdict

PRECISION = 0.04  # of a size
_USABLE = 0.85  # of the energy that a connection could give in a day: a first guess
_MOST_STEPS_UP = 3


class Trial(NamedTuple):
    size: int
    day: int = 0  # among the hardest
    seed: int = 0  # after the case's


Needs = Iterator[list[Trial]]


@dataclass
class Sizes:
    """What is known of the fleet's sizes under one connection, with one set of upgrades."""

    most: int
    days: int
    seeds: int
    supply_kwh: float  # the most that the stations could import over a run
    verdicts: dict[Trial, Verdict] = field(default_factory=dict)

    def take_as_hosted(self, without_upgrade: "Sizes") -> None:
        """What passed without an upgrade need not be scouted with it."""
        if size := without_upgrade.scouted:
            self.verdicts.setdefault(Trial(size), without_upgrade.verdicts[Trial(size)])

    def at(self, size: int) -> list[Verdict]:
        return [verdict for trial, verdict in self.verdicts.items() if trial.size == size]

    @property
    def scouted(self) -> int:
        """The largest that passed the first seed on the hardest day; 0 for none."""
        return max((size for size, verdict in self._scouts.items() if not verdict.fails_by), default=0)

    @property
    def hosted(self) -> int:
        """The largest that passed under every seed on every day; 0 for none."""
        return max((size for size in self._sizes if self.passes(size)), default=0)

    @property
    def fails_at(self) -> int | None:
        """The smallest size beyond `hosted` that failed under every seed, of those that were tried."""
        beyond = [size for size in self._sizes if size > self.hosted]
        by_seed = [{trial.seed for trial in self._failures(size)} for size in beyond]
        return next((size for size, seeds in zip(beyond, by_seed, strict=True) if len(seeds) == self.seeds), None)

    def stop(self, above: int) -> tuple[int, Verdict] | None:
        """The next size that failed, and why. A small fleet's bad luck counts only if nothing else failed."""
        failures = [
            (size, self.verdicts[trial]) for size in self._sizes if size > above for trial in self._failures(size)
        ]
        telling = [failure for failure in failures if not failure[1].is_chance]
        return next(iter(telling or (failures if above else failures[::-1])), None)

    def passes(self, size: int) -> bool:
        return len(self.at(size)) == self.days * self.seeds and not self._failures(size)

    def scout(self, start: int) -> Needs:
        size: int | None = min(start, self.most)
        while size is not None:
            yield [Trial(size)]
            size = self._next_to_scout()

    def confirm(self, size: int) -> Needs:
        """The other runs are spared if the first fails."""
        yield [Trial(size)]
        if not self._failures(size):
            yield [Trial(size, day, seed) for day in range(self.days) for seed in range(self.seeds)]

    def settle(self, start: int) -> Needs:
        yield from self.scout(start)
        size = self.scouted
        stride = PRECISION
        while size > 0:
            yield from self.confirm(size)
            if self.passes(size):
                break
            size = min(int(size * (1 - stride)), size - 1)
            stride = min(1.5 * stride, 0.5)
        size = min((each for each in self._scouts if each > self.scouted), default=self.most + 1)
        for _ in range(_MOST_STEPS_UP if self.hosted else 0):
            if self.fails_at is not None or size > self.most:
                break
            yield [Trial(size, 0, seed) for seed in range(self.seeds)]
            size = _one_step_up(size)

    @property
    def _sizes(self) -> list[int]:
        return sorted({trial.size for trial in self.verdicts})

    @property
    def _scouts(self) -> dict[int, Verdict]:
        return {size: self.verdicts[Trial(size)] for size in self._sizes if Trial(size) in self.verdicts}

    def _failures(self, size: int) -> list[Trial]:
        return [trial for trial, verdict in self.verdicts.items() if trial.size == size and verdict.fails_by]

    def _next_to_scout(self) -> int | None:
        """Upwards until a limit binds, past any failures by chance; then by halves, the highest gap first."""
        scouts = self._scouts
        best = self.scouted
        ceiling = min(
            (size for size, why in scouts.items() if size > best and why.fails_by and not why.is_chance), default=None
        )
        largest = max(scouts)
        if ceiling is None and largest < self.most:
            used_kwh = max(scouts[largest].import_kwh, 1e-9)
            growth = float(np.clip(_USABLE * self.supply_kwh / used_kwh, 1.15, 4.0))
            return min(max(round(largest * growth), largest + 1), self.most)
        tried = [0] * (best == 0) + [size for size in scouts if best <= size <= (ceiling or largest)]
        gaps = list(pairwise(tried))
        for low, high in gaps[::-1]:
            # Between two failures, only a wide gap could hide a size that passes.
            if high > (_one_step_up(low) if low == best else 1.3 * low + 1):
                return max(high // 2, 1) if low == 0 else int(np.clip(round(np.sqrt(low * high)), low + 1, high - 1))
        return None


def _one_step_up(size: int) -> int:
    return max(int(size * (1 + PRECISION)), size + 1)
