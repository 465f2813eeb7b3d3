"""How far the fleet has fallen behind its day plans. Each plan starts afresh, so none of them sees that."""

import numpy as np

from cosim.core.arrays import Floats

_FORGOTTEN_S = 2 * 3600.0
_TOLERATED = 0.01  # of the batteries
_DOUBLING = 0.01  # of the batteries: each such share beyond that adds the premium once more
_MOST_INSISTENCE = 5.0


class Backlog:
    saved_state = ("kwh", "_latest")

    def __init__(self) -> None:
        self.kwh = 0.0
        self._latest: tuple[Floats, Floats] | None = None  # a plan's times, and the energy that it expects at each

    def follow(self, edges_s: Floats, energy_kwh: Floats) -> None:
        """Take a new plan, which starts from the energy that the fleet really has."""
        if self._latest is not None:
            missed_kwh = np.interp(edges_s[0], *self._latest) - energy_kwh[0]
            remembered = np.exp((self._latest[0][0] - edges_s[0]) / _FORGOTTEN_S)
            self.kwh = max(float(remembered * self.kwh + missed_kwh), 0.0)
        self._latest = (edges_s, energy_kwh)

    def insistence(self, capacity_kwh: float) -> float:
        """A factor on the premium for planned energy."""
        beyond = self.kwh / max(capacity_kwh, 1e-9) - _TOLERATED
        return float(np.clip(1 + beyond / _DOUBLING, 1, _MOST_INSISTENCE))
