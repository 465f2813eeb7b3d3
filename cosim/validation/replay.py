"""Replay every step through pandapower's AC power flow, and find the violations afresh."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from cosim.readers.pandapower_files import read_json
from cosim.tables.source import Source
from cosim.validation.books import Books, Unreadable, close
from cosim.validation.regions import audit_regions

VOLTAGE_TOLERANCE_PU = 1e-6


@dataclass(frozen=True)
class Replayed:
    """Each is (step, element); NaN at a step for which pandapower finds no solution."""

    voltage_pu: np.ndarray
    current_a: np.ndarray
    apparent_kva: np.ndarray
    loss_kw: np.ndarray
    substation_kva: np.ndarray


class Replay:
    def __init__(self, books: Books) -> None:
        import pandapower

        self.books = books
        self.net = net = read_json(Source(books.folder / "inputs/network.json"))
        live = net.bus[net.bus.in_service]
        self.label = pd.Series(live.get("label", live.index), live.index).astype(str)
        stated = list(map(str, books.labels("bus").to_pylist()))
        if sorted(stated) != sorted(self.label):
            raise Unreadable("buses does not hold the network's buses")
        self.buses = self.label.index[pd.Index(self.label).get_indexer(stated)]
        self.branches = books.frame("inputs/branches")
        self.sources = net.ext_grid[net.ext_grid.in_service & net.ext_grid.bus.isin(live.index)]
        self.region = self._regions()
        load = np.repeat(books.numbers("steps", "load_factor")[:, None], self.sources.bus.nunique(), axis=1)
        own = books.frame("inputs/region_loads")
        load[own.step, pd.Index(self.label[self.sources.bus.unique()]).get_indexer(own.region)] = own.load_factor
        generation = np.broadcast_to(books.numbers("steps", "generation_factor")[:, None], load.shape)
        self.factors = {"load": load, "storage": load, "sgen": generation}  # (step, region)
        self.scaling = {name: net[name].scaling.to_numpy().copy() for name in self.factors}
        region = self.region[self.buses].to_numpy()
        self.base_kva = sum(self._nominal(name) * factor[:, region] for name, factor in self.factors.items())
        self.station_bus = books.positions("inputs/stations", "bus", "bus")
        self._stations = pandapower.create_loads(net, self.buses[self.station_bus], p_mw=0.0, q_mvar=0.0)
        self.scaling["load"] = np.append(self.scaling["load"], np.zeros(len(self._stations)))
        self._warm = False

    def run(self, steps: np.ndarray, station_kva: np.ndarray) -> Replayed:
        from tqdm import tqdm

        net = self.net
        widths = (len(self.buses), *[len(self.branches)] * 3, self.sources.bus.nunique())
        replayed = Replayed(*(np.full((self.books.steps, width), np.nan) for width in widths))
        at = {name: self.region[net[name].bus].to_numpy() for name in self.factors}
        for step in tqdm(steps, desc="pandapower", unit="step", delay=3, leave=False, disable=None):
            for name, factor in self.factors.items():
                net[name]["scaling"] = self.scaling[name] * factor[step, at[name]]
            power = station_kva[step] / 1000
            net.load.loc[self._stations, ["p_mw", "q_mvar", "scaling"]] = np.column_stack(
                [power.real, power.imag, np.ones(len(power))]
            )
            if self._solve():
                for field, values in zip(fields(replayed), self._read(), strict=True):
                    getattr(replayed, field.name)[step] = values
        return replayed

    def _regions(self) -> pd.Series:
        """For each bus, which source feeds it."""
        import pandapower.topology

        graph, region = pandapower.topology.create_nxgraph(self.net), pd.Series(0, self.net.bus.index)
        for number, source in enumerate(self.sources.bus.unique()):
            region[list(pandapower.topology.connected_component(graph, source))] = number
        return region

    def substation_ratings(self) -> np.ndarray:
        own = self.sources.drop_duplicates("bus").reindex(columns=["rating_kva"]).rating_kva.to_numpy(float)
        return np.full(len(own), self.books.settings["grid"].get("substation_kva", own))

    def _nominal(self, name: str) -> np.ndarray:
        table = self.net[name][self.net[name].in_service]
        kva = 1000 * table.scaling * (table.p_mw + 1j * table.q_mvar) * (-1 if name == "sgen" else 1)
        return np.asarray(kva.groupby(table.bus).sum().reindex(self.buses, fill_value=0), dtype=complex)

    def _solve(self) -> bool:
        import pandapower

        options = {"numba": False, "voltage_depend_loads": False, "tolerance_mva": 1e-8, "max_iteration": 50}
        for recycle in ([{"bus_pq": True, "trafo": False, "gen": False}] if self._warm else []) + [None]:
            try:
                with np.errstate(all="ignore"):
                    pandapower.runpp(self.net, recycle=recycle, **options)
            except pandapower.LoadflowNotConverged:
                continue
            self._warm = True
            return True
        self._warm = False
        return False

    def _read(self) -> list[np.ndarray]:
        net, columns = self.net, np.empty((3, len(self.branches)))
        for element, ends in (("line", ("from", "to")), ("trafo", ("hv", "lv"))):
            chosen = (self.branches.element == element).to_numpy()
            if chosen.any():
                result = net[f"res_{element}"].loc[self.branches["index"][chosen]]
                columns[0, chosen] = np.maximum(*(result[f"i_{end}_ka"] for end in ends))
                columns[1, chosen] = np.maximum(
                    *(np.hypot(result[f"p_{end}_mw"], result[f"q_{end}_mvar"]) for end in ends)
                )
                columns[2, chosen] = result.pl_mw
        supply = net.res_ext_grid.loc[self.sources.index].groupby(self.sources.bus, sort=False).sum()
        return [net.res_bus.vm_pu[self.buses], *(1000 * columns), 1000 * np.hypot(supply.p_mw, supply.q_mvar)]

    def ratings(self) -> np.ndarray:
        """Per branch, in A for a line and kVA for a transformer: the case's, else the network's, else NaN."""
        given = {
            frozenset((entry["from_bus"], entry["to_bus"])): entry.get("current_a", entry.get("kva"))
            for entry in self.books.settings["grid"]["ratings"]
        }
        ratings = []
        for element, index in zip(self.branches.element, self.branches["index"], strict=True):
            row = self.net[element].loc[index]
            ends, size, none = (
                ((row.from_bus, row.to_bus), row.max_i_ka, 1000)
                if element == "line"
                else ((row.hv_bus, row.lv_bus), row.sn_mva, 9000)
            )
            own = 1000 * size * row.df * row.parallel if 0 < size < none else np.nan
            ratings.append(given.get(frozenset(self.label.get(end) for end in ends), own))
        return np.array(ratings, dtype=float)

    def band(self, side: str) -> np.ndarray:
        """Per bus, the "min" or "max" voltage: the case's, else the network's, else 0.9 or 1.1."""
        usual, wider = (0.9, np.minimum) if side == "min" else (1.1, np.maximum)
        own = self.net.bus.reindex(self.buses).get(f"{side}_vm_pu", pd.Series(usual, self.buses)).to_numpy(float)
        own = np.where((own > 0) & (own < 2), own, usual)
        own = np.where(self.buses.isin(self.sources.bus), wider(own, usual), own)
        return np.full(len(own), self.books.settings["grid"].get(f"{side}_voltage_pu", own))


def audit_grid(books: Books) -> tuple[pd.DataFrame, float]:
    """The violations found, and the largest difference in voltage."""
    replay = Replay(books)
    stated_kva = books.by_step("buses", "bus", "load_kw") + 1j * books.by_step("buses", "bus", "load_kvar")
    books.require(close(stated_kva, replay.base_kva, 1e-6), "a bus's load is not the network's", "bus")
    station_kva = books.by_step("stations", "station", "grid_kw") + 1j * books.by_step(
        "stations", "station", "grid_kvar"
    )
    flow, ratings = replay.run(np.arange(books.steps), np.nan_to_num(station_kva)), replay.ratings()
    voltage = books.by_step("buses", "bus", "voltage_pu")
    books.require(close(voltage, flow.voltage_pu, VOLTAGE_TOLERANCE_PU), "a voltage is not pandapower's", "bus")
    is_line = (replay.branches.element == "line").to_numpy()
    loading = 100 * np.where(is_line, flow.current_a, flow.apparent_kva) / ratings
    for name, values in (("current_a", flow.current_a), ("loading_percent", loading), ("loss_kw", flow.loss_kw)):
        agree = np.isclose(books.by_step("branches", "branch", name), values, rtol=1e-5, atol=1e-3, equal_nan=True)
        books.require(agree, f"a branch's {name} is not pandapower's", "branch")

    found = _violations(replay, flow, station_kva, ratings, is_line)
    keys = ["step", "kind", "element", "cause"]
    both = found.merge(books.frame("violations"), on=keys, how="outer", suffixes=("", "_stated"), indicator=True)
    agree = (both._merge == "both") & np.isclose(both.value, both.value_stated, rtol=1e-5, equal_nan=True)
    books.require(
        agree.to_numpy(),
        "the table of violations is not what the replay finds",
        lambda row: "{kind} {element} at step {step}".format(**both.iloc[row]),
    )
    listed = {
        (entry["kind"], entry["element"], entry["cause"]): entry["steps"] for entry in books.summary["violations"]
    }
    if listed != found.groupby(keys[1:]).size().to_dict():
        books.mismatches.append("the summary's list of violations is not what the replay finds")
    _audit_figures(books, voltage, found)
    region, sources = np.eye(replay.sources.bus.nunique())[replay.region[replay.buses]], replay.sources.bus.unique()
    audit_regions(
        books,
        replay.label[sources].tolist(),
        replay.base_kva.real @ region,
        station_kva.real @ region[replay.station_bus],
        100 * flow.substation_kva / replay.substation_ratings(),
    )
    return found, float(np.nan_to_num(np.abs(voltage - flow.voltage_pu)).max())


def _audit_figures(books: Books, voltage: np.ndarray, found: pd.DataFrame) -> None:
    books.figure("min_voltage_pu", pd.Series(voltage.ravel()).min())
    books.figure("max_loading_percent", pd.Series(books.numbers("branches", "loading_percent")).max())
    books.figure("violation_steps", found.step.nunique())
    books.figure("fleet_violation_steps", found.step[found.cause != "base"].nunique())
    books.figure("unsolved_steps", np.isnan(voltage).all(axis=1).sum())


def _violations(
    replay: Replay, flow: Replayed, station_kva: np.ndarray, ratings: np.ndarray, is_line: np.ndarray
) -> pd.DataFrame:
    stations = replay.books.frame("inputs/stations")
    buses, branches = replay.label[replay.buses].to_numpy(), replay.branches.branch.to_numpy()
    substations = replay.label[replay.sources.bus.unique()].to_numpy()
    limits: list[tuple[str, str, Any, Any]] = [
        ("low_voltage", "pu", buses, replay.band("min")),
        ("high_voltage", "pu", buses, replay.band("max")),
        ("line", "A", branches, np.where(is_line, ratings, np.nan)),
        ("transformer", "kVA", branches, np.where(is_line, np.nan, ratings)),
        ("substation", "kVA", substations, replay.substation_ratings()),
        ("station_transformer", "kVA", stations.station.to_numpy(), stations.transformer_kva.to_numpy(float)),
        ("inverter", "kW", stations.station.to_numpy(), stations.inverter_kw.to_numpy(float)),
    ]

    def readings(flow: Replayed, kva: np.ndarray) -> list[np.ndarray]:
        grid = [flow.voltage_pu, flow.voltage_pu, flow.current_a, flow.apparent_kva, flow.substation_kva]
        return [*grid, np.abs(kva), kva.real.clip(0)]

    def past(kind: str, value: np.ndarray, reference: np.ndarray, limit: np.ndarray) -> np.ndarray:
        margin = 1e-4 if kind.endswith("voltage") else limit / 1000
        return np.asarray(value < reference - margin if kind == "low_voltage" else value > reference + margin)

    values = readings(flow, station_kva)
    broken = [past(kind, value, limit, limit) for (kind, _, _, limit), value in zip(limits, values, strict=True)]
    unsolved = np.isnan(flow.voltage_pu).all(axis=1)
    alone = replay.run(np.flatnonzero(unsolved | np.hstack(broken).any(axis=1)), np.zeros_like(station_kva))
    steps = np.flatnonzero(unsolved)
    cause = np.where(np.isnan(alone.voltage_pu[steps]).all(axis=1), "base", "fleet")
    found = [
        {
            "step": steps,
            "kind": "no_solution",
            "element": "",
            "value": np.nan,
            "limit": np.nan,
            "unit": "",
            "cause": cause,
        }
    ]
    for (kind, unit, names, limit), value, base, marks in zip(
        limits, values, readings(alone, np.zeros_like(station_kva)), broken, strict=True
    ):
        step, at = np.nonzero(marks)
        worse = past(kind, value, base, limit)[marks]
        cause = np.where(past(kind, base, limit, limit)[marks], np.where(worse, "worsened", "base"), "fleet")
        found.append(
            {"step": step, "kind": kind, "element": names[at].astype(str), "value": value[marks], "limit": limit[at],
             "unit": unit, "cause": cause}
        )  # fmt: skip
    return pd.concat([pd.DataFrame(part) for part in found], ignore_index=True)
