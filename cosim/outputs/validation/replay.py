"""Replay every step through pandapower's AC power flow."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cosim.inputs.readers.pandapower_files import read_json
from cosim.inputs.tables.source import Source
from cosim.outputs.validation.books import Books, Unreadable
from cosim.outputs.validation.conditioning import condition
from cosim.outputs.validation.copies import Copies
from cosim.outputs.validation.metered import metered_kw
from cosim.outputs.validation.ratings import read_ratings, read_supply_limits

_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "switch": ("from", "to")}
_TOLERANCE_STEPS = (1, 30)  # rounding is only estimated, so a step that fails is tried again more loosely


@dataclass(frozen=True)
class Replayed:
    """Each is (step, element); NaN at a step for which pandapower finds no solution."""

    voltage_pu: np.ndarray
    current_a: np.ndarray
    apparent_kva: np.ndarray  # at the rated voltage, for a transformer that is rated by current
    loss_kw: np.ndarray
    substation_kw: np.ndarray
    substation_kvar: np.ndarray

    @property
    def substation_kva(self) -> np.ndarray:
        return np.asarray(np.hypot(self.substation_kw, self.substation_kvar))


class Replay:
    def __init__(self, books: Books) -> None:
        import pandapower

        self.books = books
        self.net = net = read_json(Source(books.folder / "inputs/network.json"))
        live = net.bus[net.bus.in_service]
        every_label = pd.Series(net.bus.get("label", net.bus.index), net.bus.index).astype(str)
        self.label = every_label[live.index]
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
        metered_bus, self._metered_kva = self._take_metered_loads()
        self.scaling = {name: net[name].scaling.to_numpy().copy() for name in self.factors}
        region = self.region[self.buses].to_numpy()
        self.base_kva = np.sum([self._nominal(name) * factor[:, region] for name, factor in self.factors.items()], 0)
        self.base_kva[:, metered_bus] += self._metered_kva
        self.station_bus = books.positions("inputs/stations", "bus", "bus")
        added_at = self.buses[np.append(self.station_bus, metered_bus)]
        self._own_mva = net.load.p_mw.to_numpy(float) + 1j * net.load.q_mvar.to_numpy(float)
        self._added = pandapower.create_loads(net, added_at, p_mw=0.0, q_mvar=0.0)
        self.scaling["load"] = np.append(self.scaling["load"], np.zeros(len(self._added)))
        self._derated = books.factors("derating", len(self.branches) + self.sources.bus.nunique())
        self._fed_by = {name: self.region[net[name].bus].to_numpy() for name in self.factors}
        # Results whose branches lack their ends were held to full ratings, and to no limit on a source's P or Q.
        self._every_limit = "from_bus" in self.branches
        self._own = read_ratings(net, self.branches, every_label, books.settings["grid"], self._every_limit)
        self.rating_a = self._own.amps * self._derated[:, : len(self.branches)]  # (step, branch)
        self.rating_kva = self._own.kva * self._derated[:, : len(self.branches)]
        switches = net.switch.loc[self.branches["index"][self.branches.element == "switch"]]
        stations_kw = np.abs(np.nan_to_num(books.by_step("stations", "station", "grid_kw"))).sum(axis=1)
        peak_mva = (np.abs(self.base_kva).sum(axis=1) + stations_kw).max() / 1000
        self.conditioning = condition(net, switches.index[switches.et == "b"], peak_mva)
        self._alone = Copies(net, 1)

    @property
    def station_loads(self) -> np.ndarray:
        """Each station's row in the network's loads."""
        return np.asarray(self._added[: len(self.station_bus)])

    @property
    def rated_by_current(self) -> np.ndarray:
        """Per branch, whether it is a transformer whose kVA stands for its windings' currents."""
        return np.asarray(np.isfinite(self._own.winding_kv).all(axis=1))

    def run(self, steps: np.ndarray, station_kva: np.ndarray) -> Replayed:
        """Several steps are solved at once. Where that fails, each is solved alone."""
        widths = (len(self.buses), *[len(self.branches)] * 3, *[self.sources.bus.nunique()] * 2)
        replayed = Replayed(*(np.full((self.books.steps, width), np.nan) for width in widths))
        added_kva = np.hstack([station_kva, self._metered_kva[: len(station_kva)]])
        many = Copies(self.net, len(steps))
        with self.books.bar("pandapower", len(steps)) as bar:
            for first in range(0, len(steps), many.count):
                batch = steps[first : first + many.count]
                if many.count == 1 or not self._replay(many, np.resize(batch, many.count), added_kva, replayed):
                    for step in batch[:, None]:
                        self._replay(self._alone, step, added_kva, replayed)
                bar.update(len(batch))
        return replayed

    def _replay(self, copies: Copies, steps: np.ndarray, added_kva: np.ndarray, replayed: Replayed) -> bool:
        """One step in each copy."""
        scaling = {
            name: self.scaling[name] * factor[steps][:, self._fed_by[name]] for name, factor in self.factors.items()
        }
        scaling["load"][:, len(self._own_mva) :] = 1
        for name, values in scaling.items():
            if values.size:
                copies.net[name]["scaling"] = values.ravel()
        mva = np.hstack([np.tile(self._own_mva, (len(steps), 1)), added_kva[steps] / 1000]).ravel()
        copies.net.load["p_mw"] = mva.real.copy()
        copies.net.load["q_mvar"] = mva.imag.copy()
        if not self._solve(copies):
            return False
        for field, values in zip(fields(replayed), self._read(copies), strict=True):
            getattr(replayed, field.name)[steps] = values
        return True

    def _take_metered_loads(self) -> tuple[np.ndarray, np.ndarray]:
        """Switch off the loads of each metered bus. Returns those buses, and the (step, bus) power in their place."""
        series = metered_kw(self.books)
        at = pd.Index(self.label[self.buses]).get_indexer(list(series))
        if (at < 0).any():
            raise Unreadable("inputs/bus_loads names a bus that is not in the network")
        nominal = (self._nominal("load") + self._nominal("storage"))[at]
        kvar_per_kw = np.divide(nominal.imag, nominal.real, out=np.zeros(len(at)), where=nominal.real != 0)
        for table in (self.net.load, self.net.storage):
            table.loc[table.bus.isin(self.buses[at]), "scaling"] = 0.0
        kw = np.reshape(list(series.values()), (len(at), self.books.steps)).T
        return at, kw * (1 + 1j * kvar_per_kw)

    def _regions(self) -> pd.Series:
        """For each bus, which source feeds it."""
        import pandapower.topology

        graph = pandapower.topology.create_nxgraph(self.net)
        region = pd.Series(0, self.net.bus.index)
        for number, source in enumerate(self.sources.bus.unique()):
            region[list(pandapower.topology.connected_component(graph, source))] = number
        return region

    def substation_ratings(self) -> np.ndarray:
        own = self.sources.drop_duplicates("bus").reindex(columns=["rating_kva"]).rating_kva.to_numpy(float)
        return np.asarray(
            self.books.settings["grid"].get("substation_kva", own) * self._derated[:, len(self.branches) :]
        )

    def supply_limits(self) -> dict[str, np.ndarray]:
        """By pandapower's column, (step, source): the size of each bound on a source's P or Q, in kW or kvar."""
        limits = read_supply_limits(self.sources) if self._every_limit else {}
        return {name: size * self._derated[:, len(self.branches) :] for name, size in limits.items()}

    def _nominal(self, name: str) -> np.ndarray:
        table = self.net[name][self.net[name].in_service]
        kva = 1000 * table.scaling * (table.p_mw + 1j * table.q_mvar) * (-1 if name == "sgen" else 1)
        return np.asarray(kva.groupby(table.bus).sum().reindex(self.buses, fill_value=0), dtype=complex)

    def _solve(self, copies: Copies) -> bool:
        import pandapower

        options = {"numba": False, "voltage_depend_loads": False, "max_iteration": 50}
        # On a radial feeder, phase shifts change no magnitude.
        start = {} if self.conditioning.has_reactance else {"calculate_voltage_angles": False}
        attempts: list[dict[str, Any]] = [
            {"tolerance_mva": self.conditioning.tolerance_mva * k} for k in _TOLERANCE_STEPS
        ]
        if copies.is_warm:
            attempts.insert(0, attempts[0] | {"recycle": {"bus_pq": True, "trafo": False, "gen": False}})
        for attempt in attempts:
            try:
                with np.errstate(all="ignore"):
                    pandapower.runpp(copies.net, **options, **start, **attempt)
            except pandapower.LoadflowNotConverged:
                continue
            # With nothing but sources, pandapower solves no equations, and so has nothing to recycle.
            copies.is_warm = bool(self.net.line.in_service.any() or self.net.trafo.in_service.any())
            return True
        copies.is_warm = False
        return False

    def _read(self, copies: Copies) -> list[np.ndarray]:
        """In the order of `Replayed`, each by (copy, element)."""
        current, apparent, loss = np.zeros((3, copies.count, len(self.branches)))
        for element, ends in _ENDS.items():
            chosen = (self.branches.element == element).to_numpy()
            if not chosen.any():
                continue
            read = partial(copies.results, element, pd.Index(self.branches["index"][chosen]))
            mva = np.hypot(read(*map("p_{}_mw".format, ends)), read(*map("q_{}_mvar".format, ends)))
            ka = read("i_ka") if element == "switch" else read(*map("i_{}_ka".format, ends))
            at_rated_voltage = np.sqrt(3) * ka * self._own.winding_kv[chosen]
            current[:, chosen] = ka.max(axis=2)
            # pandapower gives no power for a switch on a line, which is rated by current alone.
            apparent[:, chosen] = np.nan_to_num(np.where(np.isnan(at_rated_voltage), mva, at_rated_voltage)).max(axis=2)
            loss[:, chosen] = 0 if element == "switch" else read("pl_mw")[:, :, 0]
        at_bus = self.sources.bus.to_numpy()[:, None] == self.sources.bus.unique()
        supply = np.nan_to_num(copies.results("ext_grid", self.sources.index, "p_mw", "q_mvar"))
        in_mega = current, apparent, loss, supply[:, :, 0] @ at_bus, supply[:, :, 1] @ at_bus
        return [copies.results("bus", self.buses, "vm_pu")[:, :, 0], *(1000 * each for each in in_mega)]

    def loading_percent(self, flow: Replayed) -> np.ndarray:
        return np.asarray(100 * np.fmax(flow.current_a / self.rating_a, flow.apparent_kva / self.rating_kva))

    def rounding(self) -> Replayed:
        """How far each figure may be off through the replay's own tolerance, which tiny impedances widen."""
        kva = np.array(1000 * self.conditioning.tolerance_mva * _TOLERANCE_STEPS[-1])
        amps = kva / (np.sqrt(3) * self.net.bus.vn_kv[self.buses].min())
        return Replayed(np.array(self.conditioning.added_drop_pu), amps, kva, kva, kva, kva)

    def band(self, side: str) -> np.ndarray:
        """Per bus, the "min" or "max" voltage: the case's, else the network's, else 0.9 or 1.1."""
        usual, wider = (0.9, np.minimum) if side == "min" else (1.1, np.maximum)
        own = self.net.bus.reindex(self.buses).get(f"{side}_vm_pu", pd.Series(usual, self.buses)).to_numpy(float)
        own = np.where((own > 0) & (own < 2), own, usual)
        own = np.where(self.buses.isin(self.sources.bus), wider(own, usual), own)
        return np.full(len(own), self.books.settings["grid"].get(f"{side}_voltage_pu", own))
