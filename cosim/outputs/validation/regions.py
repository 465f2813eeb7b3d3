"""Audit each region's load, their sum in each step, and the ramps and peaks that the summary makes of it."""

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books


def audit_regions(
    books: Books, labels: list[str], load_kw: np.ndarray, stations_kw: np.ndarray, loading_percent: np.ndarray
) -> None:
    """Each array is (step, region), as the replay has it."""
    table = books.frame("regions").astype({"region": str})
    for name, values in (("load_kw", load_kw), ("stations_kw", stations_kw), ("loading_percent", loading_percent)):
        stated = table.pivot(index="step", columns="region", values=name)[labels].to_numpy(float)
        agree = np.isclose(stated, values, rtol=1e-5, atol=1e-3, equal_nan=True)
        books.require(agree, f"a region's {name} is not the replay's", lambda at: f"region {labels[at]}")
    for name, values in (("load_kw", load_kw), ("stations_kw", stations_kw)):
        agree = np.isclose(books.numbers("steps", name), values.sum(axis=1), rtol=1e-5, atol=1e-3)
        books.require(agree, f"a step's {name} is not the replay's", lambda row: f"step {row}")
    total = pd.DataFrame(load_kw + stations_kw, columns=labels)
    settings = books.settings["metrics"]
    books.figure("peak_load_kw", total.sum(axis=1).max())
    books.figure("max_substation_percent", table.loading_percent.max())
    increase = 100 * (total.max() / pd.Series(load_kw.max(axis=0), labels).where(lambda peak: peak > 0) - 1)
    books.figure("max_peak_increase_percent", increase.max())
    stated = pd.Series(books.summary["peak_increase_percent"], dtype=float).reindex(labels)
    agree = np.isclose(stated, increase, atol=1e-6, equal_nan=True)
    books.require(agree, "the summary's peak increase is not the tables'", lambda at: f"region {labels[at]}")

    span = round(60 * settings.get("ramping_minutes", books.step_s / 60) / books.step_s)
    whole = total.head(len(total) // span * span)
    time = books.frame("steps").time[: len(whole) : span].dt
    hour = (time.hour + time.minute / 60 + time.second / 3600).to_numpy()
    first = settings["ramping_from_hour"]
    last = settings["ramping_to_hour"]
    counted = (hour - first) % 24 <= (last - first if first <= last else last + 24 - first)
    change = whole.groupby(whole.index // span).mean().mul(np.where(counted, 1, np.nan), axis=0).diff()
    books.figure("city_ramping_kw", change.sum(axis=1).abs().sum())
    books.figure("region_ramping_kw", change.abs().sum().mean())
