"""Every limit of a grid as a physical quantity, the steps at which it is broken, and who broke it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints, Labels
from grids.capacity import RATING_MARGIN, UNBALANCE_MARGIN_PERCENT, VOLTAGE_MARGIN_PU
from grids.elements import SUPPLY_LIMITS, Branches, Elements, Flows, Sources
from grids.grid import Grid

LEAST_CONNECTION_MARGIN_KW = 1e-3  # an agreement may allow nothing at all
_FIXED_MARGINS = {"pu": VOLTAGE_MARGIN_PU, "%": UNBALANCE_MARGIN_PERCENT}
COLUMNS = ("step", "kind", "element", "value", "limit", "unit", "base_value", "cause")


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
        margin = _FIXED_MARGINS.get(self.unit, RATING_MARGIN * self.limit)
        if self.kind == "connection":
            margin = np.maximum(margin, LEAST_CONNECTION_MARGIN_KW)
        return np.asarray(worse > margin)


@dataclass(frozen=True)
class Violations:
    rows: dict[str, np.ndarray]  # COLUMNS, in order of step
    steps_over: dict[tuple[str, str], Ints]  # by kind and element: with the stations, and without


def network_gauges(elements: Elements, flows: Flows, rating_factor: Floats) -> list[Gauge]:
    """`rating_factor` is by (step, rating): the branches, then the sources."""
    buses = elements.buses
    on_branches, on_sources = np.split(rating_factor, [len(elements.branches.label)], axis=1)
    if elements.phases is not None:
        return [*_phase_gauges(elements, flows, on_branches), *_source_gauges(elements.sources, flows, on_sources)]
    return [
        Gauge("low_voltage", "pu", buses.label, flows.voltage_pu, buses.min_pu),
        Gauge("high_voltage", "pu", buses.label, flows.voltage_pu, buses.max_pu),
        *_branch_gauges(elements.branches, flows, on_branches),
        *_source_gauges(elements.sources, flows, on_sources),
    ]


def grid_gauges(
    grid: Grid, flows: Flows, rating_factor: Floats, station_kva: Complexes, connection_kw: Floats
) -> list[Gauge]:
    stations = grid.connections
    import_kw = np.maximum(station_kva.real, 0)
    return [
        *network_gauges(grid.elements, flows, rating_factor),
        Gauge("station_transformer", "kVA", stations.label, np.abs(station_kva), stations.transformer_kva),
        Gauge("inverter", "kW", stations.label, import_kw, stations.inverter_kw),
        Gauge(
            "inverter", "kVA", np.char.add(stations.label, " (kVA)"), np.abs(station_kva), stations.inverter_size_kva
        ),
        Gauge("connection", "kW", stations.label, import_kw, connection_kw),
    ]


def find_violations(steps: Ints, loaded: tuple[Flags, list[Gauge]], twin: tuple[Flags, list[Gauge]]) -> Violations:
    """Each of `loaded` and `twin` says which steps have a solution, and holds their gauges."""
    unsolved = np.flatnonzero(~loaded[0])
    cause = np.where(twin[0][unsolved], "fleet", "base")
    parts: list[tuple[np.ndarray | str | float, ...]] = [
        (steps[unsolved], "no_solution", "", np.nan, np.nan, "", np.nan, cause)
    ]
    steps_over = {}
    for gauge, base in zip(loaded[1], twin[1], strict=True):
        broken = gauge.beyond(gauge.limit)
        broken_by_base = base.beyond(base.limit)
        over = np.column_stack([broken.sum(axis=0), broken_by_base.sum(axis=0)])
        for row in np.flatnonzero(over.any(axis=1)):
            steps_over[gauge.kind, str(gauge.element[row])] = over[row]
        at = np.nonzero(broken)
        adds_little = ~gauge.beyond(base.value) & np.isfinite(base.value)
        cause = np.select([adds_little[at], broken_by_base[at]], ["base", "worsened"], "fleet")
        limit = np.broadcast_to(gauge.limit, gauge.value.shape)[at]
        element = gauge.element[at[1]]
        parts.append((steps[at[0]], gauge.kind, element, gauge.value[at], limit, gauge.unit, base.value[at], cause))
    columns = [np.concatenate([np.full(np.size(part[0]), part[k]) for part in parts]) for k in range(len(COLUMNS))]
    order = np.argsort(columns[0], kind="stable")
    return Violations({name: values[order] for name, values in zip(COLUMNS, columns, strict=True)}, steps_over)


def _branch_gauges(branches: Branches, flows: Flows, factor: Floats) -> Iterator[Gauge]:
    """A switch counts as a line. Where a branch has both ratings, the less usual one is named with its unit."""
    has_both = np.isfinite(branches.rating_a + branches.rating_kva)
    for unit, value, rating, usual_kind in (
        ("A", flows.current_a, branches.rating_a, "line"),
        ("kVA", flows.apparent_kva, branches.rating_kva, "transformer"),
    ):
        for kind, members in (("line", ~branches.is_transformer), ("transformer", branches.is_transformer)):
            if len(at := np.flatnonzero(members & np.isfinite(rating))):
                names = np.char.add(branches.label[at], np.where(has_both[at] & (kind != usual_kind), f" ({unit})", ""))
                yield Gauge(kind, unit, names, value[:, at], rating[at] * factor[:, at])


def _phase_gauges(elements: Elements, flows: Flows, factor: Floats) -> Iterator[Gauge]:
    phases = elements.phases
    found = flows.phases
    assert phases is not None and found is not None
    buses = elements.buses
    branches = elements.branches
    yield Gauge("low_voltage", "pu", phases.voltage_label, found.voltage_pu, buses.min_pu[phases.buses.bus])
    yield Gauge("high_voltage", "pu", phases.voltage_label, found.voltage_pu, buses.max_pu[phases.buses.bus])
    for kind, unit, rating in (("line", "A", branches.rating_a), ("transformer", "kVA", branches.rating_kva)):
        at = np.flatnonzero(np.isfinite(rating[phases.branch]))
        limit = (rating * factor)[:, phases.branch[at]]
        yield Gauge(kind, unit, phases.branch_label[at], found.carried[:, at], limit)
    most = np.full(len(phases.three_phase_bus), phases.max_unbalance_percent)
    yield Gauge("unbalance", "%", buses.label[phases.three_phase_bus], found.unbalance_percent, most)


def _source_gauges(sources: Sources, flows: Flows, factor: Floats) -> Iterator[Gauge]:
    yield Gauge("substation", "kVA", sources.label, np.abs(flows.source_kva), sources.rating_kva * factor)
    for (name, unit, direction), limit in zip(SUPPLY_LIMITS, sources.supply_limit.T, strict=True):
        if np.isfinite(limit).any():
            names = np.char.add(sources.label, f" ({name})")
            yield Gauge("substation", unit, names, (flows.source_kva / direction).real, limit * factor)
