"""Recorded shifts: what each taxi did, as legs driven occupied or empty."""

from dataclasses import dataclass, fields

import numpy as np

from transport.roads import Flags, Floats, Ints


@dataclass(frozen=True)
class Legs:
    """In order of vehicle, then time. Positions are (leg, 2)."""

    vehicle: Ints
    start_s: Floats
    end_s: Floats
    origin: Floats
    destination: Floats
    km: Floats
    occupied: Flags

    def __len__(self) -> int:
        return len(self.vehicle)

    def take(self, rows: np.ndarray) -> "Legs":
        return Legs(*(getattr(self, field.name)[rows] for field in fields(self)))

    def join(self, other: "Legs") -> "Legs":
        both = Legs(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))
        return both.take(np.lexsort((both.end_s, both.start_s, both.vehicle)))

    def merged(self, continues: Flags) -> "Legs":
        """Each leg that `continues` the one before becomes part of it."""
        if not len(self):
            return self
        first = np.flatnonzero(~continues)
        last = np.append(first[1:], len(self)) - 1
        return Legs(
            self.vehicle[first],
            self.start_s[first],
            self.end_s[last],
            self.origin[first],
            self.destination[last],
            np.add.reduceat(self.km, first),
            self.occupied[first],
        )

    @property
    def edges(self) -> Ints:
        """Where each vehicle's legs begin, and where the last one's end."""
        return np.append(np.flatnonzero(np.diff(self.vehicle, prepend=-1)), len(self))
