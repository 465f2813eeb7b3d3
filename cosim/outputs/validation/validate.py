"""Run every audit on a results folder."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import pyarrow as pa

from cosim.core.faults import InputError
from cosim.outputs.results.results import Results
from cosim.outputs.results.worst import WorstViolations
from cosim.outputs.text.runs import describe_limits
from cosim.outputs.validation import conditions, equipment, trips
from cosim.outputs.validation.agreements import hold_agreements
from cosim.outputs.validation.balanced import audit_balanced
from cosim.outputs.validation.bills import audit_money
from cosim.outputs.validation.books import Books, Unreadable
from cosim.outputs.validation.connections import hold_connections
from cosim.outputs.validation.coverage import audit_coverage
from cosim.outputs.validation.discharge import audit_discharge, hold_discharge
from cosim.outputs.validation.energy import audit_batteries, audit_fleet_figures, audit_habits, audit_plugs
from cosim.outputs.validation.events import hold_events
from cosim.outputs.validation.heating import hold_ambient
from cosim.outputs.validation.metered import hold_meters
from cosim.outputs.validation.opendss.audit import audit_model
from cosim.outputs.validation.reactive import audit_reactive, hold_curve
from cosim.outputs.validation.replacements import hold_replacements
from cosim.outputs.validation.responses import audit_responses, unchecked_baseline
from cosim.outputs.validation.settings import SettingsAudit
from cosim.outputs.validation.solves import audit_solves, failure, fallback_reasons, hold_controller
from cosim.outputs.validation.stations import audit_held_back, audit_stations
from cosim.outputs.validation.stretches import Stretch, stretches
from cosim.outputs.validation.travel import TravelAudit
from cosim.outputs.validation.upgrades import hold_upgrades

_STRETCH_AUDITS = (audit_batteries, audit_plugs, audit_habits, audit_discharge)
_TABLE_AUDITS = (audit_stations, audit_held_back, audit_solves, audit_reactive)
_SETTING_AUDITS = (
    SettingsAudit.audit_edits,  # first, as it reads what the run recorded of its input files
    conditions.hold_labels,
    conditions.hold_clock,
    conditions.hold_tariff,
    conditions.hold_base_load,
    hold_meters,
    conditions.hold_sun,
    conditions.hold_limits,
    equipment.hold_fleet,
    equipment.hold_stations,
    hold_connections,
    equipment.hold_chargers,
    equipment.hold_plants,
    hold_upgrades,
    hold_discharge,
    hold_curve,
    hold_replacements,
    trips.hold_requests,
    trips.hold_fares,
    trips.hold_straight_roads,
    trips.hold_zones,
    hold_agreements,
    hold_events,
    hold_ambient,
    hold_controller,
)


@dataclass(frozen=True, repr=False)
class Validation:
    """The `violations` that the replay found, the `mismatches` in the books, and what is left `unchecked`."""

    violations: list[dict[str, Any]]  # as in summary.json, but found by the replay
    mismatches: list[str]  # what does not add up
    max_voltage_difference_pu: float | None  # None if the power flow could not be replayed
    _limits: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)  # what the verdict does not cover
    fallback_reasons: dict[str, int] = field(default_factory=dict)  # each with its count of windows
    failed: str | None = None  # a sentence if no window was solved, or a demand response was missed
    engine: str = "pandapower"  # that replayed the run, or "OpenDSS"

    @property
    def ok(self) -> bool:
        """Whether no limit broke, the books add up, and the run did not fail."""
        return not self.violations and not self.mismatches and self.failed is None

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok} | {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __repr__(self) -> str:
        difference = self.max_voltage_difference_pu
        replay = [f"could not be run in {self.engine}"]
        if difference is not None:
            replay = [f"voltages are within {difference:.0e} pu of {self.engine}'s"]
            if self.engine == "OpenDSS":
                replay.append("the run used the same engine, so this is no second opinion on OpenDSS")
        lines = {
            "Replay": replay,
            "Books": self.mismatches or ["energy, plugs, seats, travel times, settings and the summary all add up"],
            "Solver": [f"{count:,} fell back because: {reason}" for reason, count in self.fallback_reasons.items()],
            "Limits": self._limits or ["not checked"],
            "Unchecked": self.unchecked,
            "Verdict": ["passed" if self.ok else f"FAILED: {self.failed}" if self.failed else "FAILED"],
        }
        return "\n".join(f"{name:10}" + f"\n{'':10}".join(text) for name, text in lines.items() if text)


def validate(results: Results | str | PathLike[str], *, progress: bool = False) -> Validation:
    """Replay a run in pandapower or OpenDSS, audit its bookkeeping, and hold it against its settings."""
    results = results if isinstance(results, Results) else Results(results)
    mismatches: list[str] = []
    unchecked: list[str] = []
    reasons: dict[str, int] = {}
    failed = None
    worst = WorstViolations()
    difference = None
    limits = []
    engine = "pandapower"
    with _noting_damage(mismatches):
        books = Books(results.path, results.summary, progress)
        books.mismatches = mismatches
        if books.is_opendss:
            engine = "OpenDSS"
        with _noting_damage(mismatches):
            unchecked += audit_coverage(books)
        settings = SettingsAudit(books)
        for hold in _SETTING_AUDITS:
            with _noting_damage(mismatches):
                hold(settings)
        unchecked += settings.unchecked()
        books.figure("steps", books.steps)
        books.figure("step_minutes", books.step_s / 60)
        with _noting_damage(mismatches):
            _audit_fleet(books)
        for audit in _TABLE_AUDITS:
            with _noting_damage(mismatches):
                audit(books)
        with _noting_damage(mismatches):
            solves = books.frame("solves")
            reasons = fallback_reasons(solves)
            failed = failure(solves)
        with _noting_damage(mismatches):
            missed = audit_responses(books)
            failed = failed or missed
            unchecked += unchecked_baseline(books)
        found, difference = audit_model(books) if books.is_opendss else audit_balanced(books)
        worst.add(found)
        limits = describe_limits(results.summary, worst.entries(), found.step.nunique())
    distinct = list(dict.fromkeys(mismatches))
    return Validation(worst.entries(), distinct, difference, limits, unchecked, reasons, failed, engine)


def _audit_fleet(books: Books) -> None:
    """An audit that meets damage is left out from then on, and so are the figures that rest on its totals."""
    audits: list[Callable[[Stretch], None]] = list(_STRETCH_AUDITS)
    with _noting_damage(books.mismatches):
        audits.append(TravelAudit(books))
    for stretch in stretches(books):
        sound = []
        for audit in audits:
            with _noting_damage(books.mismatches):
                audit(stretch)
                sound.append(audit)
        audits = sound
    if audit_batteries in audits and audit_habits in audits:
        for figures in (audit_fleet_figures, audit_money):
            with _noting_damage(books.mismatches):
                figures(books)


@contextmanager
def _noting_damage(mismatches: list[str]) -> Iterator[None]:
    """A folder that was edited can break an audit in any way; that is itself a mismatch."""
    try:
        yield
    except (Unreadable, InputError) as error:
        mismatches.append(str(error))
    except FileNotFoundError as error:
        mismatches.append(f"a file is missing: {error.filename or error}")
    except (OSError, pa.ArrowException, LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        reason = str(error).partition("\n")[0]
        mismatches.append(f"a file is damaged, or lacks a column or a key: {reason}")
