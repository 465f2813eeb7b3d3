"""The transformers' loads and sizes, as the replay in OpenDSS has them."""

import numpy as np

from cosim.outputs.validation.books import Books
from cosim.outputs.validation.heating import Replayed, audit_heating, heating_is_on
from cosim.outputs.validation.opendss.limits import Limits
from cosim.outputs.validation.opendss.outline import Outline
from cosim.outputs.validation.opendss.replay import Flows


class TransformerLoads:
    """It keeps nothing unless the run followed its transformers' heating."""

    def __init__(self, books: Books, outline: Outline) -> None:
        self._books = books
        self._outline = outline
        self._batches: list[np.ndarray] = []

    def add(self, flows: Flows, twin: Flows) -> None:
        if heating_is_on(self._books):
            self._batches.append(np.array([self._worst_phase_kva(flows), self._worst_phase_kva(twin)]))

    def audit(self, limits: Limits, tolerance_kva: float) -> None:
        if not self._batches:
            return
        branch_kva = [each.winding_kva[0] if each.is_transformer else np.nan for each in self._outline.branches]
        nameplate_kva = np.append(branch_kva, np.full(len(self._outline.regions), np.nan))
        kva = np.concatenate(self._batches, axis=1)
        audit_heating(self._books, Replayed(kva, nameplate_kva, limits.before_derating, tolerance_kva))

    def _worst_phase_kva(self, flows: Flows) -> np.ndarray:
        worst = np.maximum.reduceat(flows.carried, self._outline.meter.first_phase, axis=1)
        return np.hstack([worst, flows.substation_kva])
