"""Each zone-level controller: what it permits, and what it minimises."""

from collections.abc import Callable
from dataclasses import dataclass, field

from cosim.optimise.model import Cost
from cosim.zonal import service
from cosim.zonal.actions import Rules
from cosim.zonal.solar import station_energy
from cosim.zonal.window import Window

FLEET_ENERGY_WORTH = 0.5  # to SAC, of a kWh imported: about that much of what is charged later can be solar


@dataclass(frozen=True)
class Policy:
    objective: Callable[[Window], list[Cost]]
    rules: Rules = field(default_factory=Rules)
    station_limits: bool = False
    feeder_limits: bool = False  # unless the case says otherwise


def passengers(window: Window, per_kwh: float = 0.0) -> list[Cost]:
    """In passengers: those served, less time lost to charging, with the energy left."""
    worth = window.situation.mobility.passengers
    return [
        *service.hires(window, worth),
        *service.standby(window, worth),
        *service.idle_time(window, window.situation.settings.beta),
        *service.energy_gained(window, service.typical(window, worth, 1.0), per_kwh),
    ]


def solar_aware(window: Window) -> list[Cost]:
    per_kwh = window.situation.settings.beta_energy
    return [*passengers(window, FLEET_ENERGY_WORTH * per_kwh), *station_energy(window, per_kwh)]


POLICIES = {
    "p2charging": Policy(passengers),
    "reactive-partial": Policy(passengers, Rules(start_below_soc=0.2)),
    "sac": Policy(solar_aware, Rules(rebalances=True), station_limits=True),
}
