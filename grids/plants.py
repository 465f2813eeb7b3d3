"""What stands between a station's plugs and the grid: solar, storage, and the inverter."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from grids.arrays import Flags, Floats


class Supply(NamedTuple):
    """One step, per station."""

    solar_kw: Floats  # available
    curtailed_kw: Floats
    storage_kw: Floats  # + charging
    storage_kwh: Floats  # at the step's end
    grid_kw: Floats  # + import


@dataclass(frozen=True)
class Plants:
    """One entry per station. Solar, storage and plugs share one side of the inverter."""

    solar_kwp: Floats
    storage_kwh: Floats
    storage_kw: Floats  # either way
    start_kwh: Floats
    storage_loss: Floats  # share of what goes in or out, taken from the battery
    export_kw: Floats  # the inverter's limit towards the grid; inf for none
    inverter_efficiency: Floats
    storage_controlled: Flags  # whether its storage takes set-points

    @cached_property
    def dispatched(self) -> Flags:
        return np.asarray(self.storage_controlled & (self.storage_kwh > 0))

    @cached_property
    def present(self) -> Flags:
        return np.asarray((self.solar_kwp > 0) | (self.storage_kwh > 0))

    def most_drawn_kw(self, stored_kwh: Floats, hours: float) -> Floats:
        return np.minimum(self.storage_kw, stored_kwh / ((1 + self.storage_loss) * hours))

    def most_stored_kw(self, stored_kwh: Floats, hours: float) -> Floats:
        return np.minimum(self.storage_kw, (self.storage_kwh - stored_kwh) / ((1 - self.storage_loss) * hours))

    def supply(
        self,
        charging_kw: Floats,
        solar_kw: Floats,
        stored_kwh: Floats,
        hours: float,
        export_kw: Floats | float,
        set_point_kw: Floats | float = 0.0,
    ) -> Supply:
        """Storage holds the power from the grid at the set-point, as far as it can. Under the fixed rule that is zero.

        What may not be exported is curtailed. Import is not held back: the grid is the controller's to protect.
        """
        efficiency = self.inverter_efficiency
        most_out = self.most_drawn_kw(stored_kwh, hours)
        most_in = self.most_stored_kw(stored_kwh, hours)
        held_kw = np.maximum(set_point_kw * self.dispatched, -np.minimum(self.export_kw, export_kw))
        delivered_kw = np.where(held_kw > 0, held_kw * efficiency, held_kw / efficiency)
        storage_kw = np.minimum(np.maximum(solar_kw + delivered_kw - charging_kw, -most_out), most_in) + 0.0
        stored_kwh = stored_kwh + (storage_kw - self.storage_loss * np.abs(storage_kw)) * hours
        surplus = solar_kw - charging_kw - storage_kw
        curtailed = np.maximum(surplus - np.minimum(self.export_kw, export_kw) / efficiency, 0)
        grid_kw = np.where(surplus > 0, (curtailed - surplus) * efficiency, -surplus / efficiency) + 0.0
        return Supply(solar_kw, curtailed, storage_kw, np.minimum(np.maximum(stored_kwh, 0), self.storage_kwh), grid_kw)
