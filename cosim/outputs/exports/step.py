"""`Results.to_pandapower` and `Results.to_opendss`. Both are made from the results folder alone."""

import numbers
from pathlib import Path
from typing import Any

import numpy as np

from cosim.core.faults import refusal
from cosim.outputs.exports.opendss_script import from_model, from_pandapower
from cosim.outputs.results.writing import write_atomically
from cosim.outputs.validation.books import Books
from cosim.outputs.validation.grid import stated_station_kva
from cosim.outputs.validation.replay import Replay


def as_pandapower(folder: Path, summary: dict[str, Any], step: int) -> Any:
    books = _books(folder, summary, step)
    if books.is_opendss:
        raise refusal(folder, "this run's feeder is an unbalanced OpenDSS model; use to_opendss")
    replay = Replay(books)
    flow = replay.run(np.array([step]), np.nan_to_num(stated_station_kva(books)))
    net = replay.net
    names = [f"station {label}" for label in books.labels("station").to_pylist()]
    net.load.loc[replay.station_loads, "name"] = names
    _name_the_nameless(net.bus, replay.label.to_dict())
    for side in ("min", "max"):
        net.bus.loc[replay.buses, f"{side}_vm_pu"] = replay.band(side)
    is_line = (replay.branches.element == "line").to_numpy()
    lines = replay.branches["index"][is_line]
    _name_the_nameless(net.line, dict(zip(lines, replay.branches.branch[is_line], strict=True)))
    _rate_branches(replay, step, replay.loading_percent(flow)[step])
    return net


def write_opendss(folder: Path, summary: dict[str, Any], step: int, file: Path, overwrite: bool) -> Path:
    books = _books(folder, summary, step)
    if file.is_dir() or (file.exists() and not overwrite):
        raise refusal(file, "this is there already; name another file, or pass overwrite=True")
    commands = from_model(books, step) if books.is_opendss else from_pandapower(as_pandapower(folder, summary, step))
    heading = f"! Step {step} of a cosim run, from {books.frame('steps').time[step]}"
    file.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(file, "\n".join([heading, "clear", *commands, "solve", ""]).encode())
    return file


def _rate_branches(replay: Replay, step: int, loading_percent: np.ndarray) -> None:
    """Give each branch the rating that the run held it to in this step, and its loading against that."""
    net = replay.net
    for element, at in replay.branches.groupby("element").indices.items():
        table = net[element]
        rows = replay.branches["index"].to_numpy()[at]
        amps = replay.rating_a[step, at]
        kva = replay.rating_kva[step, at]
        if element == "trafo":
            # Not sn_mva, which is also the base of its impedance.
            table.loc[rows, "df"] = kva / 1000 / (table.sn_mva * table.parallel)[rows].to_numpy()
            if not replay.rated_by_current[at].any():
                net.user_pf_options["trafo_loading"] = "power"
        elif element == "line":
            table.loc[rows, "max_i_ka"] = amps / 1000 / (table.parallel * table.df)[rows].to_numpy()
        else:
            table.loc[rows, "in_ka"] = amps / 1000
        for column, values in (("rating_a", amps), ("rating_kva", kva), ("max_loading_percent", 100.0)):
            if column in table:
                table[column] = table[column].astype(float)
                table.loc[rows, column] = values
        net[f"res_{element}"].loc[rows, "loading_percent"] = loading_percent[at]


def _name_the_nameless(table: Any, labels: dict[int, str]) -> None:
    table["name"] = [name if isinstance(name, str) else labels.get(row) for row, name in table.name.items()]


def _books(folder: Path, summary: dict[str, Any], step: int) -> Books:
    if not isinstance(step, numbers.Integral) or not 0 <= step < summary["steps"]:
        raise refusal("step", f"this should be a whole number from 0 to {summary['steps'] - 1}")
    return Books(folder, summary)
