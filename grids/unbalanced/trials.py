"""Power flows that ask "what if", with every limit as one array."""

from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Floats, Ints
from grids.capacity import RATING_MARGIN, UNBALANCE_MARGIN_PERCENT, VOLTAGE_MARGIN_PU, tolerated
from grids.elements import Elements
from grids.unbalanced.meters import Reading
from grids.unbalanced.solver import Position, Solution, Solver

_REMEMBERED_BYTES = 64e6
_LOAD_STEPS = 100  # later loads are rounded to this many parts of the nominal, so that their flows recur


@dataclass(frozen=True)
class Trial:
    position: Position
    usage: Floats  # per limit: a voltage in pu, negative against its floor; else a share of the limit


class Trials:
    def __init__(self, solver: Solver, elements: Elements) -> None:
        phases = elements.phases
        assert phases is not None
        buses = elements.buses
        branches = elements.branches
        self.solver = solver
        self.elements = elements
        self.initial = Position(solver.circuit.positions, solver.circuit.unloaded_volts)
        self.idle = np.zeros(len(solver.circuit.customers.station_legs), complex)
        self.known_to_fit: set[tuple[int, bytes]] = set()  # conditions, and station powers under them
        rating = np.fmax(branches.rating_a, branches.rating_kva)[phases.branch]
        self._rated = np.flatnonzero(np.isfinite(rating))
        self._rating = rating[self._rated]
        self._sources = np.flatnonzero(np.isfinite(elements.sources.rating_kva))
        self._most_unbalance = phases.max_unbalance_percent
        self._at_rest: dict[bytes, Trial | None] = {}

        branch = phases.branch[self._rated]
        bus = phases.buses.bus
        three = phases.three_phase_bus
        kinds = np.where(branches.is_transformer[branch], "transformer ", "line ")
        region_of = dict(zip(buses.label.tolist(), buses.region.tolist(), strict=True))
        ends = zip(branches.from_bus[branch].tolist(), branches.to_bus[branch].tolist(), strict=True)
        branch_region = np.array([region_of.get(one, region_of.get(other)) for one, other in ends], np.int64)
        unbalance_margin = UNBALANCE_MARGIN_PERCENT / self._most_unbalance
        # Names, regions, limits, margins, and the ratings whose factors apply; -1 for none.
        families = (
            ("low_voltage ", phases.voltage_label, buses.region[bus], -buses.min_pu[bus], VOLTAGE_MARGIN_PU, -1),
            ("high_voltage ", phases.voltage_label, buses.region[bus], buses.max_pu[bus], VOLTAGE_MARGIN_PU, -1),
            (kinds, phases.branch_label[self._rated], branch_region, 1.0, RATING_MARGIN, branch),
            ("unbalance ", buses.label[three], buses.region[three], 1.0, unbalance_margin, -1),
            (
                "substation ",
                elements.sources.label[self._sources],
                self._sources,
                1.0,
                RATING_MARGIN,
                len(branches.label) + self._sources,
            ),
        )
        self.voltages = 2 * len(bus)  # how many limits are floors, then ceilings, on a voltage. They come first
        self.names = np.concatenate([np.char.add(kind, labels) for kind, labels, *_ in families])
        self.region, self._limit, self._margin, self._derated_by = (
            np.concatenate([np.broadcast_to(family[column], family[1].shape) for family in families])
            for column in range(2, 6)
        )

    def usage(self, reading: Reading, source_kva: Complexes) -> Floats:
        return np.concatenate(
            [
                -reading.voltage_pu,
                reading.voltage_pu,
                reading.carried[self._rated] / self._rating,
                reading.unbalance_percent / self._most_unbalance,
                np.abs(source_kva[self._sources]) / self.elements.sources.rating_kva[self._sources],
            ]
        )

    def ceiling(self, base_usage: Floats, rating_factor: Floats) -> Floats:
        """Each limit, or where the base load breaks it, as far as the stations may go without being to blame."""
        limit, margin, _ = self.limits(rating_factor)
        return np.where(base_usage <= limit, limit, tolerated(base_usage, limit, margin))

    def limits(self, rating_factor: Floats) -> tuple[Floats, Floats, Ints]:
        """Each limit, its margin, and the branch or source that it rates; -1 for none."""
        factor = np.append(rating_factor, 1.0)[self._derated_by]
        return self._limit * factor, self._margin * factor, self._derated_by

    def of(self, solution: Solution | None) -> Trial | None:
        if solution is None:
            return None
        return Trial(solution.position, self.usage(solution.reading, solution.source_kva))

    def rounded(self, load_kva: Complexes) -> Complexes:
        nominal = self.elements.loads.net_kva
        parts = []
        for kva, whole in ((load_kva.real, nominal.real), (load_kva.imag, nominal.imag)):
            unit = np.where(whole == 0, 10.0, whole) / _LOAD_STEPS
            parts.append(np.round(kva / unit + 1e-6) * unit + 0.0)
        return np.asarray(parts[0] + 1j * parts[1])

    def at_rest(self, load_kva: Complexes) -> Trial | None:
        """Without the stations, once the controls have settled from where the model leaves them."""
        key = load_kva.tobytes()
        if key not in self._at_rest:
            if len(self._at_rest) * (len(key) + 8 * len(self.names) + self.initial.volts.nbytes) > _REMEMBERED_BYTES:
                del self._at_rest[next(iter(self._at_rest))]
            self._at_rest[key] = self.of(self.solver.solve(self.initial, load_kva, self.idle))
        self._at_rest[key] = self._at_rest.pop(key)  # the latest used is the last to be forgotten
        return self._at_rest[key]
