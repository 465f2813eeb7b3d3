"""Hold a run's grid tables against pandapower's replay, and find the violations afresh."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.outputs.validation.agreements import connection_kw
from cosim.outputs.validation.books import Books, close
from cosim.outputs.validation.regions import audit_regions
from cosim.outputs.validation.replay import Replay, Replayed

VOLTAGE_TOLERANCE_PU = 1e-6
_SUPPLY = {
    "max_p_mw": ("import", "kW", 1),
    "min_p_mw": ("export", "kW", -1),
    "max_q_mvar": ("reactive import", "kvar", 1),
    "min_q_mvar": ("reactive export", "kvar", -1),
}


def audit_grid(books: Books) -> tuple[pd.DataFrame, float]:
    """The violations found, and the largest difference in voltage."""
    replay = Replay(books)
    stated_kva = books.by_step("buses", "bus", "load_kw") + 1j * books.by_step("buses", "bus", "load_kvar")
    books.require(close(stated_kva, replay.base_kva, 1e-6), "a bus's load is not the network's", "bus")
    station_kva = books.by_step("stations", "station", "grid_kw") + 1j * books.by_step(
        "stations", "station", "grid_kvar"
    )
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
        stated = books.by_step("branches", "branch", name)
        agree = np.isclose(stated, values, rtol=1e-5, atol=1e-3 + blur, equal_nan=True)
        books.require(agree, f"a branch's {name} is not pandapower's", "branch")

    found = _violations(replay, flow, station_kva)
    keys = ["step", "kind", "element", "cause"]
    both = found.merge(books.frame("violations"), on=keys, how="outer", suffixes=("", "_stated"), indicator=True)
    blur = np.select([both.unit == "pu", both.unit == "A"], [rounding.voltage_pu, rounding.current_a], rounding.loss_kw)
    agree = np.isclose(both.value, both.value_stated, rtol=1e-5, atol=1e-8 + blur, equal_nan=True)
    books.require(
        agree & (both._merge == "both").to_numpy(),
        "the table of violations is not what the replay finds",
        lambda row: "{kind} {element} at step {step}".format(**both.iloc[row]),
    )
    listed = {
        (entry["kind"], entry["element"], entry["cause"]): entry["steps"] for entry in books.summary["violations"]
    }
    if listed != found.groupby(keys[1:]).size().to_dict():
        books.mismatches.append("the summary's list of violations is not what the replay finds")
    _audit_figures(books, voltage, found)
    _audit_steps(books, voltage, found)
    _audit_impact(replay, found)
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


def _audit_figures(books: Books, voltage: np.ndarray, found: pd.DataFrame) -> None:
    books.figure("min_voltage_pu", pd.Series(voltage.ravel()).min())
    books.figure("max_loading_percent", pd.Series(books.numbers("branches", "loading_percent")).max())
    books.figure("violation_steps", found.step.nunique())
    books.figure("fleet_violation_steps", found.step[found.cause != "base"].nunique())
    books.figure("unsolved_steps", np.isnan(voltage).all(axis=1).sum())


def _audit_steps(books: Books, voltage: np.ndarray, found: pd.DataFrame) -> None:
    """The report plots these columns, so they must follow from the tables that were replayed."""
    steps = np.arange(books.steps)
    solved = ~np.isnan(voltage).all(axis=1)
    loading = books.by_step("branches", "branch", "loading_percent")
    expected = {
        "solved": solved,
        "min_voltage_pu": voltage.min(axis=1),
        "max_loading_percent": np.fmax.reduce(loading, axis=1, initial=np.nan),
        "loss_kw": np.where(solved, books.by_step("branches", "branch", "loss_kw").sum(axis=1), np.nan),
        "violated": np.isin(steps, found.step),
        "violated_by_fleet": np.isin(steps, found.step[found.cause != "base"]),
    }
    stated = books.frame("steps")
    for name, values in expected.items():
        agree = np.isclose(stated[name].to_numpy(float), values.astype(float), atol=1e-6, equal_nan=True)
        books.require(agree, f"a step's {name} does not follow from the other tables", lambda row: f"step {row}")


def _audit_impact(replay: Replay, found: pd.DataFrame) -> None:
    """The grid without its stations is replayed at its extremes and at a dozen steps between."""
    books = replay.books
    steps = replay.books.frame("steps")
    for key, value in {
        "loss_kwh": np.nansum(books.numbers("branches", "loss_kw")) * books.hours,
        "base_loss_kwh": steps.base_loss_kw.sum() * books.hours,
        "base_peak_load_kw": replay.base_kva.real.sum(axis=1).max(),
        "base_min_voltage_pu": steps.base_min_voltage_pu.min(),
        "base_max_loading_percent": steps.base_max_loading_percent.max(),
    }.items():
        books.figure(key, value)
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
    listed = {
        (each["kind"], each["element"]): each["minutes"] for each in books.summary["minutes_over"] if each["minutes"]
    }
    counted = found[found.kind != "no_solution"].groupby(["kind", "element"]).size() * (books.step_s / 60)
    if listed != counted.to_dict():
        books.mismatches.append("the summary's minutes over each limit are not what the replay finds")


def _violations(replay: Replay, flow: Replayed, station_kva: np.ndarray) -> pd.DataFrame:
    stations = replay.books.frame("inputs/stations")
    buses = replay.label[replay.buses].to_numpy()
    branches = replay.branches.branch.to_numpy()
    substations = replay.label[replay.sources.bus.unique()].to_numpy()
    is_line = (replay.branches.element != "trafo").to_numpy()
    has_both = np.isfinite(replay.rating_a + replay.rating_kva)[0]
    in_amps, in_kva = (
        np.where(has_both, np.char.add(branches.astype(str), unit), branches) for unit in (" (A)", " (kVA)")
    )
    supply = replay.supply_limits()
    limits: list[tuple[str, str, Any, Any]] = [
        ("low_voltage", "pu", buses, replay.band("min")),
        ("high_voltage", "pu", buses, replay.band("max")),
        ("line", "A", branches, np.where(is_line, replay.rating_a, np.nan)),
        ("transformer", "A", in_amps, np.where(is_line, np.nan, replay.rating_a)),
        ("line", "kVA", in_kva, np.where(is_line, replay.rating_kva, np.nan)),
        ("transformer", "kVA", branches, np.where(is_line, np.nan, replay.rating_kva)),
        ("substation", "kVA", substations, replay.substation_ratings()),
        ("station_transformer", "kVA", stations.station.to_numpy(), stations.transformer_kva.to_numpy(float)),
        ("inverter", "kW", stations.station.to_numpy(), stations.inverter_kw.to_numpy(float)),
        ("connection", "kW", stations.station.to_numpy(), connection_kw(replay.books)),
    ]
    for column, size in supply.items():
        name, unit, _ = _SUPPLY[column]
        limits.append(("substation", unit, np.char.add(substations.astype(str), f" ({name})"), size))

    def readings(flow: Replayed, kva: np.ndarray) -> list[np.ndarray]:
        grid = [*[flow.voltage_pu] * 2, *[flow.current_a] * 2, *[flow.apparent_kva] * 2, flow.substation_kva]
        supplied = {"kW": flow.substation_kw, "kvar": flow.substation_kvar}
        directed = [sign * supplied[unit] for _, unit, sign in map(_SUPPLY.__getitem__, supply)]
        return [*grid, np.abs(kva), *[kva.real.clip(0)] * 2, *directed]

    def past(kind: str, value: np.ndarray, reference: np.ndarray, limit: np.ndarray) -> np.ndarray:
        margin = 1e-4 if kind.endswith("voltage") else limit / 1000
        if kind == "connection":
            margin = np.maximum(margin, 0.001)
        return np.asarray(value < reference - margin if kind == "low_voltage" else value > reference + margin)

    values = readings(flow, station_kva)
    broken = [past(kind, value, limit, limit) for (kind, _, _, limit), value in zip(limits, values, strict=True)]
    unsolved = np.isnan(flow.voltage_pu).all(axis=1)
    alone = replay.run(np.flatnonzero(unsolved | np.hstack(broken).any(axis=1)), np.zeros_like(station_kva))
    steps = np.flatnonzero(unsolved)
    cause = np.where(np.isnan(alone.voltage_pu[steps]).all(axis=1), "base", "fleet")
    found = [
        {
            "step": steps,
            "kind": "no_solution",
            "element": "",
            "value": np.nan,
            "limit": np.nan,
            "unit": "",
            "cause": cause,
        }
    ]
    for (kind, unit, names, limit), value, base, marks in zip(
        limits, values, readings(alone, np.zeros_like(station_kva)), broken, strict=True
    ):
        step, at = np.nonzero(marks)
        worse = past(kind, value, base, limit)[marks]
        cause = np.where(past(kind, base, limit, limit)[marks], np.where(worse, "worsened", "base"), "fleet")
        found.append(
            {
                "step": step,
                "kind": kind,
                "element": names[at].astype(str),
                "value": value[marks],
                "limit": np.broadcast_to(limit, value.shape)[marks],
                "unit": unit,
                "cause": cause,
            }
        )
    return pd.concat([pd.DataFrame(part) for part in found], ignore_index=True)
