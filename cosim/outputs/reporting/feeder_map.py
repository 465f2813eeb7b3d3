"""The map of an unbalanced feeder, over the roads if they share one, and what the time slider does to it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from cosim.core.arrays import Flags, Floats, Ints
from cosim.outputs.reporting.charts import GREY, INK, LOADINGS, PALE, PINK, Chart, Scale, Series, Updates
from cosim.outputs.reporting.feeder_outline import MOST_LABELS, place_feeder
from cosim.outputs.reporting.layouts import clipped, distinct_links, longest, strokes
from cosim.outputs.reporting.run_data import RunData

MOST_ROADS = 8_000
# Over all the frames together. Each takes about seven bytes of the page.
MOST_VOLTAGES = 150_000
MOST_LOADINGS = 50_000
_LEAST_MARGIN_KM = 0.3


def feeder_map(data: RunData, first: int) -> tuple[Chart, Updates]:
    """`first` is the frame that it opens at."""
    drawing = _Drawing(data, first)
    drawing.add_roads()
    drawing.series.append(drawing.placed.wires)
    drawing.add_loadings()
    drawing.add_broken_buses()
    drawing.add_stations()
    scale = drawing.add_voltages()
    placed = drawing.placed
    chart = Chart(
        "feeder",
        "Voltages and loadings",
        *placed.axes,
        drawing.series,
        " ".join(drawing.caption),
        scale=scale,
        shape=placed.shape,
        height=540,
        legend_columns=3,
    )
    return chart, drawing.updates


class _Drawing:
    """Layers, from the bottom up."""

    def __init__(self, data: RunData, first: int) -> None:
        self.data = data
        self.first = first
        self.buses = data.inputs("buses").astype({"bus": str})
        self.branches = data.inputs("branches")
        self.stations = data.inputs("stations")
        self.find = pd.Index(self.buses.bus).get_indexer
        ends = np.array([self.find(self.branches[end].astype(str)) for end in ("from_bus", "to_bus")])
        self.ends = np.where(ends < 0, ends[::-1], ends)  # a line to a dead bus is drawn at its live end
        self.placed = place_feeder(self.buses, self.ends)
        self.station_xy = self.placed.xy[self.find(self.stations.bus.astype(str))]
        self.size = 11 if len(self.buses) <= MOST_LABELS else 6 if len(self.buses) < 400 else 4
        self.series: list[Series] = []
        self.updates = Updates()
        self.caption = [
            self.placed.caption,
            "A bus shows its lowest phase, unless another is further past the upper limit.",
            "A branch shows its most loaded phase, and is thin and grey if it is unrated.",
        ]

    def add_roads(self) -> None:
        """Those around the feeder, and the stations on them."""
        plane = self.placed.plane
        if plane is None:
            return
        nodes = self.data.inputs("nodes")
        xy = plane(nodes[["lon", "lat"]].to_numpy(float))
        feeder = self.placed.xy
        margin = max(0.15 * np.ptp(feeder, axis=0).max(), _LEAST_MARGIN_KM)
        low = feeder.min(axis=0) - margin
        high = feeder.max(axis=0) + margin
        near = ((xy >= low) & (xy <= high)).all(axis=1)
        find = pd.Index(nodes.node).get_indexer
        if nodes.passable.any():
            roads = self.data.inputs("roads")
            links = distinct_links(find(roads.from_node), find(roads.to_node))
            paths = longest(clipped(xy[links], low, high), MOST_ROADS)
            if len(paths):
                self.series.append(Series("Roads", *strokes(paths), colour=PALE, size=6 if len(paths) < 300 else 1.5))
        elif near.any():  # each node stands for an area, and every pair is joined
            self.series.append(Series.at("Road nodes", xy[near][:MOST_ROADS], "dots", PALE, 6))
        site = find(self.stations.node)
        own = near[site]
        if own.any():
            ties = np.stack([xy[site[own]], self.station_xy[own]], axis=1)
            text = [f"Station {name}" for name in self.stations.station[own]]
            self.series.append(Series("", *strokes(ties), "dashes", INK, 1.5))
            self.series.append(Series.at("Station", xy[site[own]], "dots", INK, 7, text=text))

    def add_loadings(self) -> None:
        data = self.data
        sources = self.find(data.first_step("regions").region.astype(str))
        paths = self.placed.paths(np.append(self.ends[0], sources), np.append(self.ends[1], sources))
        middles = paths[:, -2:].mean(axis=1, keepdims=True)
        tables = ("branches", "regions")
        loading = np.hstack([data.at_steps(table, "loading_percent", data.frames) for table in tables])
        peak = np.fmax.reduce(loading)
        if np.isnan(peak).all():
            return
        thinning = 1.0 if len(self.buses) < 400 else 0.55
        low = -1.0
        for high, name, shade, width in LOADINGS:
            inside = (loading > low) & (loading <= high)
            self._add_switched(Series(name, (), (), colour=shade, size=width * thinning), paths, inside)
            if low > 0:  # a transformer or a substation may have no length to draw
                self._add_switched(Series("", (), (), "dots", shade, 2 * width * thinning), middles, inside)
            low = high
        names = [f"Branch {name}" for name in self.branches.branch]
        names += [f"Substation {name}" for name in self.buses.bus[sources]]
        most = min(np.isfinite(peak).sum(), MOST_LOADINGS // len(data.frames))
        told = np.sort(np.argsort(-peak)[:most])
        update = {"value": loading[:, told].round(1), "names": [names[at] for at in told], "unit": "%"}
        self._add(Series.at("", middles[told, 0], "dots", "#00000000", 8), update)

    def add_stations(self) -> None:
        text = [f"Station {row.station}, on phase(s) {row.phases} of {row.bus}" for row in self.stations.itertuples()]
        self.series.append(Series.at("Has a station", self.station_xy, "squares", INK, self.size + 11, text=text))

    def add_broken_buses(self) -> None:
        broken = self._broken_buses()
        if broken.any():
            # Not red, since a row of crosses would pass for an overloaded line.
            look = Series("Bus past a limit", (), (), "crosses", PINK, 1.7 * self.size)
            self._add_switched(look, self.placed.xy[:, None], broken)

    def add_voltages(self) -> Scale | None:
        data = self.data
        voltage = data.at_steps("buses", "voltage_pu", data.frames)
        lowest = np.fmin.reduce(voltage, axis=None, initial=1.0)
        highest = np.fmax.reduce(voltage, axis=None, initial=1.0)
        scale = Scale("Voltage (pu)", lowest, highest, reverse=True) if highest - lowest > 1e-4 else None
        shown = _worst_and_sample(np.fmax.reduce(abs(voltage - 1)), MOST_VOLTAGES // len(data.frames))
        if len(shown) < len(self.buses):
            self.caption.append(f"Of {len(self.buses):,} buses, {len(shown):,} have a dot: the worst, and a sample.")
        voltage = voltage[:, shown]
        names = [f"Bus {name}" for name in self.buses.bus[shown]]
        values = voltage[self.first] if scale else None
        labels = self.placed.labels(self.buses)
        dots = Series.at("", self.placed.xy[shown], "dots", GREY, self.size, values, labels=labels)
        self._add(dots, {"value": voltage.round(4), "names": names, "unit": "pu", "coloured": bool(scale)})
        return scale

    def _broken_buses(self) -> Flags:
        """(frame, bus): where a phase's voltage, or the unbalance, is among the violations."""
        data = self.data
        bus_of = np.append(data.phases["at"], np.arange(len(self.buses)))
        broken = np.zeros((len(data.frames), len(self.buses)), bool)
        if not data.summary["violations"]:
            return broken
        names = pd.Index([*data.phases["name"], *self.buses.bus])
        with pq.ParquetFile(data.results.path / "violations.parquet", read_dictionary=["kind", "element"]) as file:
            for batch in file.iter_batches(columns=["step", "kind", "element"]):
                rows = batch.to_pandas()
                rows = rows[rows.step.isin(data.frames) & rows.kind.isin(["low_voltage", "high_voltage", "unbalance"])]
                broken[np.searchsorted(data.frames, rows.step), bus_of[names.get_indexer(rows.element)]] = True
        return broken

    def _add_switched(self, look: Series, paths: Floats, shown: Flags) -> None:
        """A series that holds some of the paths in each frame. `shown` is (frame, path)."""
        ever = shown.any(axis=0)
        gap = paths[:1] * np.nan  # keeps an empty series in the legend
        x, y = strokes(np.vstack([paths[shown[self.first]], gap]))
        self._add(replace(look, x=x, y=y), {"paths": paths[ever], "flags": shown[:, ever]})

    def _add(self, series: Series, update: dict[str, object]) -> None:
        self.updates.append({"trace": len(self.series), **update})
        self.series.append(series)


def _worst_and_sample(interest: Floats, most: int) -> Ints:
    """In their own order: those of the highest interest, and an even sample of the rest."""
    if len(interest) <= most:
        return np.arange(len(interest))
    worst, rest = np.split(np.argsort(-interest), [most // 4])
    sample = np.sort(rest)[np.linspace(0, len(rest) - 1, most - len(worst)).astype(np.int64)]
    return np.union1d(worst, sample)
