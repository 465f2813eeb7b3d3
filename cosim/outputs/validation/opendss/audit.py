"""Hold a run's grid tables against the replay in OpenDSS."""

from collections import defaultdict

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import MODEL, Books, Unreadable, close
from cosim.outputs.validation.grid import (
    VOLTAGE_TOLERANCE_PU,
    audit_branches,
    audit_bus_loads,
    audit_totals,
    stated_station_kva,
)
from cosim.outputs.validation.opendss.limits import Limits
from cosim.outputs.validation.opendss.replay import Flows, Replay, replaying
from cosim.outputs.validation.opendss.transformer_loads import TransformerLoads
from cosim.outputs.validation.regions import audit_regions
from cosim.outputs.validation.violations import Noise, StationLimits, ViolationAudit

_NOISE = Noise({"pu": VOLTAGE_TOLERANCE_PU, "%": 1e-4, "A": 1e-3, "kVA": 1e-3, "kW": 1e-3}, 1e-5)
_INVERTER_CONTROLS = 100.0  # times the noise: they stop short of their curves, wherever rounding leaves them
_SIDES = ("", "base_")  # the prefixes of columns with the stations, and without
_STEP_UNITS = {  # a loading is as uncertain as a current
    "loss_kw": "kW",
    "min_voltage_pu": "pu",
    "max_voltage_pu": "pu",
    "max_loading_percent": "A",
    "max_unbalance_percent": "%",
    "settled": "",
}


def audit_model(books: Books) -> tuple[pd.DataFrame, float]:
    """The violations found, and the largest difference in voltage."""
    station_kva = stated_station_kva(books)
    noise = _noise(books)
    violations = ViolationAudit(books, noise, noise)
    stations = StationLimits(books)
    batches = defaultdict(list)
    with replaying(books) as replay:
        _hold_control_mode(books, replay)
        limits = Limits(books, replay.outline)
        transformers = TransformerLoads(books, replay.outline)
        for steps, flows, twin in replay.batches(np.nan_to_num(station_kva)):
            violations.add_unsolved(steps[~flows.solved], twin.solved[~flows.solved])
            violations.add(
                steps,
                limits.gauges(steps, flows) + stations.gauges(steps, station_kva[steps]),
                limits.gauges(steps, twin) + stations.gauges(steps, np.zeros_like(station_kva[steps])),
            )
            transformers.add(flows, twin)
            for name, values in _columns(limits, steps, flows, twin).items():
                batches[name].append(values)

    def replayed(name: str) -> np.ndarray:
        """Each is asked for once, so its memory is given back."""
        return np.concatenate(batches.pop(name))

    voltage = _stated_voltages(books, replay)
    difference = _audit_voltages(books, replay, limits, voltage, replayed("voltage_pu"))
    for name in ("current_a", "loading_percent", "branch_loss_kw"):
        blur = noise.by_unit["A"] - _NOISE.by_unit["A"]
        audit_branches(books, "OpenDSS", name.removeprefix("branch_"), replayed(name), blur)
    for side in _SIDES:
        _audit_controls(books, replay, side, replayed(f"{side}taps"), replayed(f"{side}steps_in"))
        for name, unit in _STEP_UNITS.items():
            _audit_step_column(books, side + name, replayed(side + name), unit)
    found = violations.compare()
    violations.compare_twin()
    audit_totals(books, voltage, found)
    _audit_summary(books)
    transformers.audit(limits, noise.by_unit["kVA"])
    _audit_loads(books, replay, station_kva, 100 * replayed("substation_kva") / limits.substation_kva)
    return found, difference


def _hold_control_mode(books: Books, replay: Replay) -> None:
    wanted = books.settings["grid"].get("controls", replay.controls_are_on)
    if wanted != replay.controls_are_on:
        found = f"{MODEL} has its controls {'on' if replay.controls_are_on else 'off'}"
        books.mismatches.append(f"case.toml's grid.controls is {wanted}, but {found}")


def _columns(limits: Limits, steps: np.ndarray, flows: Flows, twin: Flows) -> dict[str, np.ndarray]:
    """What is kept of a batch."""
    columns = {
        "voltage_pu": flows.voltage_pu,
        "current_a": flows.current_a,
        "loading_percent": limits.loading_percent(steps, flows),
        "branch_loss_kw": flows.loss_kw,
        "substation_kva": flows.substation_kva,
    }
    for side, own in zip(_SIDES, (flows, twin), strict=True):
        figures = {
            "taps": own.taps,
            "steps_in": own.steps_in,
            "loss_kw": np.where(own.solved, own.loss_kw.sum(axis=1), np.nan),
            "min_voltage_pu": own.voltage_pu.min(axis=1),
            "max_voltage_pu": own.voltage_pu.max(axis=1),
            "max_loading_percent": np.fmax.reduce(limits.loading_percent(steps, own), axis=1, initial=np.nan),
            "max_unbalance_percent": np.fmax.reduce(own.unbalance_percent, axis=1, initial=np.nan),
            "settled": own.settled,
        }
        columns |= {side + name: values for name, values in figures.items()}
    return columns


