"""The last word on power where less is not always safe: on unbalanced feeders, and where stations support the grid.

It acts once the plugs know what they are about to give, so it works on the very power that the grid will see.
"""

from collections.abc import Callable

import numpy as np

from cosim.control.interface import Observation, Plan
from cosim.core.arrays import Floats
from grids.capacity import HostingCapacity

_ALL_KW = 1e9
_CUTS_TRIED = 21  # shares of the charging, from all to none


def own_supply_kw(observation: Observation) -> Floats:
    """What each station's solar and storage can give in this step."""
    system = observation.system
    return observation.solar_kw + system.plants.most_drawn_kw(observation.storage_kwh, system.clock.step_s / 3600)


def within_response(observation: Observation, grid_kw: Floats) -> Floats:
    """Imports are scaled down together, until the stations' net load is under a demand-response event's figure."""
    imported_kw = grid_kw.clip(0).sum()
    allowed_kw = max(observation.net_limit_kw - grid_kw.clip(max=0).sum(), 0.0)
    return grid_kw if imported_kw <= allowed_kw else np.where(grid_kw > 0, grid_kw * allowed_kw / imported_kw, grid_kw)


def _towards_export(
    limit_kw: float, plugs_kw: Floats, set_point_kw: Floats, grid_kw: Callable[[Floats, Floats], Floats]
) -> tuple[Floats, Floats]:
    """The plugs' power and the set-points that make up what an event's export lacks. Batteries give first."""
    all_out_kw = np.full(len(plugs_kw), -_ALL_KW)
    for share in np.linspace(1, 0, _CUTS_TRIED):
        cut_kw = np.minimum(plugs_kw, share * plugs_kw.clip(0))
        most_kw = grid_kw(cut_kw, all_out_kw).clip(max=0)
        if most_kw.sum() <= limit_kw + 1e-6:
            break
    sent_kw = grid_kw(cut_kw, set_point_kw).clip(max=0)
    spare_kw = sent_kw - most_kw
    more_kw = spare_kw * np.clip((sent_kw.sum() - limit_kw) / max(spare_kw.sum(), 1e-9), 0, 1)
    return cut_kw, np.where(more_kw > 0, sent_kw - more_kw, set_point_kw)


def trimmed(plan: Plan, observation: Observation, capacity: HostingCapacity | None, plugs_kw: Floats) -> Floats:
    """As much of each station's `plugs_kw`, either way, as fits. The plan's set-points and caps are lowered to match.

    With a `capacity`, which takes kvar where inverters do, the stations' own ratings and the feeder's are kept too.
    """
    system = observation.system
    plants = system.plants
    connections = system.grid.connections
    count = len(plugs_kw)
    export_kw = plan.station_caps(count)[1]
    set_point_kw, kvar = plan.set_points(count)
    hours = system.clock.step_s / 3600

    def from_the_grid(kw: Floats, held_kw: Floats) -> Floats:
        return plants.supply(kw, observation.solar_kw, observation.storage_kwh, hours, export_kw, held_kw).grid_kw

    if observation.net_limit_kw < 0:
        plugs_kw, set_point_kw = _towards_export(observation.net_limit_kw, plugs_kw, set_point_kw, from_the_grid)
    wanted_kw = from_the_grid(plugs_kw, set_point_kw)
    grid_kw = within_response(observation, np.minimum(wanted_kw, observation.connection_kw))
    if capacity is not None:
        grid_kw = grid_kw.clip(-system.most_export_kw, connections.max_kw)
        kvar = connections.within_rating(grid_kw, kvar)
        takes_kvar = connections.takes_kvar & (len(capacity.station_region) > count)
        if (power := np.append(grid_kw, kvar[takes_kvar])).any():
            grid_kw, kvar[takes_kvar] = np.split(capacity.fitted(power[None])[0], [count])
    plan.hold(np.arange(count), grid_kw=np.where(grid_kw == wanted_kw, set_point_kw, grid_kw), kvar=kvar)
    if (grid_kw == wanted_kw).all():
        return plugs_kw
    plan.limit(np.arange(count), export_kw=np.maximum(-grid_kw, 0))
    most_kw = own_supply_kw(observation) + grid_kw.clip(0) * plants.inverter_efficiency
    least_kw = np.minimum(observation.solar_kw + grid_kw.clip(max=0) / plants.inverter_efficiency, 0)
    return np.asarray(np.where(grid_kw == wanted_kw, plugs_kw, plugs_kw.clip(least_kw, most_kw)))
