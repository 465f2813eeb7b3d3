"""Batteries in equal steps of charge."""

from dataclasses import dataclass

import numpy as np

from cosim.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Levels:
    count: int
    low_soc: float

    @property
    def soc(self) -> Floats:
        """The middle of each level."""
        return (np.arange(self.count) + 0.5) / self.count

    @property
    def low(self) -> Flags:
        """Those that must charge: always the first, and never the last."""
        return np.arange(self.count) < min(max(int((self.soc <= self.low_soc).sum()), 1), self.count - 1)

    def of(self, soc: Floats, is_low: Flags) -> Ints:
        level = (soc * self.count).astype(np.int64).clip(0, self.count - 1)
        lows = int(self.low.sum())
        return np.asarray(np.where(is_low, np.minimum(level, lows - 1), np.maximum(level, lows)))

    def after(self, level: Ints, change_soc: float) -> list[tuple[Ints, Floats]]:
        """A change that is no whole number of levels splits the vehicles between the two around it."""
        exact = np.round(level + change_soc * self.count, 9).clip(0, self.count - 1)
        below = exact.astype(np.int64)
        return [(below, 1 - exact + below), (np.minimum(below + 1, self.count - 1), exact - below)]
