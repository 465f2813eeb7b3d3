"""What a hosted fleet does to the transformers."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cosim.inputs.case.case import Case

_FIGURES = ("max_hot_spot_c", "added_loss_of_life_hours")


def heating_of(run: Mapping[str, Any]) -> dict[str, float]:
    """From a row of a study's runs."""
    return {name: run[name] for name in _FIGURES if pd.notna(run.get(name))}


def worst_heating(case: Case, runs: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """Over the seeds and days of one fleet size. Empty if the case does not follow heating."""
    if case.thermal is None:
        return {}
    known = [figures for figures in map(heating_of, runs) if figures]
    return {name: max((figures[name] for figures in known), default=None) for name in _FIGURES}
