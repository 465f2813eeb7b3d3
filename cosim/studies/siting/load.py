"""The [siting] section, with what it takes from the rest of the case."""

from dataclasses import dataclass, replace

import numpy as np

from cosim.core.clock import DAY_S
from cosim.core.faults import listing, refusal
from cosim.inputs.case import grid
from cosim.inputs.case.base_load import base_load, load_factors
from cosim.inputs.case.connections import Points, assigned_points, listed_points, parse_phases
from cosim.inputs.case.coverage import unchecked
from cosim.inputs.case.document import Document
from cosim.inputs.case.load import load_clock
from cosim.inputs.case.places import load_area
from cosim.inputs.case.settings import SitingSettings
from cosim.inputs.case.stations import check_connections
from cosim.inputs.case.tariff import load_fares
from cosim.inputs.case.traces import load_traces
from cosim.inputs.geo import Plane
from cosim.inputs.readers.traces import Traces
from cosim.studies.siting.candidates import Candidates, propose_candidates, read_candidates
from cosim.studies.siting.limits import Heaviest, Limits
from cosim.studies.siting.problem import Problem
from grids.arrays import Complexes
from grids.connections import Connections
from grids.loads import BaseLoad
from grids.network import Network
from grids.violations import network_gauges
from transport.replay import Day, Taxis, as_day

USUAL_KMH = 25.0
FULL_DAY = 0.5  # of the busiest day's fares: less, and a day is taken to be cut short


@dataclass(frozen=True)
class SitingCase:
    document: Document
    settings: SitingSettings
    problem: Problem  # on the design days
    design_days: dict[str, Day]
    test_days: dict[str, Day]
    candidates: Candidates
    traces: Traces
    unchecked: tuple[str, ...]  # what the check of the grid does not cover

    @property
    def name(self) -> str:
        return self.document.name


def load_siting(document: Document) -> SitingCase:
    case = document.settings
    diagnostics = document.diagnostics
    settings = case.siting
    if settings is None or settings.budget is None:
        document.missing("siting.budget", "give what may be spent, in the units of the chargers' costs")
    file = (settings.traces if settings else None) or case.demand.file
    if file is None:
        document.missing("siting.traces", "name the taxis' GPS traces, or their trips with a vehicle column")
    if settings is None or file is None:
        diagnostics.raise_faults()
    assert settings is not None and file is not None
    if not settings.chargers:
        document.fault("siting.chargers", "list at least one type of charger")
    traces = listed = network = None
    with diagnostics.collecting():
        traces = load_traces(document, file, load_area(document))
    with diagnostics.collecting():
        listed = read_candidates(document) if settings.sites else None
    if case.grid.feeder or case.grid.feeders or case.grid.regions:
        network = grid.load_network(document)
    diagnostics.raise_faults()
    assert traces is not None and settings.budget is not None

    design_days, test_days = _choose_days(document, settings, traces)
    legs = traces.legs
    dates = traces.days(settings.day_starts_hour)
    crossing = (np.diff(legs.vehicle) == 0) & (dates[1:] != dates[:-1]) & (np.diff(legs.start_s) < 3600)
    if crossing.any():
        message = f"{crossing.sum():,} shift(s) run into a new day, which each taxi starts at fleet.start_soc"
        diagnostics.note("siting", f"{message}; siting.day_starts_hour moves that time")
    ends = legs.destination[np.isin(dates, design_days)]
    plane = Plane(ends, case.roads.detour_factor)
    candidates = listed or propose_candidates(document, ends, plane)
    flat = replace(legs, origin=plane(legs.origin), destination=plane(legs.destination))
    fleet = case.fleet
    fare = load_fares(document).price(legs.km, legs.end_s - legs.start_s)
    days = [
        {str(d): as_day(flat.take(dates == d), fare[dates == d]) for d in each} for each in (design_days, test_days)
    ]

    kw, cost = (np.array([getattr(each, name) for each in settings.chargers]) for name in ("kw", "cost"))
    stations = case.stations
    efficiency = case.stations.inverter_efficiency
    rating = min((stations.transformer_kva or np.inf) * stations.power_factor, stations.inverter_kw or np.inf)
    max_kw = np.minimum(candidates.max_kw, rating * efficiency)
    heaviest = _at_its_heaviest(document, settings, network, candidates) if network else None
    limits = Limits(settings.budget, cost, kw, candidates.max_chargers, max_kw, heaviest, 1 / efficiency)
    range_km = fleet.battery_kwh / fleet.kwh_per_km
    taxis = Taxis(
        range_km,
        range_km * fleet.start_soc,
        range_km * settings.vacant_below_soc,
        range_km * settings.occupied_below_soc,
        case.roads.speed_kmh or USUAL_KMH,
        fleet.kwh_per_km / fleet.charge_efficiency,
        settings.choice == "shortest-wait",
    )
    drawn_kw = np.minimum(kw, fleet.max_charge_kw or np.inf)
    problem = Problem(
        tuple(days[0].values()), taxis, plane(candidates.position), drawn_kw, settings.time_weight, limits
    )
    diagnostics.raise_faults()
    check_budget(document, "siting.budget", limits)
    if np.hypot(*problem.sites.T).min() > range_km:
        document.fault("siting.sites", "all of them lie beyond a battery's range of the taxis; check their coordinates")
    diagnostics.raise_faults()
    _note_unused(document)
    gaps = unchecked(network) if network else ()
    return SitingCase(document, settings, problem, days[0], days[1], candidates, traces, gaps)


