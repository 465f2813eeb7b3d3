"""Which stations a limit kept from drawing more, as the controller reports it, and for how long."""

from collections import Counter
from typing import Any

import numpy as np

from cosim.core.arrays import Labels
from cosim.core.system import System


class HeldBack:
    saved_state = ("_limits", "_steps")

    def __init__(self, system: System) -> None:
        self.system = system
        self._limits: list[tuple[int, str]] = []  # (station, limit), under the latest instructions
        self._steps: Counter[tuple[int, str]] = Counter()

    def hold(self, by_station: Labels | None) -> None:
        stations = () if by_station is None else np.flatnonzero(by_station != "").tolist()
        self._limits = [(station, str(by_station[station])) for station in stations if by_station is not None]

    def step(self) -> list[str]:
        """Returns each station's limit in this step, or ""."""
        self._steps.update(self._limits)
        limits = dict(self._limits)
        return [limits.get(station, "") for station in range(len(self.system.stations))]

    def entries(self) -> list[dict[str, Any]]:
        """The longest first."""
        minutes = self.system.clock.step_s / 60
        return [
            {"station": self.system.stations.label[station], "limit": limit, "minutes": steps * minutes}
            for (station, limit), steps in sorted(self._steps.items(), key=lambda item: (-item[1], item[0]))
        ]
