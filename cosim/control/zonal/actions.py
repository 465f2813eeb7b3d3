"""What a vehicle can do in a slot.

A vehicle is in one *place*: vacant in a zone, occupied and bound for a zone, or at a site. They are numbered in
that order.
"""

from dataclasses import dataclass, field

import numpy as np

from cosim.control.zonal.levels import Levels
from cosim.control.zonal.mobility import Mobility
from cosim.control.zonal.sites import Sites, power_class
from cosim.control.zonal.travel import Travel
from cosim.core.arrays import Flags, Floats, Ints
from cosim.core.system import System
from transport.fleet import Fleet

# How many sites, zones to move to, and zones to pick up in are offered from one zone, closest first.
_FIRST_SLOT = (10, 8, 5)
_LATER_SLOTS = (4, 4, 4)
_LAG = 0.125  # of a slot: how long those who count as vacant take, on average, to be so


@dataclass(frozen=True)
class Rules:
    """What a controller permits."""

    rebalances: bool = False
    start_below_soc: float = np.inf
    leaves_early: bool = True


@dataclass(frozen=True)
class Actions:
    """Actions of one kind. Each takes a vehicle from its `source` place to a `target`.

    idle, hire, ride (stay occupied), move: no order but the last is needed.
    start (drive to a site and charge), approach (drive there and queue), stay (charge on), wait, leave.
    """

    kind: str
    source: Ints
    target: Ints  # a place, or a column of `onward`
    allowed: Flags  # per level
    change_soc: float
    onward: Floats | None = None  # (place, target): where they are in the next slot
    demand: Floats = field(default_factory=lambda: np.zeros(0))  # per column of `onward`: the most that go
    km: Floats | float = 0.0  # driven empty
    idle_slots: Floats | float = 0.0  # driving empty or queuing
    plugged_share: float = 0.0  # of the slot
    site: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @property
    def is_order(self) -> bool:
        return self.kind not in ("idle", "hire", "ride")


def slot_actions(
    system: System,
    sites: Sites,
    levels: Levels,
    travel: Travel,
    mobility: Mobility,
    rules: Rules,
    slot: int,
    pace: float,
) -> list[Actions]:
    """`pace` is the slot's factor on travel times."""
    fleet = system.fleet
    slot_s = system.clock.period_s
    count = len(system.zones)
    zones = np.arange(count)
    every_site = np.arange(len(sites))
    at_site = 2 * count + every_site
    able = ~levels.low
    every = np.ones(levels.count, bool)
    per_km, per_hour = mean_use(fleet)
    idling = -per_hour * slot_s / 3600
    per_kw = float(np.mean(fleet.charge_efficiency / fleet.battery_kwh)) * slot_s / 3600
    to_zone = travel.zone_s * pace / slot_s
    to_site = travel.site_s * pace / slot_s
    np.fill_diagonal(to_zone, 0)

    def landing(vacant: Floats, occupied: Floats) -> Floats:
        return np.vstack([vacant.T, occupied.T, np.zeros((len(sites), count))])

    def driving(km: Floats) -> float:
        return -per_km * float(km.mean()) if len(km) else 0.0

    most_sites, most_moves, most_pickups = _LATER_SLOTS if slot else _FIRST_SLOT
    working = -per_km * mobility.busy_km
    start, end = _closest(to_zone, min(mobility.wait_s / slot_s, 1), most_pickups)
    hired = landing(mobility.hired_to_vacant, mobility.hired_to_occupied)
    riding = landing(mobility.occupied_to_vacant, mobility.occupied_to_occupied)
    found = [
        Actions("idle", zones, zones, able, idling),
        Actions("hire", start, end, able, working, hired, mobility.taxis[slot], idle_slots=to_zone[start, end] / 2),
        Actions("ride", count + zones, zones, every, working, riding, np.full(count, np.inf)),
        Actions("leave", at_site, sites.zone, every & rules.leaves_early, 0.0),
    ]
    if rules.rebalances:
        start, end = _closest(to_zone + np.diag(np.full(count, np.inf)), 1, most_moves)
        km = travel.zone_km[start, end]
        found.append(Actions("move", start, end, able, driving(km), km=km, idle_slots=to_zone[start, end]))

    start, site = _closest(to_site, 1, most_sites, always_one=True)
    km = travel.site_km[start, site]
    share = to_site[start, site]
    may_start = levels.low | (levels.soc < rules.start_below_soc)
    far = (share > 0.5) | (np.diff(start, prepend=-1) > 0)  # and the closest, where it can always queue
    stuck = np.setdiff1d(zones, start)
    found += [
        Actions("idle", stuck, stuck, levels.low, 0.0),
        Actions(
            "approach",
            start[far],
            at_site[site[far]],
            may_start,
            driving(km[far]),
            km=km[far],
            idle_slots=share[far].clip(1),
            site=site[far],
        ),
        Actions("wait", at_site, at_site, every, idling, idle_slots=1.0, site=every_site),
    ]
    classes = power_class(sites.kw)
    for alike in np.unique(classes):
        own = np.flatnonzero(classes == alike)
        gain = per_kw * float(sites.kw[classes == alike].mean())
        has_room = levels.low | (levels.soc + gain / 2 <= levels.soc[-1] + 1e-9)
        found.append(Actions("stay", at_site[own], at_site[own], has_room, gain, plugged_share=1.0, site=own))
        if len(near := np.flatnonzero((classes[site] == alike) & (share <= 0.5))):
            left = 1 - float(share[near].mean()) - _LAG * (mobility.busy_km > 0)
            found.append(
                Actions(
                    "start",
                    start[near],
                    at_site[site[near]],
                    may_start & has_room,
                    left * gain + driving(km[near]),
                    km=km[near],
                    idle_slots=share[near],
                    plugged_share=left,
                    site=site[near],
                )
            )
    return [actions for actions in found if len(actions.source)]


def _closest(slots: Floats, within: float, most: int, *, always_one: bool = False) -> tuple[Ints, Ints]:
    """(row, column) of each row's few smallest entries that are within reach."""
    order = np.argsort(slots, axis=1, kind="stable")[:, :most]
    nearest = np.take_along_axis(slots, order, axis=1)
    reached = nearest <= within
    reached[:, :1] |= always_one & np.isfinite(nearest[:, :1])
    return np.nonzero(reached)[0], order[reached]


def mean_use(fleet: Fleet) -> tuple[float, float]:
    """As shares of a battery: for a km, and for an hour of standing."""
    return float(np.mean(fleet.kwh_per_km / fleet.battery_kwh)), float(np.mean(fleet.idle_kw / fleet.battery_kwh))
