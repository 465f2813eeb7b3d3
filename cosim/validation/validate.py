"""Run every audit on a results folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import pyarrow as pa

from cosim.faults import InputError
from cosim.results.results import Results
from cosim.results.text import describe_limits
from cosim.results.worst import WorstViolations
from cosim.validation.books import Books, Unreadable
from cosim.validation.energy import audit_batteries, audit_habits, audit_plugs, audit_stations
from cosim.validation.grid import audit_grid
from cosim.validation.travel import audit_travel


@dataclass(frozen=True, repr=False)
class Validation:
    violations: list[dict[str, Any]]  # as in summary.json, but found by pandapower
    mismatches: list[str]  # what does not add up
    max_voltage_difference_pu: float | None  # None if the power flow could not be replayed
    _limits: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.violations and not self.mismatches

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok} | {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __repr__(self) -> str:
        difference = self.max_voltage_difference_pu
        lines = {
            "Replay": [
                "could not be run" if difference is None else f"voltages are within {difference:.0e} pu of pandapower's"
            ],
            "Books": self.mismatches or ["energy, plugs, seats, travel times and the summary all add up"],
            "Limits": self._limits or ["not checked"],
            "Verdict": ["passed" if self.ok else "FAILED"],
        }
        return "\n".join(f"{name:10}" + f"\n{'':10}".join(text) for name, text in lines.items())


def validate(results: Results | str | PathLike[str]) -> Validation:
    """Replay a run through pandapower's AC power flow, and audit its bookkeeping."""
    results = results if isinstance(results, Results) else Results(results)
    mismatches: list[str] = []
    worst, difference, limits = WorstViolations(), None, []
    with _noting_damage(mismatches):
        books = Books(results.path, results.summary)
        books.mismatches = mismatches
        books.figure("steps", books.steps)
        books.figure("step_minutes", books.step_s / 60)
        for audit in (audit_batteries, audit_plugs, audit_habits, audit_stations, audit_travel, _audit_solves):
            with _noting_damage(mismatches):
                audit(books)
        found, difference = audit_grid(books)
        worst.add(found)
        limits = describe_limits(results.summary, worst.entries(), found.step.nunique())
    return Validation(worst.entries(), list(dict.fromkeys(mismatches)), difference, limits)


def _audit_solves(books: Books) -> None:
    solves = books.frame("solves")
    books.figure("mean_solve_seconds", solves.seconds.mean())
    books.figure("time_limited_solves", (solves[["status", "detail"]] == "time_limit").any(axis=1).sum())
    books.figure("fallback_solves", (solves.status == "fallback").sum())


@contextmanager
def _noting_damage(mismatches: list[str]) -> Iterator[None]:
    """A folder that was edited can break an audit in any way; that is itself a mismatch."""
    try:
        yield
    except (Unreadable, InputError) as error:
        mismatches.append(str(error))
    except FileNotFoundError as error:
        mismatches.append(f"a file is missing: {error.filename or error}")
    except (OSError, pa.ArrowException, LookupError, ValueError, TypeError, AttributeError) as error:
        mismatches.append(f"a file is damaged, or lacks a column or a key: {str(error).splitlines()[0]}")
