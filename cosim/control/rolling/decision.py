"""What a solved window hands to the steps of its period."""

from dataclasses import dataclass

from cosim.core.arrays import Flags, Floats


@dataclass(frozen=True)
class Slot:
    """Per station."""

    charging_kw: Floats  # of the managed vehicles
    grid_kw: Floats | float = 0.0  # the set-point for a dispatched battery
    kvar: Floats | float = 0.0
    giving_kw: Floats | float = 0.0  # from the vehicles


@dataclass(frozen=True)
class Decision:
    first: Slot
    wants_energy: bool = True
    leaves_matching: bool = False  # to the world, as the rules do
    per_empty_km: Floats | None = None  # per vehicle, for matching; None where the window's own pickups are all
    may_unplug: Flags | bool = False  # per vehicle: for a passenger whom no other can reach
    later: tuple[tuple[int, Slot], ...] = ()  # the period's further slots, each with its first step

    def at(self, step: int) -> Slot:
        begun = [slot for first, slot in self.later if first <= step]
        return begun[-1] if begun else self.first