def check_budget(document: Document, key: str, limits: Limits) -> None:
    """There must be at least one design to choose."""
    if limits.budget < limits.cost.min():
        mend = "raise it, or give it in the units of the chargers' costs"
        document.fault(key, f"{limits.budget:g} buys no charger, as the cheapest costs {limits.cost.min():g}; {mend}")
        return
    design = np.zeros((len(limits.max_kw), len(limits.kw)), np.int64)
    for cell in range(design.size):
        design.flat[cell] = 1
        if limits.allow(design):
            return
        design.flat[cell] = 0
    feeder = ", or on the feeder," if limits.feeder else ""
    document.fault(key, f"no site has the space and the power{feeder} for any charger that this buys")


def _choose_days(document: Document, settings: SitingSettings, traces: Traces) -> list[np.ndarray]:
    known, fares = np.unique(traces.days(settings.day_starts_hour)[traces.legs.occupied], return_counts=True)
    chosen = []
    for key, days in (("days", settings.days), ("test_days", settings.test_days)):
        chosen.append(np.unique(np.array([day.date() for day in days], "datetime64[D]")))
        for day in np.setdiff1d(chosen[-1], known):
            document.fault(f"siting.{key}", f"the traces have no fare on {day}; they cover {listing(known, 8)}")
    if not settings.days:
        chosen[0] = np.setdiff1d(known[fares >= FULL_DAY * fares.max()], chosen[1])
        if len(short := np.setdiff1d(known, np.concatenate(chosen))):
            document.diagnostics.note(
                "siting", f"days with under half the busiest's fares are unused: {listing(short)}"
            )
        if not len(chosen[0]):
            document.fault("siting.test_days", "this leaves no day to design on")
    for day in np.intersect1d(chosen[0], chosen[1]):
        document.fault("siting.test_days", f"{day} is a design day too; a test needs other days")
    document.diagnostics.raise_faults()
    return chosen


def _at_its_heaviest(
    document: Document, settings: SitingSettings, network: Network, candidates: Candidates
) -> Heaviest:
    case = document.settings
    feeder = network.elements
    rows = candidates.rows
    points = Points(np.zeros(len(candidates.label), np.int64), np.full(len(candidates.label), ""))
    if settings.buses == "zone":
        document.fault("siting.buses", 'sites have no zones; give "spread", "nearest", a list of buses or a table')
    elif rows is not None and "bus" in rows and settings.buses is None:
        points = listed_points(rows, feeder)
    elif settings.buses is not None or len(feeder.buses.label) > 1:
        points = assigned_points(
            document, "siting", settings.buses, points, candidates.label, candidates.position, feeder
        )
    phases = np.where(points.phases == "", parse_phases(case.stations.phases or "") or "", points.phases)
    connections = replace(Connections.unrated(candidates.label, points.bus, case.stations.power_factor), phases=phases)
    check_connections(document, connections, feeder)
    has_curves = case.grid.load or case.grid.generation or case.grid.region_loads or case.grid.bus_loads
    clock = load_clock(document) if has_curves or feeder.loads.shapes else None
    factors = load_factors(document, clock)
    document.diagnostics.raise_faults()
    connected = grid.with_stations(document, network, connections)
    base = base_load(document, connected.elements, factors, clock)
    document.diagnostics.raise_faults()
    if clock is not None and clock.end_s < DAY_S:
        span = f"{clock.show(0)} to {clock.show(clock.end_s)}"
        document.diagnostics.note(
            "grid", f"it is checked only from {span}; let [time] cover the heaviest load of the day"
        )
    heaviest = Heaviest(connected, _heaviest(base))
    flows = heaviest.flows(np.zeros(len(candidates.label)))
    if not flows.solved.all():
        raise refusal(document.path, "the feeder has no power flow solution even without chargers", "grid.load_scale")
    if any(gauge.beyond(gauge.limit).any() for gauge in network_gauges(feeder, flows, np.ones((1, feeder.ratings)))):
        document.diagnostics.note("grid", "the base load breaks a limit by itself; no charger may add to that")
    return heaviest


def _heaviest(base: BaseLoad) -> Complexes:
    """The base load at each step that no other step outdoes in every curve."""
    factors = base.factors
    sign = base.heavier * np.isin(np.arange(factors.shape[1]), base.curve[base.term_kva != 0])
    _, first = np.unique(factors * sign, axis=0, return_index=True)
    kept: list[int] = []
    for step in first[::-1]:
        if not (factors[kept] * sign >= factors[step] * sign).all(axis=1).any():
            kept.append(step)
    return base.under(factors[kept])


def _note_unused(document: Document) -> None:
    case = document.settings
    note = document.diagnostics.note
    keys = {
        "events": case.events,
        "fleet.file": case.fleet.file,
        **{f"fleet.{key}": key in case.fleet.model_fields_set for key in ("size", "reserve_soc", "start_soc_spread")},
        **{f"demand.{key}": key in case.demand.model_fields_set for key in ("scale", "requests", "day")},
        "fleet.taper_soc": case.fleet.taper_soc < 1,
        "fleet.idle_kw": case.fleet.idle_kw,
        "tariff.prices": case.tariff.prices,
        "tariff.rate": case.tariff.rate,
        "stations.limits": case.stations.limits,
        "stations.transformer_impedance_percent": case.stations.transformer_impedance_percent,
        "stations.plug_in_minutes": case.stations.plug_in_minutes,
        "stations.plug_in_cost": case.stations.plug_in_cost,
        "tariff.window_price": case.tariff.window_price,
    }
    if unused := [key for key, value in keys.items() if value]:
        note("siting", f"it does not use {listing(unused)}")
    if overriding := [f"stations.{key}" for key in ("buses", "only", "sites_only") if getattr(case.stations, key)]:
        note("siting", f"before you run the design, remove {listing(overriding)}, which would override its table")
