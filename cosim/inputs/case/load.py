"""Put the sections together into a `Case`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TypeVar

import numpy as np
import pandas as pd

from cosim.control.plugins import Choice
from cosim.control.registry import controller_faults
from cosim.control.rolling.settings import no_cones
from cosim.control.rules.depots import unknown_depots
from cosim.core.arrays import Floats
from cosim.core.clock import DAY_S, Clock
from cosim.core.faults import listing
from cosim.core.system import System
from cosim.inputs.case import grid
from cosim.inputs.case.agreements import load_connection_kw
from cosim.inputs.case.base_load import base_load, load_factors
from cosim.inputs.case.case import Case, Origin, Scenario, origin_of
from cosim.inputs.case.coverage import unchecked
from cosim.inputs.case.demand import load_demand
from cosim.inputs.case.document import Document
from cosim.inputs.case.events import load_events, surge
from cosim.inputs.case.fleet import load_fleet
from cosim.inputs.case.history import load_history
from cosim.inputs.case.loops import with_loops
from cosim.inputs.case.places import Area, Places, load_area
from cosim.inputs.case.road_sources import load_graph
from cosim.inputs.case.roads import timed_roads
from cosim.inputs.case.solar import load_sun
from cosim.inputs.case.station_upgrades import with_upgrades
from cosim.inputs.case.stations import check_connections, load_stations, on_their_zones, read_sites
from cosim.inputs.case.tariff import export_prices, load_fares, load_prices, load_rate, planning_terms
from cosim.inputs.case.transformers import load_thermal
from cosim.inputs.case.trip_selection import Trips, select_trips
from cosim.inputs.case.zones import load_zones
from cosim.inputs.readers.positions import checked_position, has_position
from cosim.inputs.readers.trips import Tally
from cosim.inputs.readers.zones import read_zones
from cosim.inputs.tables.table import Table
from transport.demand import Requests

Part = TypeVar("Part")
MAX_WINDOW_STEPS = 20_000


def load_case(
    case: str | PathLike[str],
    *,
    overrides: Mapping[str, object] | None = None,
    seed: int | None = None,
    data: str | PathLike[str] | None = None,
    controllers: Sequence[Choice] = (),
) -> Case:
    """Read a bundled case, a folder or a case.toml. Raises `InputError` with every fault found.

    `overrides` maps keys such as "fleet.size" to values. `data` is the folder of public data sets.
    `controllers` are your own, whose settings the case may then hold.
    """
    return load(origin_of(case, overrides, seed, data, controllers))


def load(origin: Origin, document: Document | None = None) -> Case:
    """`document` is the origin's, if that has been read already."""
    document = document or origin.document()
    settings = document.settings
    diagnostics = document.diagnostics

    def attempt(read: Callable[[], Part]) -> Part | None:
        with diagnostics.collecting():
            return read()
        return None

    controller = document.controller
    for key, message in controller_faults(controller, settings.controller.given) if controller else ():
        document.fault(key, message)
    stated = load_clock(document)
    clock = stated or Clock(pd.Timestamp(2000, 1, 1, tz="UTC"), 300.0, 1, 1)  # to check the files all the same
    area = attempt(lambda: load_area(document)) or Area()
    zone_file = settings.zones.file
    station_file = settings.stations.file
    zones = attempt(lambda: read_zones(document.source(zone_file))) if zone_file else None
    trips = attempt(lambda: select_trips(document, stated, area))
    if station_file is None:
        document.missing("stations.file", "name the file of charging stations")
    listed = attempt(lambda: read_sites(document.source(station_file), area)) if station_file else None
    graph = attempt(lambda: load_graph(document, zones, lambda: _points(document, trips, listed)))
    roads = timed_roads(document, graph, clock, stated) if graph else None
    places = Places(document, graph, zones) if graph and (zones or not zone_file) else None
    network = attempt(lambda: grid.load_network(document))
    factors = load_factors(document, stated)
    elements = network.elements if network else None
    stations = attempt(lambda: load_stations(document, *listed, places, elements)) if listed else None
    stations = stations and with_upgrades(document, stations)
    districts = None
    if places and roads and stations and not diagnostics.faults:
        districts = attempt(partial(load_zones, document, places, roads, stations.stations))
    if stations and districts and elements and settings.stations.buses == "zone":
        stations = on_their_zones(document, stations, districts, elements.buses)
    if stations and elements:
        check_connections(document, stations.connections, elements)
    connected = None
    if network and stations and not diagnostics.faults:
        connected = grid.with_stations(document, network, stations.connections)
        elements = connected.elements
    labels = stations.stations.label if stations else None
    connection_kw = attempt(lambda: load_connection_kw(document, clock, labels))
    prices = attempt(lambda: load_prices(document, stated))
    rate = attempt(lambda: load_rate(document, stated))
    base = attempt(lambda: base_load(document, elements, factors, stated)) if elements else None
    thermal = attempt(lambda: load_thermal(document, connected, stated))
    demand = history = sun = None
    if trips and places and roads:
        demand = attempt(lambda: load_demand(document, trips, places, roads, area, clock))
        history = attempt(lambda: load_history(document, trips, places, roads, area, clock)) if demand else None
    fleet = attempt(lambda: load_fleet(document, places, demand[0].destination if demand else None))
    if graph and stations and stated:
        sun = attempt(lambda: load_sun(document, clock, stations.plants, graph.degrees[stations.stations.node]))
    diagnostics.raise_faults()
    assert graph and roads and districts and connected and demand and fleet and stations and controller
    assert history is not None and sun is not None and prices is not None and base is not None
    assert connection_kw is not None

    prices, demand_charges = planning_terms(document, clock, prices, rate, fleet, stations)
    system = System(
        clock=clock,
        roads=with_loops(document, roads, [demand[0], *history]),
        position=graph.degrees,
        zones=districts,
        fleet=fleet,
        stations=stations.stations,
        grid=connected,
        plants=stations.plants,
        fares=load_fares(document),
        price_per_kwh=prices,
        price_factor=stations.price_factor,
        usual_load_kw=settings.grid.load_scale * connected.elements.buses.load_kva.real,
        maintenance_per_km=settings.fleet.maintenance_per_km,
        connection_kw=connection_kw,
        demand_charges=demand_charges,
        plug_in_cost=settings.stations.plug_in_cost,
        end_kwh=None
        if settings.fleet.end_soc is None
        else settings.fleet.end_soc * float(fleet.battery_kwh @ fleet.managed),
        export_price_per_kwh=export_prices(settings.tariff, prices, stations.price_factor, fleet),
        wear_per_kwh=settings.fleet.wear_per_kwh,
        has_responses=any(event.kind == "demand_response" for event in settings.events),
    )
    if controller.name == "coordinated" and settings.controller.method == "monolithic" and (why := no_cones(connected)):
        document.fault("controller.method", why)
    if (
        settings.controller.full_soc < 1
        and (settings.controller.full_soc * fleet.battery_kwh <= fleet.reserve_kwh).any()
    ):
        document.fault("controller.full_soc", "this must be more than the vehicles' reserve")
    for message in unknown_depots(system, settings.controller.depots):
        document.fault("controller.depots", message)
    events = load_events(document, system)
    diagnostics.raise_faults()
    days = [
        surge(document, events, clock, *demand, "demand"),
        *(surge(document, events, clock, day, demand[1][:0], f"day {number}") for number, day in enumerate(history)),
    ]
    diagnostics.raise_faults()
    _note_oddities(document, system, days[0][0])
    scenario = Scenario(
        requests=days[0][0],
        request_labels=days[0][1],
        history=tuple(day[0] for day in days[1:]),
        shown_from=tuple(day[2] for day in days),
        events=events,
        sun=sun,
        base_load=base,
    )
    return Case(
        name=document.name,
        settings=settings,
        notes=tuple(diagnostics.notes),
        unchecked=unchecked(connected.network) + (thermal.inventory.gaps if thermal else ()),
        system=system,
        scenario=scenario,
        controller=controller,
        input_files=document.fingerprints(),
        origin=replace(origin, path=document.path.resolve(), data=document.data.resolve()),
        rate=rate,
        thermal=thermal,
    )


