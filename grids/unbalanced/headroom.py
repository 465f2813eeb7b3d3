"""How much more load one bus of a circuit can take, and which limit stops it."""

from collections.abc import Sequence

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints
from grids.capacity import COLLAPSE
from grids.elements import Elements
from grids.headroom import UNLIMITED, Base, Search, ceiling
from grids.unbalanced.circuit import Circuit
from grids.unbalanced.probe import Probe
from grids.unbalanced.solver import Solver
from grids.unbalanced.trials import Trials
from grids.unbalanced.walk import NO_SOLUTION, NOT_REACHED, Walk


class CircuitSearch(Search):
    """Each probe is across its `legs`. The controls first settle under the base load, and then answer the probe."""

    def __init__(self, circuit: Circuit, elements: Elements, legs: Sequence[Ints], kva_per_kw: Complexes) -> None:
        self.probes = np.arange(len(legs))
        self._trials = Trials(Solver(circuit), elements)
        self._probe = Probe(self._trials.solver)
        self._legs = legs
        self._kva_per_kw = kva_per_kw

    def settle(self, load_kva: Complexes, rating_factor: Floats) -> Base | None:
        rest = self._trials.at_rest(load_kva)
        if rest is None:
            return None
        limit, margin, self._rating = self._trials.limits(rating_factor)
        self._rest = rest
        self._load_kva = load_kva
        self._ceiling = ceiling(rest.usage, limit, margin)
        self._overloaded = np.flatnonzero((rest.usage > limit) & (self._rating >= 0))
        self._has_begun = False
        return Base(rest.usage, self._ceiling, limit, rest.position.controls.round(9).tobytes())

    def usage_under(self, load_kva: Complexes) -> Floats | None:
        trials = self._trials
        self._has_begun = False
        trial = trials.of(trials.solver.solve(self._rest.position, load_kva, trials.idle, controls=False))
        return None if trial is None else trial.usage

    def rise(self, probe: int, kw: float) -> Floats | None:
        trial = self._walk(probe).still(kw).trial
        return None if trial is None else (trial.usage - self._rest.usage) / kw

    def find(self, probe: int, most_kw: float = np.inf) -> tuple[float, str]:
        """Load elsewhere lowers the voltage at an overloaded branch, which worsens it until a control answers.

        So the search goes past such a branch. What it then finds stands only if that branch is no worse there.
        """
        walk = self._walk(probe)
        limit = walk.run(most_kw)
        kw = walk.inside.kw
        if limit in self._overloaded and len(self._rest.position.controls):
            elsewhere = self._overloaded_elsewhere(probe)
            if elsewhere[limit]:
                further = walk.run_past(elsewhere, most_kw)
                if walk.inside.excess.max() <= 0:
                    kw = walk.inside.kw
                    limit = further
        if limit == NOT_REACHED:
            return most_kw, UNLIMITED
        return kw, COLLAPSE if limit == NO_SOLUTION else str(self._trials.names[limit])

    def fits(self, probe: int, kw: float) -> bool:
        return bool(self._walk(probe).answered(kw).excess.max() <= 0)

    def _walk(self, probe: int) -> Walk:
        if not self._has_begun:
            self._probe.begin(self._rest.position, self._load_kva)
            self._has_begun = True
        return Walk(self._trials, self._probe, self._rest, self._ceiling, self._legs[probe], self._kva_per_kw[probe])

    def _overloaded_elsewhere(self, probe: int) -> Flags:
        """Per limit: whether it rates a branch that the base load overloads, and that does not feed the probe."""
        elements = self._trials.elements
        assert elements.phases is not None
        path = [int(elements.phases.buses.bus[self._legs[probe][0]])]
        while (above := int(elements.buses.fed_by[path[-1]])) >= 0:
            path.append(above)
        on_path = set(elements.buses.label[path].tolist())
        branches = elements.branches
        elsewhere = np.zeros(len(self._ceiling), bool)
        for limit, branch in zip(self._overloaded, self._rating[self._overloaded], strict=True):
            if branch < len(branches.label):
                elsewhere[limit] = not {branches.from_bus[branch], branches.to_bus[branch]} <= on_path
        return elsewhere
