"""The fleet's side of one window of the rolling-horizon model. docs/model.md gives the equations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cosim.control.guard import sure_supply_kw
from cosim.control.interface import Forecast, Observation
from cosim.control.rolling.day_plan import DayPlan
from cosim.control.rolling.moves.copies import Moves
from cosim.control.rolling.moves.graph import Graph
from cosim.control.rolling.moves.support import Giving, add_equipment, add_giving
from cosim.control.rolling.settings import RollingSettings
from cosim.control.rolling.station_power import StationPower
from cosim.control.solvers.model import Cost, Coupling, Model, Program
from cosim.core.arrays import Floats, Ints
from grids.capacity import HostingCapacity
from transport.charging import accepted_kw


@dataclass(frozen=True)
class Charging:
    move: Ints  # the moves that plug in
    power: Ints  # their variables, in kW
    station_kw: Ints  # (slot, station) variables
    balance: Ints  # the rows that define them


@dataclass(frozen=True)
class Window:
    program: Program
    coupling: Coupling | None
    moves: Moves
    taken: Ints  # each move's binary variable
    charging: Charging
    power: StationPower | None  # where the stations support the grid
    giving: Giving | None


def build_window(
    observation: Observation,
    forecast: Forecast,
    moves: Moves,
    settings: RollingSettings,
    room: HostingCapacity | None,
    kwh_worth: Floats,
    day: DayPlan | None = None,
) -> Window:
    graph = moves.graph
    model = Model()
    slots = settings.horizon
    taken, _ = add_moves(model, moves)
    unserved = add_service(model, moves, taken)
    most_kw = top_powers(observation, moves)
    charging = add_charging(model, observation, moves, taken, most_kw)
    power = giving = None
    if observation.system.supports_grid:
        power = add_equipment(model, observation, forecast, charging.station_kw, room, settings, day)
        if power.giving_kw is not None:
            giving = add_giving(model, observation, moves, taken, charging.power, most_kw, power.giving_kw)
    else:
        import_kw = add_imports(model, observation, forecast, charging.station_kw)
    energy = add_battery_balance(model, observation, moves, taken, charging, slots, giving)
    keep_reserve(model, observation, moves, taken, energy, giving)
    limit_plugs(model, moves, taken, charging)
    limit_road_capacity(model, observation, moves, taken)
    model.minimise(
        Cost(taken, move_costs(observation, graph, settings)[moves.move]),
        Cost(unserved, settings.unserved_penalty),
        energy_held(observation, energy, settings, kwh_worth),
        way_to_charger(observation, moves, taken, settings),
    )
    program = model.program()
    steps_each = observation.system.clock.period_steps
    coupled = couple(observation, program, import_kw, room) if power is None else power.coupled(program, steps_each)
    return Window(*coupled, moves, taken, charging, power, giving)


def couple(
    observation: Observation, program: Program, import_kw: Ints, room: HostingCapacity | None
) -> tuple[Program, Coupling | None]:
    if room is None:
        return program, None
    coupling = Coupling(room, np.repeat(import_kw, observation.system.clock.period_steps, axis=0))
    return coupling.within_station_ratings(program), coupling


def add_moves(model: Model, moves: Moves, *, whole: bool = True) -> tuple[Ints, Ints]:
    """(1): a vehicle that reaches a place leaves it by exactly one move. Returns the variables and the rows."""
    taken = model.variables(len(moves.tail), upper=1 if whole else np.inf, integer=whole)
    inside = moves.head >= 0
    leaving = (moves.tail, taken, 1)
    arriving = (moves.head[inside], taken[inside], -1)
    return taken, model.constrain(
        "vehicle flow", len(moves.supply), leaving, arriving, lower=moves.supply, upper=moves.supply
    )


def add_service(model: Model, moves: Moves, taken: Ints) -> Ints:
    """(2): each request is served once or left unserved."""
    count = len(moves.graph.requests)
    trips = moves.request >= 0
    unserved = model.variables(count, upper=1)
    model.constrain(
        "service", count, (moves.request[trips], taken[trips], 1), (np.arange(count), unserved, 1), lower=1, upper=1
    )
    return unserved


def top_powers(observation: Observation, moves: Moves) -> Floats:
    """Per move that plugs in."""
    vehicle = moves.owner[moves.charger >= 0]
    plug_kw = observation.system.stations.charger_kw[moves.charger[moves.charger >= 0]]
    return accepted_kw(observation.system.fleet, vehicle, observation.vehicles.arrival_kwh[vehicle], plug_kw)


def add_charging(
    model: Model, observation: Observation, moves: Moves, taken: Ints, most_kw: Floats, *, whole: bool = True
) -> Charging:
    """(3): only a vehicle at a plug draws power, and a station draws the sum."""
    stations = observation.system.stations
    slots = len(moves.graph.plugs)
    move = np.flatnonzero(moves.charger >= 0)
    rows = np.arange(len(most_kw))
    power = model.variables(len(move), upper=most_kw if whole else np.inf)
    model.constrain("charging power", len(move), (rows, power, 1), (rows, taken[move], -most_kw), upper=0)
    # No bound of 0, which the sum has anyway: at an idle station it would take a share of the row's dual.
    total = model.variables(slots * len(stations), lower=-np.inf)
    at = moves.slot[move] * len(stations) + stations.charger_station[moves.charger[move]]
    balance = model.constrain(
        "station power", len(total), (at, power, -1), (np.arange(len(total)), total, 1), lower=0, upper=0
    )
    return Charging(move, power, total.reshape(slots, -1), balance.reshape(slots, -1))


def add_imports(model: Model, observation: Observation, forecast: Forecast, station_kw: Ints) -> Ints:
    """What the grid must supply, and is paid for: charging, less what the station's own plant is sure to cover."""
    plants = observation.system.plants
    import_kw = station_kw.copy()
    which = np.flatnonzero(plants.present | (plants.inverter_efficiency < 1))
    own_kw = sure_supply_kw(observation, forecast)[:, which].ravel()
    bought = model.variables(own_kw.size)
    rows = np.arange(own_kw.size)
    efficiency = np.tile(plants.inverter_efficiency[which], len(import_kw))
    model.constrain(
        "imports", len(rows), (rows, import_kw[:, which].ravel(), 1), (rows, bought, -efficiency), upper=own_kw
    )
    if (forecast.price_per_kwh < 0).any():  # or it would pay to buy without end
        model.constrain(
            "imports", len(rows), (rows, import_kw[:, which].ravel(), 1), (rows, bought, -efficiency), lower=0
        )
    import_kw[:, which] = bought.reshape(len(import_kw), -1)
    model.bound(import_kw, upper=forecast.connection_kw.reshape(len(import_kw), -1, import_kw.shape[1]).min(axis=1))
    model.minimise(Cost(import_kw, energy_prices(observation, forecast, len(import_kw))))
    return import_kw


