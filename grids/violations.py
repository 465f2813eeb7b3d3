"""Every limit of a grid as a physical quantity, and the steps at which it is broken."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from grids.balanced.feeder import SUPPLY_LIMITS, Branches, Flags, Floats, Labels
from grids.balanced.powerflow import BranchFlow, Flow, branch_flow
from grids.connections import Connections

VOLTAGE_MARGIN_PU = 1e-4
RATING_MARGIN = 1e-3


@dataclass(frozen=True)
class Gauge:
    """One kind of limit, read on all its elements."""

    kind: str
    unit: str
    element: Labels
    value: Floats  # (step, element)
    limit: Floats  # per element or like `value`; NaN where unrated

    def beyond(self, reference: Floats) -> Flags:
        """Where the value is worse than `reference` by more than the margin."""
        worse = reference - self.value if self.kind == "low_voltage" else self.value - reference
        return np.asarray(worse > (VOLTAGE_MARGIN_PU if self.unit == "pu" else RATING_MARGIN * self.limit))


def feeder_gauges(flow: Flow, rating_factor: Floats) -> list[Gauge]:
    """`rating_factor` is by (step, rating): the branches, then the substations."""
    feeder, buses, branches = flow.feeder, flow.feeder.buses, flow.feeder.branches
    voltage, carried = flow.bus_voltage_pu, branch_flow(flow)
    on_branches, on_substations = np.split(rating_factor, [len(branches.label)], axis=1)
    supplied = np.abs(flow.substation_kva)
    return [
        Gauge("low_voltage", "pu", buses.label, voltage, buses.min_pu),
        Gauge("high_voltage", "pu", buses.label, voltage, buses.max_pu),
        *_branch_gauges(branches, carried, on_branches),
        Gauge("substation", "kVA", feeder.substation, supplied, feeder.substation_kva * on_substations),
        *_supply_gauges(flow, on_substations),
    ]


def _branch_gauges(branches: Branches, carried: BranchFlow, factor: Floats) -> Iterator[Gauge]:
    """A switch counts as a line. Where a branch has both ratings, the less usual one is named with its unit."""
    has_both = np.isfinite(branches.rating_a + branches.rating_kva)
    for unit, value, rating, usual_kind in (
        ("A", carried.current_a, branches.rating_a, "line"),
        ("kVA", carried.apparent_kva, branches.rating_kva, "transformer"),
    ):
        for kind, members in (("line", ~branches.is_transformer), ("transformer", branches.is_transformer)):
            if len(at := np.flatnonzero(members & np.isfinite(rating))):
                names = np.char.add(branches.label[at], np.where(has_both[at] & (kind != usual_kind), f" ({unit})", ""))
                yield Gauge(kind, unit, names, value[:, at], rating[at] * factor[:, at])


def _supply_gauges(flow: Flow, factor: Floats) -> Iterator[Gauge]:
    feeder = flow.feeder
    for (name, unit, direction), limit in zip(SUPPLY_LIMITS, feeder.supply_limit.T, strict=True):
        if np.isfinite(limit).any():
            names = np.char.add(feeder.substation, f" ({name})")
            yield Gauge("substation", unit, names, (flow.substation_kva / direction).real, limit * factor)


def gauges(flow: Flow, rating_factor: Floats, connections: Connections, grid_kw: Floats) -> list[Gauge]:
    stations = connections.label
    return [
        *feeder_gauges(flow, rating_factor),
        Gauge("station_transformer", "kVA", stations, np.abs(connections.kva(grid_kw)), connections.transformer_kva),
        Gauge("inverter", "kW", stations, np.maximum(grid_kw, 0), connections.inverter_kw),
    ]
