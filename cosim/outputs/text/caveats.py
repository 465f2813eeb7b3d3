"""What a verdict does not cover, in words."""

from collections import Counter
from typing import Any

from cosim.outputs.text.runs import GAP_CAVEAT, as_sentence, describe_unchecked

_SHOWN_REASONS = 5


def describe_caveats(summary: dict[str, Any]) -> list[str]:
    """Of a run or of any study: the windows that fell back, the forecasts, and what was not checked."""
    lines = []
    if reasons := Counter(fallback_reasons(summary)):
        shown = [f"{reason} ({count:,})" for reason, count in reasons.most_common(_SHOWN_REASONS)]
        if len(reasons) > _SHOWN_REASONS:
            shown.append(f"and {len(reasons) - _SHOWN_REASONS:,} more reasons")
        lines.append(f"{reasons.total():,} window(s) fell back to the safe plan: {'; '.join(shown)}.")
    if forecasts := planned_forecasts(summary):
        lines.append(f"Forecast: {'; '.join(forecasts)}.")
    if "study" in summary and "unchecked" not in summary:
        lines.append("This study does not record what was left unchecked, such as unrated branches.")
    elif gaps := describe_unchecked(summary):
        lines.append(f"Not checked: {'; '.join(gaps)}.")
    return lines


def describe_gap(summary: dict[str, Any]) -> list[str]:
    """One sentence, if a solver planned this run on an unbalanced feeder."""
    if "tap_operations" not in summary or summary["solver"] == "none":
        return []
    return [as_sentence(GAP_CAVEAT)]


def fallback_reasons(summary: dict[str, Any]) -> dict[str, int]:
    if "fallback_reasons" in summary:
        return dict(summary["fallback_reasons"])
    count = summary.get("fallback_solves", 0)
    return {"the reason is in the table of solves": count} if count else {}


def planned_forecasts(summary: dict[str, Any]) -> list[str]:
    """Those that a solver planned with."""
    if "study" in summary:
        return list(summary.get("forecasts", []))
    return [summary["forecast"]] if "forecast" in summary and summary["solver"] != "none" else []