def add_battery_balance(
    model: Model,
    observation: Observation,
    moves: Moves,
    taken: Ints,
    charging: Charging,
    slots: int,
    giving: Giving | None,
) -> Ints:
    """(4). By (vehicle, slot): energy at the slot's end. A drive's whole use counts in the slot in which it starts."""
    fleet = observation.system.fleet
    hours = observation.system.clock.period_s / 3600
    energy = model.variables(len(fleet) * slots, lower=-np.inf, upper=np.repeat(fleet.battery_kwh, slots))
    rows = np.arange(len(energy))
    at = moves.owner * slots + moves.slot
    later = rows[rows % slots > 0]
    idles = ~moves.drives & (moves.charger < 0)
    used = moves.km * fleet.kwh_per_km[moves.owner] + idles * fleet.idle_kw[moves.owner] * hours
    stored_per_kw = fleet.charge_efficiency[moves.owner[charging.move]] * hours
    drawn_per_kw = hours / fleet.discharge_efficiency[moves.owner[charging.move]]
    given = [] if giving is None else [(at[charging.move], giving.power, drawn_per_kw)]
    start = np.where(rows % slots == 0, np.repeat(observation.vehicles.arrival_kwh, slots), 0.0)
    model.constrain(
        "battery balance",
        len(energy),
        (rows, energy, 1),
        (later, energy[later - 1], -1),
        (at, taken, used),
        (at[charging.move], charging.power, -stored_per_kw),
        *given,
        lower=start,
        upper=start,
    )
    return energy.reshape(-1, slots)


def keep_reserve(
    model: Model, observation: Observation, moves: Moves, taken: Ints, energy: Ints, giving: Giving | None
) -> None:
    """(5): a drive leaves enough to reach a charger, a trip the reserve as well, and a sale the floor.

    Standing is always allowed, so no window is infeasible.
    """
    system = observation.system
    slots = energy.shape[1]
    vehicle = moves.owner
    fleet = system.fleet
    idling = fleet.idle_kw * slots * system.clock.period_s / 3600  # the most that standing could use
    onward = np.where(moves.drives, system.charger_km[moves.end_node], 0) * fleet.kwh_per_km[vehicle]
    floor = onward + (moves.request >= 0) * fleet.reserve_kwh[vehicle] + moves.drives * idling[vehicle]
    plugs = moves.charger >= 0
    sold = (
        []
        if giving is None
        else [((vehicle * slots + moves.slot)[plugs], giving.chosen, -(fleet.floor_kwh + idling)[vehicle[plugs]])]
    )
    model.constrain(
        "reserve",
        energy.size,
        (np.arange(energy.size), energy.ravel(), 1),
        (vehicle * slots + moves.slot, taken, -floor),
        *sold,
        lower=-np.repeat(idling, slots),
    )


