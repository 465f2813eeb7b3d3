"""The loads, generators and solar of a circuit, with their shapes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.arrays import Ints, Labels
from grids.loads import Loads, LoadShape
from grids.unbalanced.engine import Engine

LOAD = 0
GENERATOR = 1
SOLAR = 2
STATION_PREFIX = "load.cosim_station_"
VARIABLE = 0  # a load's status
_FIXED = 1
_FIXED_KVAR_MODELS = (6, 7)


@dataclass(frozen=True)
class Customers:
    """`kind` and `index` are per column of `loads` that is no station: its class, and its number in the engine."""

    loads: Loads
    kind: Ints
    index: Ints
    station_legs: tuple[tuple[int, ...], ...]  # per station, the numbers of its loads in the engine
    dead_kw: float  # of those on buses that no source reaches


@dataclass(frozen=True)
class _Customer:
    kind: int
    index: int
    label: str
    bus: str
    kva: complex  # nominal, with the model's multiplier; generation is positive
    shape: str
    fixed_kw: bool = False
    fixed_kvar: bool = False


def read_customers(engine: Engine, buses: Labels, station_bus: Ints) -> Customers:
    bus_of = {name: at for at, name in enumerate(buses.tolist())}
    everyone = list(_everyone(engine.circuit))
    legs: list[list[int]] = [[] for _ in station_bus]
    own = []
    for each in everyone:
        if each.label.startswith(STATION_PREFIX):
            legs[int(each.label.removeprefix(STATION_PREFIX).partition("_")[0])].append(each.index)
        elif each.bus in bus_of:
            own.append(each)
    names = list(dict.fromkeys(each.shape for each in own if each.shape and not each.fixed_kw))
    shapes = {name: found for name in names if (found := _shape(engine.circuit, name))}
    number_of = {name: at for at, name in enumerate(shapes)}

    def column(values: list[Any], for_stations: object, kind: type) -> Any:
        return np.array([*values, *[for_stations] * len(station_bus)], kind)

    kva = column([each.kva for each in own], 0, complex)
    generates = column([each.kind != LOAD for each in own], False, bool)
    shape_kva = column([_shape_kva(each, *shapes.get(each.shape, (None, False))) for each in own], 0, complex)
    loads = Loads(
        label=column([each.label for each in own], "", str),
        bus=np.append([bus_of[each.bus] for each in own], station_bus).astype(np.int64),
        load_kva=kva * ~generates,
        generation_kva=kva * generates,
        generates=generates,
        fixed_kw=column([each.fixed_kw for each in own], False, bool),
        fixed_kvar=column([each.fixed_kvar for each in own], False, bool),
        shape=column([-1 if each.fixed_kw else number_of.get(each.shape, -1) for each in own], -1, np.int64),
        shape_kva=np.where(generates, -shape_kva, shape_kva),
        shapes=tuple(shape for shape, _ in shapes.values()),
        stations=len(own) + np.arange(len(station_bus)),
    )
    return Customers(
        loads,
        np.array([each.kind for each in own], np.int64),
        np.array([each.index for each in own], np.int64),
        tuple(map(tuple, legs)),
        sum(abs(each.kva.real) for each in everyone if each.bus not in bus_of),
    )


def _everyone(circuit: Any) -> Iterator[_Customer]:
    """A yearly shape comes before a daily one, as in the engine's yearly mode."""

    def named() -> tuple[str, str]:
        element = circuit.ActiveCktElement
        return element.Name.lower(), element.BusNames[0].partition(".")[0].lower()

    for load in circuit.Loads:
        multiplier = circuit.Solution.LoadMult if load.Status == VARIABLE else 1.0
        kva = complex(load.kW * multiplier, load.kvar * (1.0 if load.Model in _FIXED_KVAR_MODELS else multiplier))
        fixed = load.Status == _FIXED
        fixed_kvar = fixed or load.Model in _FIXED_KVAR_MODELS
        yield _Customer(LOAD, load.idx, *named(), kva, load.Yearly or load.daily, fixed, fixed_kvar)
    for plant in circuit.Generators:
        fixed = plant.Status == _FIXED
        multiplier = 1.0 if fixed else circuit.Solution.GenMult
        # Its own kW and kvar are those of the last solution.
        kw, kvar = (float(circuit.ActiveCktElement.Properties(key).Val) for key in ("kw", "kvar"))
        kva = complex(kw, kvar) * multiplier
        yield _Customer(GENERATOR, plant.idx, *named(), kva, plant.Yearly or plant.daily, fixed, fixed)
    for panels in circuit.PVSystems:
        yield _Customer(SOLAR, panels.idx, *named(), panels.Pmpp * panels.Irradiance, panels.yearly or panels.daily)


def _shape(circuit: Any, name: str) -> tuple[LoadShape, bool] | None:
    """Also whether it is in kW, and not a factor. None if it has no points."""
    shapes = circuit.LoadShapes
    shapes.Name = name
    if not shapes.Npts:
        return None
    active = np.resize(np.array(shapes.Pmult), shapes.Npts)
    reactive = np.array(shapes.Qmult)
    has_own = len(reactive) == len(active) and bool(circuit.ActiveDSSElement.Properties("qmult").Val)
    linear = shapes.HrInterval <= 0
    hours = np.array(shapes.TimeArray) if linear else shapes.HrInterval * np.arange(1, len(active) + 1)
    return LoadShape(name, 3600 * hours, linear, active, reactive if has_own else active), shapes.UseActual


def _shape_kva(customer: _Customer, shape: LoadShape | None, in_kw: bool) -> complex:
    """A shape in kW with no kvar of its own keeps the load's power factor."""
    if shape is None or not in_kw or customer.kind == SOLAR:
        return customer.kva
    kvar_per_kw = customer.kva.imag / customer.kva.real if customer.kva.real else 0.0
    return complex(1, kvar_per_kw if shape.reactive is shape.active else 1)