def _stated_voltages(books: Books, replay: Replay) -> np.ndarray:
    """(step, row of inputs/phases)."""
    outline = replay.outline
    kinds = books.labels("phase")
    row_of = np.full((len(outline.buses), len(kinds)), -1, np.int32)
    rows = len(outline.voltages)
    row_of[outline.voltage_bus, books.positions("inputs/phases", "phase", "phase")] = np.arange(rows)
    row = row_of[books.positions("phases", "bus", "bus"), books.positions("phases", "phase", "phase")]
    return _by_step(books, "phases", "voltage_pu", row, rows)


def _by_step(books: Books, table: str, column: str, element: np.ndarray, count: int) -> np.ndarray:
    """(step, element). `element` is the position of each row's own, or -1 for one that the model lacks."""
    step = books.cells(table, "step").to_numpy()
    cell = step * count + element
    is_known = (element >= 0).all() and ((step >= 0) & (step < books.steps)).all()
    if not is_known or (np.bincount(cell, minlength=books.steps * count) != 1).any():
        raise Unreadable(f"{table} does not have exactly one row for each step and each of the model's {table}")
    values = np.empty(books.steps * count)
    values[cell] = books.numbers(table, column)
    return values.reshape(books.steps, count)


def _noise(books: Books) -> Noise:
    script = (books.folder / MODEL).read_bytes()
    if b"invcontrol." not in script and b"expcontrol." not in script:
        return _NOISE
    return Noise({unit: _INVERTER_CONTROLS * size for unit, size in _NOISE.by_unit.items()}, _INVERTER_CONTROLS * 1e-5)


def _audit_voltages(books: Books, replay: Replay, limits: Limits, stated: np.ndarray, own: np.ndarray) -> float:
    names = replay.outline.voltage_names
    tolerance = _noise(books).by_unit["pu"]
    books.require(close(stated, own, tolerance), "a voltage is not OpenDSS's", lambda at: f"phase {names[at]}")
    # From the stated phases, as noise could tip the choice between the two.
    lowest, highest, further = limits.bus_voltage_pu(stated)
    agree = close(books.by_step("buses", "bus", "voltage_pu"), np.where(further > 0, highest, lowest), 1e-9)
    books.require(agree, "a bus's voltage is not that of its worst phase", "bus")
    return float(np.nan_to_num(np.abs(stated - own)).max())


def _audit_controls(books: Books, replay: Replay, side: str, taps: np.ndarray, steps_in: np.ndarray) -> None:
    for table, kind, column, counter, start, own in (
        ("taps", "regulator", "tap", "tap_operations", replay.start.taps, taps),
        ("capacitors", "capacitor", "steps_in", "capacitor_operations", replay.start.steps_in, steps_in),
    ):
        names = pd.Index(list(start))
        element = names.get_indexer(books.named(table, kind)[kind])
        stated = _by_step(books, table, side + column, element, len(names))
        places = [f"{kind} {name}" for name in names]
        books.require(stated == own, f"a {kind}'s {side}{column} is not OpenDSS's", places.__getitem__)
        operations = np.abs(np.diff(own, axis=0, prepend=[list(start.values())])).sum(axis=1)
        _audit_step_column(books, side + counter, operations, "")
        books.figure(side + counter, operations.sum())


def _audit_step_column(books: Books, name: str, own: np.ndarray, unit: str) -> None:
    own = own.astype(float)
    agree = np.isclose(books.numbers("steps", name), own, 0, np.nan_to_num(_noise(books).of(unit, own)), equal_nan=True)
    books.require(agree, f"a step's {name} is not OpenDSS's", lambda row: f"step {row}")


def _audit_summary(books: Books) -> None:
    steps = books.frame("steps")
    for side in _SIDES:
        for name in ("max_voltage_pu", "max_unbalance_percent"):
            books.figure(side + name, steps[side + name].max())
    books.figure("unsettled_steps", (steps.settled == 0).sum())


def _audit_loads(books: Books, replay: Replay, station_kva: np.ndarray, substation_percent: np.ndarray) -> None:
    outline = replay.outline
    base_kva = replay.bus_kva()
    audit_bus_loads(books, base_kva)
    in_region = np.equal.outer(outline.buses.map(outline.region_of).to_numpy(), outline.regions).astype(float)
    load_kw = base_kva.real @ in_region
    stations_kw = station_kva.real @ in_region[books.positions("inputs/stations", "bus", "bus")]
    audit_regions(books, outline.regions, load_kw, stations_kw, substation_percent)
