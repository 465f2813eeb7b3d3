"""What [[stations.upgrades]] adds to each station, and whether the run had it."""

from dataclasses import dataclass

import numpy as np

from cosim.outputs.validation.books import Books
from cosim.outputs.validation.settings import SettingsAudit, plain_label


@dataclass(frozen=True)
class Added:
    plugs: np.ndarray  # per charger
    storage_kwh: np.ndarray  # per station, like the rest
    storage_kw: np.ndarray
    transformer_kva: np.ndarray  # in place of its own; NaN for none


def added_by_upgrades(books: Books) -> Added:
    names = [plain_label(name) for name in books.labels("station").to_pylist()]
    owner = books.charger_station
    plug_kw = books.numbers("inputs/chargers", "plug_kw")
    count = len(names)
    added = Added(np.zeros(len(owner)), np.zeros(count), np.zeros(count), np.full(count, np.nan))
    for upgrade in books.settings["stations"].get("upgrades", []):
        at = names.index(plain_label(upgrade["station"]))
        fastest = np.where(owner == at, plug_kw, -np.inf).argmax()
        usual_kw = upgrade["storage_kwh"] / books.settings["solar"]["storage_hours"]
        added.plugs[fastest] += upgrade["plugs"]
        added.storage_kwh[at] += upgrade["storage_kwh"]
        added.storage_kw[at] += upgrade.get("storage_kw", usual_kw)
        added.transformer_kva[at] = upgrade.get("transformer_kva", added.transformer_kva[at])
    return added


def hold_upgrades(audit: SettingsAudit) -> None:
    """Where the stations' file gives a size, all that can be said is that the upgrade fits within the whole."""
    books = audit.books
    if audit.value("stations.storage") is None:
        return
    added = added_by_upgrades(books)
    stations = books.frame("inputs/stations")
    key = "stations.upgrades"

    def whose(row: int) -> str:
        return f"that of {books.name('station', row)}"

    has_plugs = books.numbers("inputs/chargers", "plugs") >= added.plugs
    audit.require(key, has_plugs.all(), "a station has fewer plugs than were added")
    for name, least in (("storage_kwh", added.storage_kwh), ("storage_kw", added.storage_kw)):
        audit.require(key, (stations[name] >= least - 1e-9).all(), f"a station has less {name} than was added")
    is_kept = np.isnan(added.transformer_kva)
    audit.compare(key, stations.transformer_kva.to_numpy(float), added.transformer_kva, whose, own=is_kept)
    is_controlled = (added.storage_kwh > 0) | (audit.value("stations.storage") == "controlled")
    audit.compare("stations.storage", stations.storage_controlled.to_numpy(float), is_controlled, whose)
