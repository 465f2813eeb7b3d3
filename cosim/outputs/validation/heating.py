"""Work out the transformers' temperatures and ageing afresh, from the replay's power flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books, Unreadable, close
from cosim.outputs.validation.grid import stated_station_kva
from cosim.outputs.validation.settings import SettingsAudit

_SIDES = ("", "base_")
_AGEING_TOLERANCE = 1e-3  # relative
_MOST_AGED = 10  # entries in the summary
_FIGURES = (
    "max_hot_spot_c",
    "base_max_hot_spot_c",
    "loss_of_life_hours",
    "base_loss_of_life_hours",
    "added_loss_of_life_hours",
    "loss_of_life_percent",
)


@dataclass(frozen=True)
class Replayed:
    """What a replay found. The last axis of each array is the branches, then the sources."""

    kva: np.ndarray  # (side, step, place); NaN at a step with no solution
    nameplate_kva: np.ndarray
    limit_kva: np.ndarray  # before any derating
    tolerance_kva: float


def heating_is_on(books: Books) -> bool:
    return "transformers" in books.settings


def hold_ambient(audit: SettingsAudit) -> None:
    books = audit.books
    if not heating_is_on(books) or not books.summary["transformers_covered"]:
        return
    audit.held |= {f"transformers.{key}" for key in books.settings["transformers"]}
    found = books.numbers("transformers", "ambient_c").reshape(books.steps, -1)[:, 0]
    key = "transformers.ambient_c" if audit.value("transformers.ambient") is None else "transformers.ambient"
    expected = audit.value(key) if key.endswith("_c") else audit.file(key)
    if expected is None:
        audit.doubt(key, "these results do not keep the series")
    else:
        audit.compare(key, found, np.array(expected), lambda step: f"the ambient temperature at step {step}")


def audit_heating(books: Books, replayed: Replayed) -> None:
    covered = _covered(books, replayed)
    names = covered.transformer.tolist()
    table = books.frame("transformers")
    books.figure("transformers_covered", len(names))
    steps = np.repeat(np.arange(books.steps), len(names))
    if table.transformer.tolist() != names * books.steps or (table.step != steps).any():
        raise Unreadable("transformers does not have exactly one row for each step and covered transformer")
    if not names:
        books.figure("held_load_steps", 0)
        _audit_figures(books, pd.DataFrame(columns=_FIGURES, dtype=float), np.empty(0))
        return

    def stated(column: str) -> np.ndarray:
        return np.asarray(table[column].to_numpy(float).reshape(books.steps, len(names)))

    size_kva = covered.nameplate_kva.to_numpy(float)
    station_kva = np.abs(stated_station_kva(books))
    kva = np.concatenate([replayed.kva, [station_kva, 0 * station_kva]], axis=2)[..., covered.place.to_numpy()]
    loads = np.array([stated(f"{side}load_percent") / 100 for side in _SIDES])
    agree = np.isclose(loads * size_kva, kva, rtol=1e-4, atol=replayed.tolerance_kva, equal_nan=True)
    ambient_c = stated("ambient_c")[:, :1]
    books.require(stated("ambient_c") == ambient_c, "the ambient temperatures of a step differ", names.__getitem__)
    figures = {}
    for side, load, is_replayed in zip(_SIDES, loads, agree, strict=True):
        books.require(is_replayed, f"a transformer's {side}load_percent is not the replay's", names.__getitem__)
        for column, own in _heated(books, load, loads[1, 0], ambient_c).items():
            tolerance = _AGEING_TOLERANCE if column == "ageing_factor" else 1e-7
            follows = np.isclose(stated(side + column), own, rtol=tolerance, atol=1e-12)
            books.require(follows, f"a transformer's {side}{column} does not follow from its load", names.__getitem__)
        figures[f"{side}max_hot_spot_c"] = stated(f"{side}hot_spot_c").max(axis=0)
        figures[f"{side}loss_of_life_hours"] = stated(f"{side}ageing_factor").sum(axis=0) * books.hours
    books.figure("held_load_steps", np.isnan(loads).any(axis=(0, 2)).sum())
    _audit_figures(books, pd.DataFrame(figures, index=names), size_kva)


def _covered(books: Books, replayed: Replayed) -> pd.DataFrame:
    """The rows of inputs/transformers that have a size, once the list has been held against the network."""
    listed = books.frame("inputs/transformers")
    stations = books.frame("inputs/stations")
    station_kva = stations.transformer_kva.to_numpy(float)
    nameplate_kva = np.append(replayed.nameplate_kva, station_kva)[listed.place]
    limit_kva = np.append(replayed.limit_kva, station_kva)[listed.place]
    expected = np.select([listed.basis == "nameplate", listed.basis == "limit"], [nameplate_kva, limit_kva], np.nan)
    is_right = close(listed.nameplate_kva.to_numpy(float), expected, 1e-6)
    is_right = is_right & ((listed.basis != "unrated").to_numpy() | np.isnan(limit_kva))
    books.require(is_right, "a transformer's nameplate is not the network's", listed.transformer.tolist().__getitem__)
    branches = books.frame("inputs/branches")
    is_apart = stations.reindex(columns=["secondary_bus"]).secondary_bus.isna()
    first_station = len(replayed.limit_kva)
    wanted = [*np.flatnonzero(branches.element == "trafo"), *(first_station + np.flatnonzero(is_apart))]
    if [place for place in listed.place if not len(branches) <= place < first_station] != wanted:
        books.mismatches.append("inputs/transformers does not list each of the feeder's and the stations' once")
    return listed[listed.nameplate_kva.notna()]


def _heated(books: Books, load: np.ndarray, start: np.ndarray, ambient_c: np.ndarray) -> dict[str, np.ndarray]:
    """Equations (1) to (6) of docs/transformers.md, with an adaptive integral in place of the run's fixed one."""
    from scipy.integrate import quad_vec
    from scipy.signal import lfilter

    given = books.settings["transformers"]
    # Row 0 is the steady state before the run.
    squared = pd.DataFrame(np.vstack([start, load])).ffill().fillna(1.0).to_numpy() ** 2
    heat = (1 + given["loss_ratio"] * squared) / (1 + given["loss_ratio"])
    ultimate = {
        "oil": given["top_oil_rise_c"] * heat ** given["oil_exponent"],
        "winding": given["hot_spot_rise_c"] * squared ** given["winding_exponent"],
    }
    rate = {part: books.step_s / 60 / given[f"{part}_minutes"] for part in ultimate}
    rise = {}
    for part, target in ultimate.items():
        kept = np.exp(-rate[part])
        rise[part] = target[0] + lfilter([1 - kept], [1, -kept], target - target[0], axis=0)

    def factor(share: float) -> Any:
        kelvin = ambient_c + 273
        for part, before in rise.items():
            kelvin = kelvin + before[:-1] - (ultimate[part][1:] - before[:-1]) * np.expm1(-share * rate[part])
        return np.exp(15000 * (1 / 383 - 1 / kelvin))

    scale = np.maximum(factor(0), factor(1))  # so that a cool transformer is integrated as closely as a hot one
    mean = scale * quad_vec(lambda share: factor(share) / scale, 0, 1, epsrel=1e-7, norm="max")[0]
    top_oil_c = ambient_c + rise["oil"][1:]
    return {"top_oil_c": top_oil_c, "hot_spot_c": top_oil_c + rise["winding"][1:], "ageing_factor": mean}


def _audit_figures(books: Books, each: pd.DataFrame, size_kva: np.ndarray) -> None:
    each["added_loss_of_life_hours"] = each.loss_of_life_hours - each.base_loss_of_life_hours
    each["loss_of_life_percent"] = 100 * each.loss_of_life_hours / 180_000
    for name in _FIGURES:
        books.figure(name, each[name].max())
    each["nameplate_kva"] = size_kva
    stated = pd.DataFrame(books.summary["most_aged"], columns=["transformer", *each.columns]).set_index("transformer")
    largest = each.added_loss_of_life_hours.nlargest(_MOST_AGED).to_numpy()
    is_whole = len(stated) == len(largest) and stated.index.is_unique
    are_largest = is_whole and close(stated.added_loss_of_life_hours.to_numpy(float), largest, 1e-6).all()
    if not (are_largest and close(stated.to_numpy(float), each.reindex(stated.index).to_numpy(), 1e-6).all()):
        books.mismatches.append("the summary's most_aged does not follow from the table of transformers")
