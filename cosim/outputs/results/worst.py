"""Rows of violations, gathered into one entry per limit and cause."""

from typing import Any

import numpy as np
import pandas as pd

_KEYS = ["kind", "element", "cause"]


class WorstViolations:
    saved_state = ("_worst",)

    def __init__(self) -> None:
        self._worst: pd.DataFrame | None = None

    def add(self, rows: pd.DataFrame) -> None:
        if rows.empty:
            return
        excess = (rows.value / rows.limit.replace(0.0, 1e-9) - 1).abs().fillna(np.inf)
        rows = pd.concat([self._worst, rows.assign(excess=excess, steps=1, first_step=rows.step, last_step=rows.step)])
        groups = rows.groupby(_KEYS, sort=False)
        rows = rows.assign(
            steps=groups.steps.transform("sum"),
            first_step=groups.first_step.transform("min"),
            last_step=groups.last_step.transform("max"),
        )
        self._worst = rows.sort_values("excess", ascending=False, kind="stable").drop_duplicates(_KEYS)

    def entries(self) -> list[dict[str, Any]]:
        """The fleet's before the base load's, and the worst first."""
        if self._worst is None:
            return []
        worst = self._worst.sort_values("cause", key=lambda cause: cause == "base", kind="stable")
        worst = worst.rename(columns={"step": "worst_step", "value": "worst_value"})
        columns = [*_KEYS, "steps", "first_step", "last_step", "worst_step", "worst_value", "limit", "unit"]
        return list(worst[columns].astype(object).where(worst[columns].notna(), None).to_dict("records"))
