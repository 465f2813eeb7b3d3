"""The base load over the run: which curve each load and generator follows."""

from dataclasses import dataclass, field

import numpy as np

from cosim.core.arrays import Flags, Floats, Ints
from cosim.core.clock import Clock
from cosim.core.faults import listing, refusal, suggestion
from cosim.inputs.case.bus_loads import metered_kw
from cosim.inputs.case.curves import load_series, per_step
from cosim.inputs.case.document import Document
from cosim.inputs.case.model_shapes import RULE, shape_per_step
from cosim.inputs.readers.series import SeriesFile
from grids.arrays import Complexes
from grids.elements import Elements
from grids.loads import BaseLoad, Loads

MAX_CURVE_CELLS = 100_000_000  # steps times curves
_LOAD = 0
_GENERATION = 1


def load_factors(document: Document, clock: Clock | None) -> Floats:
    """(step, 2): the factors on the feeder's nominal load and on its nominal generation."""
    settings = document.settings.grid
    factors = np.ones((clock.steps if clock else 1, 2))
    for column, shape in enumerate((settings.load, settings.generation)):
        if shape is not None:
            with document.diagnostics.collecting():
                factors[:, column] = load_series(document, shape, clock)
    return np.asarray(factors * [settings.load_scale, 1.0])


def region_factors(document: Document, elements: Elements, clock: Clock | None) -> dict[int, Floats]:
    """The factors on the load of each region that has a curve of its own."""
    shape = document.settings.grid.region_loads
    if shape is None:
        return {}
    file = SeriesFile(document.source(shape))
    offered, key = (file.names, "name") if file.names else (file.columns, "column")
    if (only := getattr(shape, key)) is not None:
        offered = [only]
    regions = {
        name: at for at, label in enumerate(elements.sources.label.tolist()) for name in (label.split(":")[0], label)
    }
    regions = {name.casefold(): at for name, at in regions.items()} | regions
    regions |= {
        name: regions[name.casefold()] for name in offered if name not in regions and name.casefold() in regions
    }
    if unknown := [name for name in offered if name not in regions]:
        hint = suggestion(unknown[0], elements.sources.label.tolist())
        raise refusal(file.source, f"'{unknown[0]}' is no region, feeder or source bus; {hint}")
    if len(others := np.delete(elements.sources.label, [regions[name] for name in offered])):
        file.source.note(f"it has no curve for {listing(others, 5)}, so grid.load applies there")
    scale = document.settings.grid.load_scale
    factors = {}
    for name in offered:
        if regions[name] in factors:
            label = elements.sources.label[regions[name]]
            raise refusal(file.source, f"'{name}' is a second curve for {label}; keep one")
        own = shape.model_copy(update={key: name})
        factors[regions[name]] = scale * per_step(document, file.read(own.column, own.name), own, clock)[0]
    if shape.peak is None and clock is not None:
        file.source.note("each curve's highest value stands for its region's nominal power; set peak to change that")
    return factors


def base_load(document: Document, elements: Elements, factors: Floats, clock: Clock | None) -> BaseLoad:
    """`factors` are the `load_factors`. A meter comes before a region's curve, that before the common curve, and that
    before a model's own shape."""
    settings = document.settings.grid
    loads = elements.loads
    terms = _Terms.under_common_curves(elements, factors)
    by_region = region_factors(document, elements, clock)
    has_curve = np.where(loads.generates, settings.generation is not None, settings.load is not None)
    for region, curve in by_region.items():
        members = (elements.buses.region[loads.bus] == region) & ~loads.generates
        terms.follow(members, terms.add(curve))
        has_curve |= members
    metered = metered_kw(document, elements, clock)
    has_curve[list(metered)] = True
    if clock is not None:
        _follow_own_shapes(document, loads, ~has_curve, terms, clock.moved_to(settings.day) if settings.day else clock)
    _hold_fixed(document, loads, terms)
    for load, kw in metered.items():
        nominal = loads.load_kva[load]
        terms.follow(load, terms.add(kw), 1 + 1j * (nominal.imag / nominal.real if nominal.real else 0.0))
    if len(factors) * len(terms.curves) > MAX_CURVE_CELLS:
        limit = (
            f"steps times load curves may be at most {MAX_CURVE_CELLS:,}, and there are {len(terms.curves):,} curves"
        )
        raise refusal(document.path, f"{limit}; shorten the run", "time.steps")
    curves = np.column_stack([np.broadcast_to(curve, len(factors)) for curve in terms.curves])
    return BaseLoad(curves, terms.curve, terms.kva, tuple(by_region), tuple(metered))