def _points(document: Document, trips: Trips | None, listed: tuple[Table, Tally] | None) -> Floats:
    """Every position that the trips and the stations give."""
    if trips is None or listed is None:
        document.diagnostics.raise_faults()
    ends = trips.ends if trips and trips.way == "position" else []
    sites = [checked_position(listed[0])] if listed and has_position(listed[0].file) else []
    return np.vstack([np.zeros((0, 2)), *ends, *sites])


def load_clock(document: Document) -> Clock | None:
    time = document.settings.time
    period = document.settings.controller.period_minutes
    step_s = round(60 * time.step_minutes)
    if step_s < 1 or abs(step_s - 60 * time.step_minutes) > 1e-2:
        document.fault("time.step_minutes", "a step must be a whole number of seconds")
        return None
    period_steps = 1.0 if period is None else round(60 * period) / step_s
    if period_steps % 1 or period_steps < 1:
        document.fault("controller.period_minutes", f"this must be a multiple of the {time.step_minutes:g}-minute step")
    if period_steps * document.settings.controller.horizon > MAX_WINDOW_STEPS or period_steps * step_s > 7 * DAY_S:
        limit = f"a period may last at most a week, and a horizon at most {MAX_WINDOW_STEPS:,} steps"
        document.fault("controller.period_minutes", f"{limit}; shorten this or controller.horizon")
    if round(60 * (document.settings.metrics.ramping_minutes or 0)) % step_s:
        document.fault("metrics.ramping_minutes", f"this must be a multiple of the {time.step_minutes:g}-minute step")
    if time.start is None:
        document.missing("time.start", "give the date and time at which the run starts, such as 2019-01-16T08:00:00")
    if time.steps is None:
        document.missing("time.steps", "give the number of steps to run")
    if time.start is None or time.steps is None:
        return None
    if step_s * time.steps > 3.2e8:
        document.fault("time.steps", "a run may last at most ten years")
        return None
    start = pd.Timestamp(time.start)
    if time.timezone and start.tz is None:
        start = start.tz_localize(time.timezone, ambiguous=True, nonexistent="NaT")
        if start is pd.NaT:
            document.fault("time.start", f"a clock change skips this time in {time.timezone}; choose another")
            return None
    elif time.timezone:
        start = start.tz_convert(time.timezone)
    return Clock(start, float(step_s), time.steps, max(int(period_steps), 1))


def _note_oddities(document: Document, system: System, requests: Requests) -> None:
    """What is allowed, but will surprise whoever reads the results."""
    note = document.diagnostics.note
    clock = system.clock
    if not len(requests):
        note("demand", f"no request falls within the run ({clock.show(0)} to {clock.show(clock.end_s)})")
    if unseen := (np.ceil(requests.time_s / clock.step_s) * clock.step_s > requests.deadline_s).sum():
        note("demand", f"{unseen:,} request(s) give up before the next step sees them; raise demand.max_wait_minutes")
    ends = np.unique(np.concatenate([requests.destination, system.fleet.start_node]))
    if len(lost := ends[np.isinf(system.charger_km[ends])]):
        nodes = listing(system.roads.node[lost])
        note("stations", f"none can be reached from {nodes}, so no trip there is served; add one to stations.file")
