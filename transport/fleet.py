"""What does not change during a run: vehicles, stations and their chargers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transport.roads import Flags, Floats, Ints, Labels


@dataclass(frozen=True)
class Fleet:
    """One entry per vehicle."""

    label: Labels
    start_node: Ints
    start_kwh: Floats
    battery_kwh: Floats
    reserve_kwh: Floats  # what dispatch keeps in hand; the world lets a vehicle use it
    kwh_per_km: Floats
    idle_kw: Floats  # drawn while neither driving nor plugged in
    max_charge_kw: Floats  # at the plug; inf for no limit of the vehicle's own
    charge_efficiency: Floats  # from the plug into the battery
    taper_soc: Floats  # above this share of the battery, charging slows down
    managed: Flags  # takes a controller's orders
    max_discharge_kw: Floats  # at the plug; 0 for one that cannot give energy back
    discharge_efficiency: Floats  # from the battery to the plug
    floor_kwh: Floats  # below which it gives nothing back

    @cached_property
    def can_discharge(self) -> bool:
        return bool(self.max_discharge_kw.any())

    def __len__(self) -> int:
        return len(self.label)


@dataclass(frozen=True)
class Stations:
    """A charger is one station's set of identical plugs."""

    label: Labels  # per station
    node: Ints  # per station
    charger_station: Ints  # per charger
    charger_plugs: Ints
    charger_kw: Floats
    plug_in_s: float = 0.0  # from taking a plug until power flows

    @property
    def full_kw(self) -> Floats:
        """Per station, with every plug at its full power."""
        return np.bincount(self.charger_station, self.charger_plugs * self.charger_kw, len(self)).astype(float)

    def __len__(self) -> int:
        return len(self.label)
