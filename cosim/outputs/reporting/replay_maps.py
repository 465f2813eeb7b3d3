"""The road map and the feeder's diagram, and what the time slider does to them."""

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints
from cosim.outputs.reporting.charts import ACTIVITIES, GREY, INK, LOADINGS, PALE, Chart, Scale, Section, Series, Updates
from cosim.outputs.reporting.feeder_map import feeder_map
from cosim.outputs.reporting.feeder_outline import MOST_LABELS, bus_labels, outline
from cosim.outputs.reporting.layouts import distinct_links, elbows, longest, road_layout, strokes
from cosim.outputs.reporting.run_data import RunData
from cosim.outputs.text.runs import time_of

MOST_ROADS = 30_000
MOST_PLACES = 220
MOST_BUSES = 2_500


def replay_section(data: RunData) -> Section:
    summary = data.summary
    busiest = data.results.steps.stations_kw.to_numpy()[data.frames].argmax()
    first = np.searchsorted(data.frames, summary["violations"][0]["worst_step"]) if summary["violations"] else busiest
    times = [time_of(summary, int(step)) for step in data.frames]
    (roads, on_roads) = _road_map(data, int(first))
    (feeder, on_feeder) = (feeder_map if data.unbalanced else _feeder_diagram)(data, int(first))
    frames = {"times": times, "first": int(first), "charts": {roads.name: on_roads, feeder.name: on_feeder}}
    moment = "the worst violation" if summary["violations"] else "the heaviest charging"
    return Section(
        "Roads and grid through time", [roads, feeder], [f"It opens at {times[first]}, {moment}."], frames=frames
    )


def _road_map(data: RunData, first: int) -> tuple[Chart, Updates]:
    nodes, roads, stations = (data.inputs(name) for name in ("nodes", "roads", "stations"))
    find = pd.Index(nodes.node).get_indexer
    tail = find(roads.from_node)
    head = find(roads.to_node)
    site = find(stations.node)
    xy, real = road_layout(nodes[["lon", "lat"]].to_numpy(float), tail, head, roads.length_km.to_numpy())
    span = max(float(np.ptp(xy, axis=0).max()), 1e-3)
    paths = longest(xy[distinct_links(tail, head)], MOST_ROADS)
    if nodes.passable.any():
        series = [Series("", *strokes(paths), colour=PALE, size=2 if len(paths) < 300 else 1)]
    else:  # each node stands for an area, and every pair is joined
        series = [Series.at("", xy, "dots", PALE, 4)]
    if len(xy) <= MOST_LABELS / 2:
        series.append(
            Series.at("", (xy + span * np.array([0, 0.03])), "dots", PALE, 0, labels=nodes.node.astype(str).tolist())
        )

    kw = data.by_step("stations", "charging_kw")[data.frames]
    sizes = (
        ((6 + 22 * np.sqrt(np.abs(kw) / max(np.abs(kw).max(), 1e-9))) * min(np.sqrt(25 / len(site)), 1))
        .clip(2)
        .round(1)
    )
    names = [f"Station {name}" for name in stations.station]
    updates = [{"trace": len(series), "size": sizes, "value": kw.round(), "names": names, "unit": "kW"}]
    series.append(Series.at("Station", xy[site], "squares", INK, sizes[first]))

    place, centres = _places(xy, span)
    counts = np.array(
        [np.bincount(place[node] * 5 + doing, minlength=5 * len(centres)) for node, doing in data.fleet.frames]
    )
    counts = counts.reshape(len(counts), -1, 5)
    keys: list[Series] = []  # for the legend, which would else take its sizes from one moment
    pitch = 0.03 if len(centres) < 40 else 0.008
    for kind, (name, shade) in reversed(list(enumerate(ACTIVITIES.items()))):
        used = counts[:, :, kind].any(axis=0)
        if used.any():
            own = counts[:, used, kind]
            angle = 2 * np.pi * (kind + 0.5) / 5
            sizes = np.where(
                own > 0, np.maximum((22 if len(centres) < 40 else 20) * np.sqrt(own / max(counts.max(), 4)), 3.5), 0
            ).round(1)
            updates.append({"trace": len(series), "size": sizes, "value": own, "unit": name})
            beside = centres[used] + pitch * span * np.array([np.sin(angle), np.cos(angle)])
            series.append(Series.at("", beside, "dots", shade, sizes[first]))
            keys.insert(0, Series(name.capitalize(), [np.nan], [np.nan], "dots", shade))
    caption = "A dot's area is its number of vehicles, and a square's its station's power."
    caption += "" if len(centres) == len(xy) else " Nearby vehicles are counted together."
    caption += "" if real else " The roads have no coordinates, so they are laid out by their lengths."
    titles = ("East (km)", "North (km)") if real else ("Distance (km)", "Distance (km)")
    return Chart("roads", "Vehicles and stations", *titles, series + keys, caption, shape="map", height=540), updates


