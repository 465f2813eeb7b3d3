"""What a study's verdict does not cover, gathered from its runs."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from cosim.outputs.results.ownership import SUMMARY, own_summary
from cosim.outputs.text.caveats import fallback_reasons, planned_forecasts


def gather_caveats(of_the_case: Sequence[str], study: Path, folders: Iterable[str]) -> dict[str, Any]:
    """The keys of a study's summary. `folders` are its runs', failed ones included.

    `of_the_case` is what the case leaves unchecked, which stands in where no run records its own.
    """
    summaries = filter(None, (own_summary(study / folder / SUMMARY) for folder in dict.fromkeys(folders)))
    unchecked: dict[str, None] = {}
    reasons: Counter[str] = Counter()
    forecasts: dict[str, None] = {}
    any_run = False
    for summary in summaries:
        any_run = True
        unchecked |= dict.fromkeys(summary.get("unchecked", of_the_case))
        forecasts |= dict.fromkeys(planned_forecasts(summary))
        reasons.update(fallback_reasons(summary))
    return {
        "unchecked": list(unchecked if any_run else of_the_case),
        "forecasts": list(forecasts),
        "fallback_solves": reasons.total(),
        "fallback_reasons": dict(reasons.most_common()),
    }
