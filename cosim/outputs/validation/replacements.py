"""Hold the stored network against the ratings that give a line a new conductor, or replace a transformer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cosim.inputs.readers.pandapower_files import read_json
from cosim.inputs.tables.source import Source
from cosim.outputs.validation.opendss.engine import loaded, stored_commands
from cosim.outputs.validation.settings import SettingsAudit

_KILOMETRES = 3  # the engine's code for that unit
# From a branch's index and whether it is a transformer, to its kVA or ohms per km.
Reader = Callable[[Any, bool], float]


def hold_replacements(audit: SettingsAudit) -> None:
    books = audit.books
    ratings = [each for each in audit.value("grid.ratings") if "r_ohm_per_km" in each or each.get("new_transformer")]
    if not ratings:
        return
    if books.is_opendss:
        with loaded(stored_commands(books)) as engine:
            _hold(audit, ratings, partial(_in_model, engine.ActiveCircuit))
    else:
        _hold(audit, ratings, partial(_in_network, read_json(Source(books.folder / "inputs/network.json"))))


def _hold(audit: SettingsAudit, ratings: list[dict[str, Any]], read: Reader) -> None:
    books = audit.books
    branches = books.frame("inputs/branches")
    latest = {books.ends(each["from_bus"], each["to_bus"]): each for each in ratings}
    for branch, element, index, ends in zip(
        branches.branch, branches.element, branches["index"], books.branch_ends(), strict=True
    ):
        if ends not in latest or (element == "switch" and not books.is_opendss):
            continue
        is_transformer = element == "trafo"
        name = "kva" if is_transformer else "r_ohm_per_km"
        if name not in latest[ends] or (is_transformer and not latest[ends]["new_transformer"]):
            continue
        found = read(index, is_transformer)
        agrees = np.isclose(found, latest[ends][name], rtol=1e-5)
        audit.require("grid.ratings", agrees, f"the stored network's {name} of branch {branch} is {found:.6g}")


def _in_network(net: Any, index: Any, is_transformer: bool) -> float:
    if is_transformer:
        return float(1000 * net.trafo.sn_mva[index] * net.trafo.parallel[index])
    return float(net.line.r_ohm_per_km[index] / net.line.parallel[index])


def _in_model(circuit: Any, index: Any, is_transformer: bool) -> float:
    """A line's resistance is in positive sequence. One that was replaced is always stored in km."""
    if is_transformer:
        circuit.SetActiveElement(index)
        sizes = circuit.ActiveCktElement.Properties("kvas").Val
        return float(sizes.strip("[] ").replace(",", " ").split()[0])
    lines = circuit.Lines
    lines.Name = index.partition(".")[2]
    if lines.Units != _KILOMETRES:
        return np.nan
    ohms = np.array(lines.Rmatrix)
    count = round(np.sqrt(len(ohms)))
    own = np.trace(ohms.reshape(count, count))
    return float(own / count - (ohms.sum() - own) / max(count * (count - 1), 1))
