"""Audit the table of solves: in itself, against the summary, and against the controller's settings."""

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books, close
from cosim.outputs.validation.settings import SettingsAudit

_STATUSES = ("optimal", "feasible", "time_limit", "fallback", "rule")
# The zone models round a linear program, so their gap is that of the rounding and controller.gap does not bind it.
# Nor is it given in money.
_BOUND_BY_GAP = ("coordinated", "uncoordinated")
_GAP_TOLERANCE = 1e-5  # solvers also stop at a small absolute gap


def audit_solves(books: Books) -> None:
    solves = books.frame("solves")
    step = solves.step.to_numpy()
    if not len(step) or step[0] != 0:
        books.mismatches.append("the table of solves has no row for step 0")
    planned = solves.status.isin(("optimal", "feasible"))
    times = solves[["seconds", "solver_seconds"]].to_numpy(float)
    for holds, rule in (
        ((np.diff(step, prepend=-1) > 0) & (step < books.steps), "a solve is out of order or outside the run"),
        (solves.status.isin(_STATUSES), "a solve has an unknown status"),
        ((solves.status == "rule") == (solves.solver == "none"), "a solve's status and solver disagree"),
        (~(solves.gap < 0), "a solve has a negative gap"),
        ((np.isfinite(times) & (times >= 0)).all(axis=1), "a solve's seconds are negative or missing"),
        (~planned | np.isfinite(solves.objective), "a solved window has no objective"),
    ):
        books.require(np.asarray(holds), rule, lambda row: f"step {step[row]}")

    books.figure("mean_solve_seconds", solves.seconds.mean())
    books.figure("time_limited_solves", (solves[["status", "detail"]] == "time_limit").any(axis=1).sum())
    books.figure("fallback_solves", (solves.status == "fallback").sum())
    if "gap_money" in solves or "largest_gap_money" in books.summary:  # earlier releases lack both
        in_money = solves["gap_money"].to_numpy(float)
        is_exempt = np.isnan(in_money) & (books.summary["controller"] not in _BOUND_BY_GAP)
        agrees = is_exempt | close(in_money, solves.gap * solves.objective.abs().clip(lower=1), 1e-6)
        books.require(agrees, "a solve's gap in money is not its relative gap", lambda row: f"step {step[row]}")
        books.figure("largest_gap", solves.gap.max())
        books.figure("largest_gap_money", solves.gap_money.max())
    summary = books.summary
    if summary["solver"] not in set(solves.solver):
        books.mismatches.append(f"the summary's solver is {summary['solver']}, but no solve used it")
    if "fallback_reasons" in summary and summary["fallback_reasons"] != fallback_reasons(solves):
        books.mismatches.append("the summary's fallback_reasons are not those in the table of solves")
    if "failed" in summary and bool(summary["failed"]) != bool(failure(solves)):
        books.mismatches.append("the summary and the table of solves disagree on whether any window was solved")


def fallback_reasons(solves: pd.DataFrame) -> dict[str, int]:
    counts = solves.detail[solves.status == "fallback"].value_counts()
    return {str(reason): int(count) for reason, count in counts.items()}


def failure(solves: pd.DataFrame) -> str | None:
    if len(solves) and (solves.status == "fallback").all():
        return f"no window was solved: all {len(solves):,} fell back to the safe plan"
    return None


def hold_controller(audit: SettingsAudit) -> None:
    """A program may drive a run with its own controller, under any name and at any pace."""
    books = audit.books
    name = books.summary["controller"]
    if name != audit.use("controller.name"):
        audit.doubt("controller.name", f"the run names {name}, which may be a program's own controller")
        return
    solves = books.frame("solves")
    period_steps = round(60 * (audit.value("controller.period_minutes") or 0) / books.step_s) or 1
    periodic = np.array_equal(solves.step, np.arange(0, len(books.cells("steps", "step")), period_steps))
    if (solves.status == "rule").all():
        if periodic:
            audit.held.add("controller.period_minutes")
        elif period_steps > 1:
            audit.doubt("controller.period_minutes", f"{name} decided {len(solves):,} times, as a rule may")
        return
    audit.require("controller.period_minutes", periodic, f"there are {len(solves):,} solves in {books.steps:,} steps")

    if name in _BOUND_BY_GAP:
        loose = solves[(solves.status == "optimal") & (solves.gap > audit.use("controller.gap") + _GAP_TOLERANCE)]
        for solve in loose.head(1).itertuples():
            audit.require("controller.gap", False, f"step {solve.step} is called optimal at a gap of {solve.gap:.3g}")
    chosen = audit.use("controller.solver").lower()
    others = set(solves.solver) - {chosen}
    if chosen == "auto" or not others:
        return
    if name in _BOUND_BY_GAP and others == {"highs"}:
        audit.doubt("controller.solver", "highs solved some windows, as it does any that is solved by groups")
    else:
        audit.require("controller.solver", False, f"windows were solved by {', '.join(sorted(others))}")
