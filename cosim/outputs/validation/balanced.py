"""Hold a run's grid tables against pandapower's replay, and find the violations afresh."""

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books, close
from cosim.outputs.validation.grid import (
    VOLTAGE_TOLERANCE_PU,
    audit_branches,
    audit_bus_loads,
    audit_totals,
    stated_station_kva,
)
from cosim.outputs.validation.heating import audit_heating, heating_is_on
from cosim.outputs.validation.regions import audit_regions
from cosim.outputs.validation.replay import Replay, Replayed
from cosim.outputs.validation.transformer_loads import replayed_loads
from cosim.outputs.validation.violations import Gauge, Noise, StationLimits, ViolationAudit

_SUPPLY = {
    "max_p_mw": ("import", "kW", 1),
    "min_p_mw": ("export", "kW", -1),
    "max_q_mvar": ("reactive import", "kvar", 1),
    "min_q_mvar": ("reactive export", "kvar", -1),
}


def audit_balanced(books: Books) -> tuple[pd.DataFrame, float]:
    """The violations found, and the largest difference in voltage."""
    replay = Replay(books)
    audit_bus_loads(books, replay.base_kva)
    station_kva = stated_station_kva(books)
    flow = replay.run(np.arange(books.steps), np.nan_to_num(station_kva))
    rounding = replay.rounding()
    voltage = books.by_step("buses", "bus", "voltage_pu")
    agree = close(voltage, flow.voltage_pu, VOLTAGE_TOLERANCE_PU + float(rounding.voltage_pu))
    books.require(agree, "a voltage is not pandapower's", "bus")
    for name, values, blur in (
        ("current_a", flow.current_a, rounding.current_a),
        ("loading_percent", replay.loading_percent(flow), np.nan_to_num(replay.loading_percent(rounding))),
        ("loss_kw", flow.loss_kw, rounding.loss_kw),
    ):
        audit_branches(books, "pandapower", name, values, blur)

    found, twin = _audit_violations(replay, flow, station_kva)
    audit_totals(books, voltage, found)
    _audit_impact(replay)
    if heating_is_on(books):
        audit_heating(books, replayed_loads(replay, flow, twin))
    region = np.eye(replay.sources.bus.nunique())[replay.region[replay.buses]]
    sources = replay.sources.bus.unique()
    audit_regions(
        books,
        replay.label[sources].tolist(),
        replay.base_kva.real @ region,
        station_kva.real @ region[replay.station_bus],
        100 * flow.substation_kva / replay.substation_ratings(),
    )
    return found, float(np.nan_to_num(np.abs(voltage - flow.voltage_pu)).max())


def _audit_impact(replay: Replay) -> None:
    """The grid without its stations is replayed at its extremes and at a dozen steps between."""
    books = replay.books
    steps = replay.books.frame("steps")
    stated = steps[["base_loss_kw", "base_min_voltage_pu", "base_max_loading_percent"]].to_numpy(float)
    extremes = np.nan_to_num(stated * [1, -1, 1]).argmax(axis=0)
    rows = np.union1d(np.linspace(0, books.steps - 1, 12).astype(int), extremes)
    alone = replay.run(rows, np.zeros((books.steps, len(replay.station_bus)), complex))
    loading = replay.loading_percent(alone)
    lowest = alone.voltage_pu.min(axis=1)
    own = np.column_stack([alone.loss_kw.sum(axis=1) + 0 * lowest, lowest, np.fmax.reduce(loading, 1, initial=np.nan)])
    rounding = replay.rounding()
    blur = [rounding.loss_kw, rounding.voltage_pu, np.nan_to_num(replay.loading_percent(rounding)).max(initial=0)]
    agree = np.isclose(stated, own, rtol=1e-5, atol=np.array([1e-2, 1e-6, 1e-3]) + blur, equal_nan=True)[rows].all(
        axis=1
    )
    books.require(agree, "the grid without its stations is not pandapower's", lambda row: f"step {rows[row]}")


def _audit_violations(replay: Replay, flow: Replayed, station_kva: np.ndarray) -> tuple[pd.DataFrame, Replayed]:
    """The violations, and the twin. That is solved only where a limit breaks, unless heating needs every step."""
    books = replay.books
    steps = np.arange(books.steps)
    stations = StationLimits(books)
    idle = np.zeros_like(station_kva)
    gauges = _gauges(replay, flow) + stations.gauges(steps, station_kva)
    broken = np.hstack([gauge.past(gauge.limit) for gauge in gauges]).any(axis=1)
    unsolved = np.isnan(flow.voltage_pu).all(axis=1)
    needs_twin = unsolved | broken | heating_is_on(books)
    twin = replay.run(steps[needs_twin], idle)
    audit = ViolationAudit(books, Noise({}), _tolerance(replay.rounding()))
    audit.add_unsolved(steps[unsolved], ~np.isnan(twin.voltage_pu[unsolved]).all(axis=1))
    audit.add(steps, gauges, _gauges(replay, twin) + stations.gauges(steps, idle))
    found = audit.compare()
    audit.compare_twin(skipped_steps=len(steps[~needs_twin]))
    return found, twin


def _tolerance(rounding: Replayed) -> Noise:
    blurs = {"pu": 1e-5 + float(rounding.voltage_pu), "A": 1e-8 + float(rounding.current_a)}
    blurs |= dict.fromkeys(("kVA", "kW", "kvar"), 1e-8 + float(rounding.loss_kw))
    return Noise(blurs, 1e-5)


def _gauges(replay: Replay, flow: Replayed) -> list[Gauge]:
    buses = replay.label[replay.buses].to_numpy()
    branches = replay.branches.branch.to_numpy()
    substations = replay.label[replay.sources.bus.unique()].to_numpy()
    is_line = (replay.branches.element != "trafo").to_numpy()
    has_both = np.isfinite(replay.rating_a + replay.rating_kva)[0]
    in_amps, in_kva = (
        np.where(has_both, np.char.add(branches.astype(str), unit), branches) for unit in (" (A)", " (kVA)")
    )
    gauges = [
        Gauge("low_voltage", "pu", buses, flow.voltage_pu, replay.band("min")),
        Gauge("high_voltage", "pu", buses, flow.voltage_pu, replay.band("max")),
        Gauge("line", "A", branches, flow.current_a, np.where(is_line, replay.rating_a, np.nan)),
        Gauge("transformer", "A", in_amps, flow.current_a, np.where(is_line, np.nan, replay.rating_a)),
        Gauge("line", "kVA", in_kva, flow.apparent_kva, np.where(is_line, replay.rating_kva, np.nan)),
        Gauge("transformer", "kVA", branches, flow.apparent_kva, np.where(is_line, np.nan, replay.rating_kva)),
        Gauge("substation", "kVA", substations, flow.substation_kva, replay.substation_ratings()),
    ]
    supplied = {"kW": flow.substation_kw, "kvar": flow.substation_kvar}
    for column, size in replay.supply_limits().items():
        name, unit, sign = _SUPPLY[column]
        names = np.char.add(substations.astype(str), f" ({name})")
        gauges.append(Gauge("substation", unit, names, sign * supplied[unit], size))
    return gauges
