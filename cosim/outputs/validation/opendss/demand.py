"""The power of each load, generator and solar plant of a model in each step, by the manual's "Load over time"."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books, Unreadable
from cosim.outputs.validation.metered import metered_kw
from cosim.outputs.validation.opendss.engine import bus_of
from cosim.outputs.validation.opendss.shapes import Shape, read_shape

_VARIABLE = 0  # the engine's codes of a status
_FIXED = 1
_MODELS_OF_FIXED_KVAR = (6, 7)


@dataclass(frozen=True)
class Customer:
    kind: str  # "load", "generator" or "pvsystem"
    name: str
    number: int  # among its kind, in the engine
    bus: str
    kva: complex  # as the model states it
    multiplier: float  # the model's loadmult or genmult, where that applies
    shape: str
    is_fixed: bool = False
    has_fixed_kvar: bool = False


@dataclass(frozen=True)
class _Term:
    """A kW or a kvar over the run."""

    size: float
    curve: np.ndarray


def read_customers(circuit: Any) -> Iterator[Customer]:
    def bus() -> str:
        return bus_of(circuit.ActiveCktElement.BusNames[0])

    for load in circuit.Loads:
        yield Customer(
            kind="load",
            name=load.Name,
            number=load.idx,
            bus=bus(),
            kva=complex(load.kW, load.kvar),
            multiplier=circuit.Solution.LoadMult if load.Status == _VARIABLE else 1.0,
            shape=load.Yearly or load.daily,
            is_fixed=load.Status == _FIXED,
            has_fixed_kvar=load.Model in _MODELS_OF_FIXED_KVAR,
        )
    for generator in circuit.Generators:
        # Its own kW and kvar are what it gave in the last solution, and not what the model states.
        kw, kvar = (float(circuit.ActiveCktElement.Properties(key).Val) for key in ("kw", "kvar"))
        yield Customer(
            kind="generator",
            name=generator.Name,
            number=generator.idx,
            bus=bus(),
            kva=complex(kw, kvar),
            multiplier=circuit.Solution.GenMult,
            shape=generator.Yearly or generator.daily,
            is_fixed=generator.Status == _FIXED,
        )
    for plant in circuit.PVSystems:
        kw = plant.Pmpp * plant.Irradiance
        yield Customer("pvsystem", plant.Name, plant.idx, bus(), kw, 1.0, plant.yearly or plant.daily)


class Demand:
    """`region_of` names the region of each live bus. Customers on other buses are left out."""

    def __init__(self, books: Books, circuit: Any, customers: list[Customer], region_of: Mapping[str, str]) -> None:
        self.customers = [each for each in customers if each.bus in region_of]
        self._settings = books.settings["grid"]
        self._region_of = region_of
        self._steady = np.ones(books.steps)
        self._load_factor = books.numbers("steps", "load_factor")
        self._generation_factor = books.numbers("steps", "generation_factor")
        regions = books.frame("inputs/region_loads").sort_values("step").groupby("region")
        self._region_factor = {str(name): rows.load_factor.to_numpy() for name, rows in regions}
        self._metered = metered_kw(books)
        if unknown := self._metered.keys() - {f"load.{each.name}" for each in self.customers if each.kind == "load"}:
            raise Unreadable(f"inputs/bus_loads names {min(unknown)}, which is no live load of the model")
        starts = pd.DatetimeIndex(books.frame("steps").time).tz_localize(None)
        if day := books.settings["grid"].get("day"):
            starts += pd.Timestamp(day).tz_localize(None).normalize() - starts[0].normalize()
        self._shape = cache(lambda name: read_shape(circuit, name, starts, books.step_s))

        terms = [term for each in self.customers for term in self._terms(each)]
        curves = {id(term.curve): term.curve for term in terms} or {0: self._steady}
        column = {key: at for at, key in enumerate(curves)}
        self._curves = np.column_stack(list(curves.values()))  # (step, curve), as many customers share one
        self._column = np.array([column[id(term.curve)] for term in terms], np.int64)
        self._size = np.array([term.size for term in terms], float)

    def kva(self, step: int) -> np.ndarray:
        """Per customer: what a load draws, or what a plant gives."""
        parts = self._size * self._curves[step, self._column]
        return np.asarray(parts[0::2] + 1j * parts[1::2])

    def _terms(self, customer: Customer) -> tuple[_Term, _Term]:
        kva = customer.kva
        if (series := self._metered.get(f"{customer.kind}.{customer.name}")) is not None:
            return _Term(1.0, series), _Term(_kvar_per_kw(kva), series)
        steady_kvar = _Term(kva.imag, self._steady)
        if customer.is_fixed:
            return _Term(kva.real, self._steady), steady_kvar
        active, reactive = self._varying(customer)
        return active, steady_kvar if customer.has_fixed_kvar else reactive

    def _varying(self, customer: Customer) -> tuple[_Term, _Term]:
        if customer.kind == "load":
            region = self._region_of[customer.bus]
            curve = self._region_factor.get(region, self._load_factor)
            is_given = region in self._region_factor or "load" in self._settings
            scale = self._settings["load_scale"]
        else:
            curve = self._generation_factor
            is_given = "generation" in self._settings
            scale = 1.0
        shape: Shape | None = None if is_given or not customer.shape else self._shape(customer.shape)
        kva = customer.kva * customer.multiplier
        if shape is None:
            return _Term(kva.real, curve), _Term(kva.imag, curve)
        if shape.in_kw and customer.kind != "pvsystem":
            # As in the engine, the model's multiplier does not apply to a shape in kW.
            kva = complex(1, _kvar_per_kw(customer.kva) if shape.reactive is None else 1)
        reactive = shape.active if shape.reactive is None else shape.reactive
        return _Term(scale * kva.real, shape.active), _Term(scale * kva.imag, reactive)


def _kvar_per_kw(kva: complex) -> float:
    return kva.imag / kva.real if kva.real else 0.0
