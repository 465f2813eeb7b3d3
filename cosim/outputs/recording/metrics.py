"""The papers' measures of charging and of solar use, summed as the run goes."""

from typing import Any

import numpy as np

from cosim.core.system import System
from transport.world import CHARGING, QUEUING, REBALANCING


class ChargingMetrics:
    """A charge is an unbroken spell at one station's plugs."""

    saved_state = ("_plugged_at", "_soc", "_sums")

    def __init__(self, system: System) -> None:
        self.system = system
        self._plugged_at = np.full(len(system.fleet), -1)
        self._soc = system.fleet.start_kwh / system.fleet.battery_kwh
        self._sums = dict.fromkeys(
            ("approach", "queue", "plug", "started", "ended", "before", "after", "solar", "curtailed", "lost"), 0.0
        )

    def add(self, stacked: dict[str, np.ndarray]) -> None:
        activity = stacked["activity"]
        station = stacked["station"]
        at = np.vstack([self._plugged_at, np.where(activity == CHARGING, station, -1)])
        soc = np.vstack([self._soc, stacked["energy_kwh"] / self.system.fleet.battery_kwh])
        changed = at[1:] != at[:-1]
        starts = changed & (at[1:] >= 0)
        ends = changed & (at[:-1] >= 0)
        self._plugged_at = at[-1]
        self._soc = soc[-1]
        for name, amount in {
            "approach": (activity == REBALANCING) & (station >= 0),
            "queue": activity == QUEUING,
            "plug": activity == CHARGING,
            "started": starts,
            "ended": ends,
            "before": soc[:-1][starts],
            "after": soc[:-1][ends],
            "solar": stacked["solar_kw"],
            "curtailed": stacked["curtailed_kw"],
            "lost": np.abs(stacked["storage_kw"]) * self.system.plants.storage_loss,
        }.items():
            self._sums[name] += float(amount.sum())

    @property
    def charges_started(self) -> float:
        return self._sums["started"]

    def figures(self) -> dict[str, Any]:
        sums = self._sums
        clock = self.system.clock
        size = len(self.system.fleet)
        hours = clock.step_s / 3600
        vehicle_days = size * clock.end_s / 86400
        return {
            "to_station_hours": sums["approach"] * hours / vehicle_days,
            "queuing_hours": sums["queue"] * hours / vehicle_days,
            "utilisation_percent": 100 - 100 * (sums["approach"] + sums["queue"] + sums["plug"]) / (size * clock.steps),
            "charges_per_day": sums["started"] / vehicle_days,
            "soc_before_charging": sums["before"] / sums["started"] if sums["started"] else None,
            "soc_after_charging": sums["after"] / sums["ended"] if sums["ended"] else None,
            "solar_kwh": sums["solar"] * hours,
            "curtailed_kwh": sums["curtailed"] * hours,
            "storage_loss_kwh": sums["lost"] * hours,
        }
