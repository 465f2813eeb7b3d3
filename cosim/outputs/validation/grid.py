"""The audits of the grid's tables that are the same whichever engine replays the run."""

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books, close

VOLTAGE_TOLERANCE_PU = 1e-6


def stated_station_kva(books: Books) -> np.ndarray:
    """(step, station)."""
    return books.by_step("stations", "station", "grid_kw") + 1j * books.by_step("stations", "station", "grid_kvar")


def audit_bus_loads(books: Books, base_kva: np.ndarray) -> None:
    """`base_kva` is (step, bus), as the replay has it."""
    stated_kva = books.by_step("buses", "bus", "load_kw") + 1j * books.by_step("buses", "bus", "load_kvar")
    books.require(close(stated_kva, base_kva, 1e-6), "a bus's load is not the network's", "bus")
    books.figure("base_peak_load_kw", base_kva.real.sum(axis=1).max())


def audit_branches(books: Books, engine: str, name: str, values: np.ndarray, blur: np.ndarray | float) -> None:
    """One column, against the replay's (step, branch) values."""
    stated = books.by_step("branches", "branch", name)
    agree = np.isclose(stated, values, rtol=1e-5, atol=1e-3 + blur, equal_nan=True)
    books.require(agree, f"a branch's {name} is not {engine}'s", "branch")


def audit_totals(books: Books, voltage: np.ndarray, found: pd.DataFrame) -> None:
    """`voltage` holds every stated voltage, a row for each step, and `found` the violations."""
    _audit_figures(books, voltage, found)
    _audit_steps(books, voltage, found)


def _audit_figures(books: Books, voltage: np.ndarray, found: pd.DataFrame) -> None:
    steps = books.frame("steps")
    books.figure("min_voltage_pu", pd.Series(voltage.ravel()).min())
    books.figure("max_loading_percent", pd.Series(books.numbers("branches", "loading_percent")).max())
    books.figure("violation_steps", found.step.nunique())
    books.figure("fleet_violation_steps", found.step[found.cause != "base"].nunique())
    books.figure("unsolved_steps", np.isnan(voltage).all(axis=1).sum())
    books.figure("loss_kwh", np.nansum(books.numbers("branches", "loss_kw")) * books.hours)
    books.figure("base_loss_kwh", steps.base_loss_kw.sum() * books.hours)
    books.figure("base_min_voltage_pu", steps.base_min_voltage_pu.min())
    books.figure("base_max_loading_percent", steps.base_max_loading_percent.max())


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