def limit_plugs(model: Model, moves: Moves, taken: Ints, charging: Charging) -> None:
    """(6)."""
    plugs = moves.graph.plugs
    at = moves.slot[charging.move] * plugs.shape[1] + moves.charger[charging.move]
    model.constrain("plugs", plugs.size, (at, taken[charging.move], 1), upper=plugs.ravel())


def limit_road_capacity(model: Model, observation: Observation, moves: Moves, taken: Ints) -> None:
    """(7)."""
    uses, room = road_uses(observation, moves.graph)
    if len(room):
        move, row = uses[moves.move].nonzero()
        model.constrain("road capacity", len(room), (row, taken[move], 1), upper=room)


def road_uses(observation: Observation, graph: Graph) -> tuple[sparse.csr_array, Floats]:
    """(move, use) for each road of limited capacity in each step, and the room that those under way leave there."""
    row_of: dict[tuple[int, int], int] = {}
    uses = [
        (move, row_of.setdefault(use, len(row_of))) for move, route in enumerate(graph.routes) for use in route.takes_up
    ]
    capacity = observation.system.roads.capacity
    room = [max(capacity[road] - observation.road_bookings.get((road, step), 0), 0) for road, step in row_of]
    cells = np.array(uses, np.int64).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(uses)), cells), (len(graph.routes), len(row_of))), np.array(room, float)


def move_costs(observation: Observation, graph: Graph, settings: RollingSettings) -> Floats:
    """Maintenance, and time past the horizon. A trip earns its whole fare when it starts, less a price on the wait."""
    system = observation.system
    trips = np.flatnonzero(graph.request >= 0)
    period_s = system.clock.period_s
    request = graph.request[trips]
    overrun_s = np.maximum(graph.end_slot - len(graph.plugs), 0) * period_s
    cost = system.maintenance_per_km * graph.km + settings.overrun_per_minute * overrun_s / 60
    waited_s = observation.time_s + graph.slot[trips] * period_s - graph.requests.time_s[request]
    cost[trips] += settings.waiting_per_minute * waited_s / 60 - graph.fare[request]
    return np.asarray(cost)


def energy_prices(observation: Observation, forecast: Forecast, slots: int) -> Floats:
    """(slot, station): per kW imported."""
    price = forecast.price_per_kwh.reshape(slots, -1).mean(axis=1)
    return np.outer(price, observation.system.price_factor) * observation.system.clock.period_s / 3600


def energy_held(observation: Observation, energy: Ints, settings: RollingSettings, kwh_worth: Floats) -> Cost:
    worth = energy_worth(observation, settings, kwh_worth)
    return Cost(
        energy, -worth, standing_cost(observation, settings) + worth.sum(axis=1) @ observation.vehicles.arrival_kwh
    )


def energy_worth(observation: Observation, settings: RollingSettings, kwh_worth: Floats) -> Floats:
    """(vehicle, slot): of a kWh held at the slot's end.

    The shortfall's small price in every slot makes earlier charging the better. A kWh left at the horizon is also
    worth `kwh_worth`, and more in a low battery.
    """
    system = observation.system
    hours = observation.system.clock.period_s / 3600
    worth = np.full((len(system.fleet), settings.horizon), settings.shortfall_per_kwh_hour * hours)
    worth[:, -1] += kwh_worth + urgency(observation, settings)
    return worth


def standing_cost(observation: Observation, settings: RollingSettings) -> float:
    """The shortfall if every battery stayed as it is on entering."""
    system = observation.system
    hours = settings.horizon * observation.system.clock.period_s / 3600
    return float(
        settings.shortfall_per_kwh_hour * hours * (system.fleet.battery_kwh - observation.vehicles.arrival_kwh).sum()
    )


def way_to_charger(observation: Observation, moves: Moves, taken: Ints, settings: RollingSettings) -> Cost:
    last = np.flatnonzero(moves.head < 0)
    km = np.nan_to_num(observation.system.charger_km[moves.end_node[last]], posinf=0)
    return Cost(taken[last], km * far_cost(observation, settings)[moves.owner[last]])


def far_cost(observation: Observation, settings: RollingSettings) -> Floats:
    """A low vehicle that ends away from a charger owes the round trip, so it sets off even to a distant one."""
    return np.asarray(2 * observation.system.fleet.kwh_per_km * urgency(observation, settings))


def urgency(observation: Observation, settings: RollingSettings) -> Floats:
    soc = observation.vehicles.arrival_kwh / observation.system.fleet.battery_kwh
    return np.asarray(settings.urgency_per_kwh * np.maximum(1 - soc / settings.urgency_below_soc, 0))
