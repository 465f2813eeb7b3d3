"""Solve every step of a run again in OpenDSS, with the stations and without them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cosim.outputs.validation.books import Books
from cosim.outputs.validation.opendss.demand import Demand, read_customers
from cosim.outputs.validation.opendss.engine import loaded, stored_commands
from cosim.outputs.validation.opendss.outline import Outline
from cosim.outputs.validation.opendss.stations import add_stations
from cosim.outputs.validation.opendss.stepper import Stepper, controls_are_on

_BATCH_VOLTAGES = 200_000


@dataclass(frozen=True)
class Flows:
    """Each is (step, element). At a step with no solution the measurements are NaN."""

    voltage_pu: np.ndarray  # per row of inputs/phases
    unbalance_percent: np.ndarray  # per three-phase bus
    carried: np.ndarray  # per branch phase
    current_a: np.ndarray
    loss_kw: np.ndarray
    substation_kva: np.ndarray
    taps: np.ndarray
    steps_in: np.ndarray
    settled: np.ndarray  # per step

    @property
    def solved(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.voltage_pu[:, 0]))


class Replay:
    """The twin has an engine of its own, so that the two go through the run together and little need be kept."""

    def __init__(self, books: Books, engine: Any, twin_engine: Any) -> None:
        circuit = engine.ActiveCircuit
        self._books = books
        self.controls_are_on = controls_are_on(circuit)
        customers = list(read_customers(circuit))
        self._fleet = Stepper(engine, add_stations(engine, books))
        self._twin = Stepper(twin_engine, add_stations(twin_engine, books))
        self.outline = Outline(books, circuit, self._fleet.volts)
        self.demand = Demand(books, circuit, customers, self.outline.region_of)
        for stepper in (self._fleet, self._twin):
            stepper.set_customers(self.demand.customers, self.demand.kva(0))
            stepper.solve()
        self.start = self._twin.positions

    def batches(self, station_kva: np.ndarray) -> Iterator[tuple[np.ndarray, Flows, Flows]]:
        """Consecutive steps, their flows, and the twin's."""
        steps = self._books.steps
        size = max(1, _BATCH_VOLTAGES // len(self.outline.voltages))
        with self._books.bar("OpenDSS", steps) as progress:
            for batch in np.split(np.arange(steps), range(size, steps, size)):
                rows = []
                twin_rows = []
                for step in batch:
                    self._fleet.set_stations(station_kva[step])
                    rows.append(self._step(self._fleet, step))
                    twin_rows.append(self._step(self._twin, step))
                    progress.update()
                yield batch, _stacked(rows), _stacked(twin_rows)

    def until(self, last: int, station_kva: np.ndarray) -> Stepper:
        """The engine with the stations, taken through the run to the end of that step."""
        for step in range(last + 1):
            self._fleet.set_stations(station_kva[step])
            self._fleet.set_customers(self.demand.customers, self.demand.kva(step))
            self._fleet.solve()
        return self._fleet

    def bus_kva(self) -> np.ndarray:
        """(step, bus): the load less the generation."""
        customers = self.demand.customers
        bus = self.outline.buses.get_indexer([each.bus for each in customers])
        sign = np.array([1 if each.kind == "load" else -1 for each in customers])
        kva = np.zeros((self._books.steps, len(self.outline.buses)), complex)
        for step, row in enumerate(kva):
            np.add.at(row, bus, sign * self.demand.kva(step))
        return kva

    def _step(self, stepper: Stepper, step: int) -> Flows:
        outline = self.outline
        stepper.set_customers(self.demand.customers, self.demand.kva(step))
        known = 1.0 if stepper.solve() else np.nan
        service_pu = outline.service_pu(stepper.volts)
        carried = outline.meter.read(stepper.circuit, stepper.volts)
        return Flows(
            voltage_pu=known * np.abs(service_pu),
            unbalance_percent=known * outline.unbalance_percent(service_pu),
            carried=known * carried.by_phase,
            current_a=known * carried.current_a,
            loss_kw=known * carried.loss_kw,
            substation_kva=known * outline.source_kva(stepper.circuit),
            taps=np.array(list(stepper.positions.taps.values()), np.int64),
            steps_in=np.array(list(stepper.positions.steps_in.values()), np.int64),
            settled=np.array(stepper.settled),
        )


@contextmanager
def replaying(books: Books) -> Iterator[Replay]:
    commands = stored_commands(books)
    with loaded(commands) as engine, loaded(commands) as twin_engine:
        yield Replay(books, engine, twin_engine)


def _stacked(rows: list[Flows]) -> Flows:
    return Flows(*(np.stack([getattr(row, field.name) for row in rows]) for field in fields(Flows)))
