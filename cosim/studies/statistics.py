"""Means over seeds, with their uncertainty."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

CONFIDENCE = 0.95


def means(runs: pd.DataFrame, keys: Sequence[str], baseline: int | None = None) -> pd.DataFrame:
    """One row per group of `keys` and figure: its mean, and the half-width of Student's confidence interval.

    With a `baseline`, the position of one group, each also has its change from that group's mean. Runs with the same
    seed met the same demand and weather, so the change's interval comes from their differences.
    """
    figures = [name for name in runs.columns if name not in (*keys, "seed", "folder", "error", "controller")]
    groups = [
        (names, group[group.error.isna()].set_index("seed")[figures].astype(float))
        for names, group in runs.groupby(list(keys), sort=False, dropna=False)
    ]
    parts = []
    for names, group in groups:
        part = {"figure": figures, "runs": group.count(), "mean": group.mean(), "plus_minus": _half_width(group)}
        if baseline is not None:
            base = groups[baseline][1]
            difference = group - base
            size = base.mean().abs().replace(0, np.nan) / 100
            part |= {"change_percent": difference.mean() / size, "change_plus_minus": _half_width(difference) / size}
        parts.append(pd.DataFrame(dict(zip(keys, names, strict=True)) | part, index=figures))
    return pd.concat(parts, ignore_index=True)


def _half_width(values: pd.DataFrame) -> pd.Series:
    """NaN for a single run."""
    from scipy.special import stdtrit

    count = values.count()
    return stdtrit((count - 1).where(count > 1), (1 + CONFIDENCE) / 2) * values.std() / np.sqrt(count)
