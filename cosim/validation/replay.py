"""Replay every step through pandapower's AC power flow."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from cosim.readers.pandapower_files import read_json
from cosim.tables.source import Source
from cosim.validation.books import Books, Unreadable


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
        self._derated = books.factors("derating", len(self.branches) + self.sources.bus.nunique())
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
        return np.asarray(
            self.books.settings["grid"].get("substation_kva", own) * self._derated[:, len(self.branches) :]
        )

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
        """(step, branch), in A for a line and kVA for a transformer: the case's, else the network's, else NaN."""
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
        return np.asarray(np.array(ratings, dtype=float) * self._derated[:, : len(ratings)])

    def band(self, side: str) -> np.ndarray:
        """Per bus, the "min" or "max" voltage: the case's, else the network's, else 0.9 or 1.1."""
        usual, wider = (0.9, np.minimum) if side == "min" else (1.1, np.maximum)
        own = self.net.bus.reindex(self.buses).get(f"{side}_vm_pu", pd.Series(usual, self.buses)).to_numpy(float)
        own = np.where((own > 0) & (own < 2), own, usual)
        own = np.where(self.buses.isin(self.sources.bus), wider(own, usual), own)
        return np.full(len(own), self.books.settings["grid"].get(f"{side}_voltage_pu", own))