def _places(xy: Floats, span: float) -> tuple[Ints, Floats]:
    """Each node's place on the map, and where those are."""
    place = np.arange(len(xy))
    cell = span / 60
    while place.max() >= MOST_PLACES:
        place = np.unique(np.round(xy / cell) @ [1e6, 1], return_inverse=True)[1]
        cell = cell * 1.2
    return place, np.column_stack([np.bincount(place, axis) / np.bincount(place) for axis in xy.T])


def _feeder_diagram(data: RunData, first: int) -> tuple[Chart, Updates]:
    buses = data.inputs("buses").astype({"bus": str})
    branches = data.first_step("branches")
    xy, wires = outline(buses)
    find = pd.Index(buses.bus).get_indexer
    series = [wires]
    updates = Updates()
    sources = find(data.first_step("regions").region.astype(str))
    # A substation is drawn as a stub in front of its bus.
    stubs = xy[sources][:, None] - np.array([[0.45 if len(branches) else 0.6, 0], [0.2, 0], [0, 0]])
    ends = np.array([find(branches.from_bus.astype(str)), find(branches.to_bus.astype(str))])
    ends = np.where(ends < 0, ends[::-1], ends)  # a line to a dead bus is drawn at its live end
    paths = np.vstack([elbows(xy, ends[0], ends[1]), stubs])
    loading = np.hstack([data.by_step(table, "loading_percent") for table in ("branches", "regions")])[data.frames]
    names = np.array(
        [*(f"Branch {name}" for name in branches.branch), *(f"Substation {name}" for name in buses.bus[sources])]
    )
    rated = _most(np.fmax.reduce(loading, axis=0))
    paths = paths[rated]
    loading = loading[:, rated]
    low = -1.0
    for high, name, shade, width in LOADINGS if len(rated) else ():
        inside = (loading > low) & (loading <= high)
        updates.append({"trace": len(series), "paths": paths, "flags": inside})
        series.append(
            Series(name, *strokes(np.vstack([paths[inside[first]], paths[:1] * np.nan])), colour=shade, size=width)
        )
        low = high
    if len(rated):
        updates.append({"trace": len(series), "value": loading.round(1), "names": names[rated].tolist(), "unit": "%"})
        series.append(Series.at("", paths[:, 1:].mean(axis=1), "dots", "#00000000", 8))

    voltage = data.by_step("buses", "voltage_pu")[data.frames]
    shown = _most(np.nan_to_num(np.fmax.reduce(abs(voltage - 1), axis=0)))
    voltage = voltage[:, shown]
    size = 13 if len(buses) <= MOST_LABELS else 7 if len(buses) < 400 else 4
    lowest = np.fmin.reduce(voltage, axis=None, initial=1.0)
    highest = np.fmax.reduce(voltage, axis=None, initial=1.0)
    scale = Scale("Voltage (pu)", lowest, highest, reverse=True) if highest - lowest > 1e-4 else None
    charging = np.unique(find(data.inputs("stations").bus.astype(str)))
    if len(charging) < len(buses):
        series.append(Series.at("Has a station", xy[charging], "squares", INK, size + 7))
    at_buses = [f"Bus {name}" for name in buses.bus[shown]]
    updates.append(
        {"trace": len(series), "value": voltage.round(4), "names": at_buses, "unit": "pu", "coloured": bool(scale)}
    )
    series.append(
        Series.at("", xy[shown], "dots", GREY, size, voltage[first] if scale else None, labels=bus_labels(buses))
    )
    caption = "Power flows from the left. Thin grey lines are unrated, and a stub on the left is a rated substation."
    chart = Chart("feeder", "Voltages and loadings", "", "", series, caption, scale=scale, shape="diagram", height=540)
    return chart, updates


def _most(interest: Floats) -> Ints:
    """In their own order, those with the highest values; never a NaN."""
    return np.sort(np.argsort(-interest)[: min(np.isfinite(interest).sum(), MOST_BUSES)])
