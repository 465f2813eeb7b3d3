"""Audit each station's reactive power: by its power factor, within its rating, or on its volt-var curve."""

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books, close
from cosim.outputs.validation.inverters import inverter_kva, sets_own_kvar
from cosim.outputs.validation.opendss.engine import loaded, stored_commands
from cosim.outputs.validation.opendss.stations import between_phases
from cosim.outputs.validation.opendss.stepper import controls_are_on
from cosim.outputs.validation.settings import SettingsAudit

# IEEE 1547-2018, category B: no response within the dead band, then a straight line to the most.
_DEAD_BAND_PU = 0.02
_RAMP_PU = 0.06
_MOST_SHARE = 0.44  # of the inverter's kVA
_SETTLED_PU = 1e-4
_HUNTING_PU = 0.02  # about three steps of a regulator


def audit_reactive(books: Books) -> None:
    kw = books.by_step("stations", "station", "grid_kw")
    kvar = books.by_step("stations", "station", "grid_kvar")
    factor = books.numbers("inputs/stations", "power_factor")
    is_free = sets_own_kvar(books)
    follows = close(kvar, kw * np.sqrt(1 - factor**2) / factor, 1e-6)
    books.require(is_free | follows, "a station's reactive power does not follow its power factor", "station")
    within = np.abs(kvar) <= _spare_kvar(books) + 1e-5
    books.require(~is_free | within, "a station's reactive power is more than its rating leaves", "station")
    if books.knows_support:
        books.figure("reactive_kvarh", np.abs(kvar).sum() * books.hours)


def hold_curve(audit: SettingsAudit) -> None:
    """On the stated voltages, which the replay holds against the stated power."""
    books = audit.books
    if audit.use("stations.reactive") != "volt-var":
        return
    kvar = books.by_step("stations", "station", "grid_kvar")
    voltage_pu = _station_voltages(books)
    spare_kvar = _spare_kvar(books)
    size_kva = inverter_kva(books)
    exempt = np.isnan(voltage_pu) | np.isnan(size_kva)

    def curve(pu: np.ndarray) -> np.ndarray:
        ramp = ((np.abs(pu - 1) - _DEAD_BAND_PU) / _RAMP_PU).clip(0, 1)
        return np.asarray(np.clip(np.sign(pu - 1) * ramp * _MOST_SHARE * size_kva, -spare_kvar, spare_kvar))

    def is_near(leeway_pu: float) -> np.ndarray:
        least = curve(voltage_pu - leeway_pu) - 1e-4
        most = curve(voltage_pu + leeway_pu) + 1e-4
        return np.asarray(exempt | ((kvar >= least) & (kvar <= most)))

    on_curve = is_near(_SETTLED_PU)
    if not on_curve.all() and _controls_may_hunt(books):
        unsettled = is_near(_HUNTING_PU) & ~on_curve
        on_curve |= unsettled
        if steps := unsettled.any(axis=1).sum():
            found = f"an inverter is off its curve in {steps:,} step(s), where a tap or capacitor may hunt against it"
            audit.doubt("stations.reactive", found)
    books.require(on_curve, "a station's reactive power is not on its volt-var curve", "station")


def _spare_kvar(books: Books) -> np.ndarray:
    """(step, station): what active power leaves of the smaller of the inverter and the transformer."""
    kw = books.by_step("stations", "station", "grid_kw")
    kva = np.fmin(inverter_kva(books), books.numbers("inputs/stations", "transformer_kva"))
    return np.asarray(np.sqrt((kva**2 - kw**2).clip(min=0)))


def _station_voltages(books: Books) -> np.ndarray:
    """(step, station): the mean over the phases that it is across, behind its new transformer if it has one."""
    if not books.is_opendss:
        return books.by_step("buses", "bus", "voltage_pu")[:, books.positions("inputs/stations", "bus", "bus")]
    legs = books.named("inputs/phases", "bus", "phase")
    stations = books.named("inputs/stations", "bus", "phases")
    drawing_bus = stations.secondary_bus.astype(object).where(stations.secondary_bus.notna(), stations.bus)
    stated = books.named("phases", "bus", "phase")
    stated = stated[stated.bus.isin(drawing_bus)]
    columns = []
    for station, bus in zip(stations.itertuples(), drawing_bus, strict=True):
        own = legs[legs.bus == bus]
        if pd.isna(station.secondary_bus):
            nodes = [int(node) for node in station.phases.split(",")]
            own = own[own.node.isin(nodes) & (own.return_node.isin(nodes) | ~between_phases(own))]
        rows = stated[(stated.bus == bus) & stated.phase.isin(own.phase)]
        columns.append(rows.groupby("step").voltage_pu.mean().reindex(range(books.steps)))
    return np.column_stack(columns)


def _controls_may_hunt(books: Books) -> bool:
    if not books.is_opendss or (books.frame("taps").empty and books.frame("capacitors").empty):
        return False
    with loaded(stored_commands(books)) as engine:
        return controls_are_on(engine.ActiveCircuit)