@dataclass
class _Terms:
    """As in `BaseLoad`. A bus's terms are its load and its generation; a model element's are its kW and its kvar."""

    curve: Ints
    kva: Complexes
    by_element: bool
    curves: list[Floats] = field(default_factory=list)

    @staticmethod
    def under_common_curves(elements: Elements, factors: Floats) -> "_Terms":
        loads = elements.loads
        if elements.own_loads is None:
            curve = np.repeat([[_LOAD], [_GENERATION]], len(loads.bus), axis=1)
            return _Terms(curve, np.array([loads.load_kva, -loads.generation_kva]), False, list(factors.T))
        curve = np.tile(np.where(loads.generates, _GENERATION, _LOAD), (2, 1))
        return _Terms(curve, _split(loads.net_kva), True, list(factors.T))

    def add(self, curve: Floats) -> int:
        self.curves.append(curve)
        return len(self.curves) - 1

    def follow(self, which: Flags | int, curve: int, kva: Complexes | complex | None = None) -> None:
        """`kva` is the power at a factor of 1, if that is not the nominal."""
        own = slice(None) if self.by_element else 0
        self.curve[own, which] = curve
        if kva is not None:
            self.kva[own, which] = _split(np.asarray(kva)) if self.by_element else kva


def _split(kva: Complexes) -> Complexes:
    return np.array([kva.real + 0j, 1j * kva.imag])


def _follow_own_shapes(document: Document, loads: Loads, free: Flags, terms: _Terms, clock: Clock) -> None:
    """`free` are those for which the case gives no curve."""
    note = document.diagnostics.note
    shaped = free & (loads.shape >= 0)
    for generates, scale in ((False, document.settings.grid.load_scale), (True, 1.0)):
        kind = loads.generates == generates
        for number in np.unique(loads.shape[shaped & kind]).tolist():
            shape = loads.shapes[number]
            members = shaped & kind & (loads.shape == number)
            terms.follow(
                members, terms.add(scale * shape_per_step(shape, shape.active, clock)), loads.shape_kva[members]
            )
            if shape.reactive is not shape.active:
                terms.curve[1, members] = terms.add(scale * shape_per_step(shape, shape.reactive, clock))
    if shaped.any():
        note("grid", f"{shaped.sum():,} load(s) or generator(s) follow the model's own shapes: {RULE}")
    if replaced := (~free & (loads.shape >= 0)).sum():
        note("grid", f"the case's curves replace the model's own shapes for {replaced:,} load(s) or generator(s)")
    if steady := (free & loads.generates & (loads.shape < 0) & ~loads.fixed_kw).sum():
        note("grid", f"{steady:,} generator(s) have no shape, so they run day and night; give one as grid.generation")


def _hold_fixed(document: Document, loads: Loads, terms: _Terms) -> None:
    if not loads.fixed_kvar.any():
        return
    steady = terms.add(np.ones(1))
    for term, fixed in enumerate((loads.fixed_kw, loads.fixed_kvar)):
        terms.curve[term, fixed] = steady
        terms.kva[term, fixed] = _split(loads.net_kva)[term, fixed]
    if count := loads.fixed_kw.sum():
        document.diagnostics.note(
            "grid", f"the model fixes {count:,} load(s) or generator(s), so no factor changes them"
        )
