"""What was drawn in the slot so far, against what was planned."""

import numpy as np

from cosim.control.guard import wanted_kw
from cosim.control.interface import Observation
from cosim.control.zonal.sites import Sites
from cosim.core.arrays import Floats
from transport.instructions import Instructions


class PowerTracking:
    saved_state = ("_ceiling_kw", "_region_kw", "_base_kw", "_left_kw")

    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        self._ceiling_kw = np.inf  # on all supply points together
        self._region_kw: list[Floats] = []  # per step of this slot
        self._base_kw: Floats | None = None  # of the step before
        self._left_kw: Floats | None = None  # per supply point: the slot's planned power, summed over the steps to come

    def read(self, observation: Observation) -> None:
        """At every step."""
        if self._base_kw is not None:
            self._region_kw.append(observation.system.grid.by_region(self._base_kw, observation.station_kw))
        if self._left_kw is not None:
            self._left_kw = self._left_kw - self.sites.per_point(observation.charging_kw)
        self._base_kw = observation.bus_kva.real

    def close_slot(self, observation: Observation) -> Floats:
        """Each region's mean load in the slot just ended; before the first, its load now."""
        now = observation.system.grid.by_region(observation.bus_kva.real, -observation.solar_kw)
        steps = self._region_kw or [now]
        self._region_kw = []
        self._left_kw = None
        return np.asarray(np.mean(steps, axis=0))

    def allow(self, mean_kw: Floats, steps: int, usual_kw: float | None) -> None:
        """Catching up within the slot may take the total to `usual_kw`, but no further."""
        self._left_kw = mean_kw * steps
        self._ceiling_kw = np.inf if usual_kw is None else max(usual_kw, float(mean_kw.sum()))

    def most_kw(self, observation: Observation, instructions: Instructions) -> Floats | float:
        """Per station: its share of the power that brings its supply point to the slot's planned mean."""
        if self._left_kw is None:
            return np.inf
        steps = observation.system.clock.period_steps
        wanted = wanted_kw(observation, instructions)
        allowed = self._left_kw.clip(0) / (steps - observation.step % steps)
        most = (
            wanted * (allowed / np.maximum(self.sites.per_point(wanted), 1e-9)).clip(0, 1)[self.sites.point_of_station]
        )
        return np.asarray(most * min(self._ceiling_kw / max(most.sum(), 1e-9), 1))
