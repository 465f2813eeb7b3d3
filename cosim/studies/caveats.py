"""What a study's verdict does not cover, gathered from its runs."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from cosim.results.ownership import SUMMARY, own_summary
from cosim.results.text import describe_unchecked

_SHOWN_REASONS = 5


def gather_caveats(of_the_case: Sequence[str], study: Path, folders: Iterable[str]) -> dict[str, Any]:
    """The keys of a study's summary. `folders` are its runs', failed ones included.

    `of_the_case` is what the case leaves unchecked, which stands in where no run records its own.
    """
    summaries = filter(None, (own_summary(study / folder / SUMMARY) for folder in dict.fromkeys(folders)))
    unchecked: dict[str, None] = {}
    reasons: Counter[str] = Counter()
    any_run = False
    for summary in summaries:
        any_run = True
        unchecked |= dict.fromkeys(summary.get("unchecked", of_the_case))
        reasons.update(_fallback_reasons(summary))
    return {
        "unchecked": list(unchecked if any_run else of_the_case),
        "fallback_solves": reasons.total(),
        "fallback_reasons": dict(reasons.most_common()),
    }


def describe_caveats(summary: dict[str, Any]) -> list[str]:
    """Of a run or of any study: a sentence on the windows that fell back, and one on what was not checked."""
    lines = []
    if reasons := Counter(_fallback_reasons(summary)):
        shown = [f"{reason} ({count:,})" for reason, count in reasons.most_common(_SHOWN_REASONS)]
        if len(reasons) > _SHOWN_REASONS:
            shown.append(f"and {len(reasons) - _SHOWN_REASONS:,} more reasons")
        lines.append(f"{reasons.total():,} window(s) fell back to the safe plan: {'; '.join(shown)}.")
    if "study" in summary and "unchecked" not in summary:
        lines.append("This study does not record what was left unchecked, such as unrated branches.")
    elif gaps := describe_unchecked(summary):
        lines.append(f"Not checked: {'; '.join(gaps)}.")
    return lines


def _fallback_reasons(summary: dict[str, Any]) -> dict[str, int]:
    if "fallback_reasons" in summary:
        return dict(summary["fallback_reasons"])
    count = summary.get("fallback_solves", 0)
    return {"the reason is in the table of solves": count} if count else {}
