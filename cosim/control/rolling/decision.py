"""What a solved window hands to the steps of its period."""

from dataclasses import dataclass

from cosim.core.arrays import Flags, Floats


@dataclass(frozen=True)
class Decision:
    charging_kw: Floats  # per station, for the managed vehicles
    wants_energy: bool = True
    leaves_matching: bool = False  # to the world, as the rules do
    per_empty_km: Floats | None = None  # per vehicle, for matching; None where the window's own pickups are all
    may_unplug: Flags | bool = False  # per vehicle: for a passenger whom no other can reach
    later_kw: tuple[tuple[int, Floats], ...] = ()  # (first step, charging_kw) of the period's further slots

    def kw_at(self, step: int) -> Floats:
        begun = [kw for first, kw in self.later_kw if first <= step]
        return begun[-1] if begun else self.charging_kw
