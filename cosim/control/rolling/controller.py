"""Solve a window over individual vehicles each period, and carry out its first slot."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from cosim.control.guard import export_caps, sure_supply_kw
from cosim.control.interface import Forecast, Observation, Plan, Solve
from cosim.control.rolling.graph import Graph, build_graph
from cosim.control.rolling.grouping import route_fleet
from cosim.control.rolling.moves import every_move
from cosim.control.rolling.settings import RollingSettings
from cosim.control.rolling.window import Window, build_window
from cosim.control.rules.cruising import cruise
from cosim.control.rules.unmanaged import unmanaged_kva
from cosim.control.solvers.choice import choose_solver, open_session
from cosim.control.solvers.diagnosis import explained
from cosim.control.solvers.model import Session, Solution, SolverError
from cosim.control.solvers.outer import CutPool, solve_with_cuts
from cosim.core.arrays import Floats, Ints
from cosim.core.system import System
from grids.capacity import HostingCapacity
from transport.alternatives import Alternatives
from transport.charging import accepted_kw

_NO_POWER_KW = 1e-4
PRUNED = "the gap covers only drives to the nearest places"


class RollingHorizon:
    Settings = RollingSettings
    saved_state = ("pool",)

    def __init__(self, system: System, settings: RollingSettings, *, sees_grid: bool) -> None:
        self.system = system
        self.settings = settings
        self.sees_grid = sees_grid
        self.monolithic = settings.method == "monolithic"
        self.solver = choose_solver(settings.solver, cones=self.monolithic and sees_grid)
        self.alternatives = Alternatives(system.router, settings.routes)
        self.pool = CutPool()
        self._own_kw = self._charging_kw = np.zeros(len(system.stations))  # of the period being planned

    def decide(self, observation: Observation, forecast: Forecast) -> Plan:
        forecast = replace(forecast, bus_kva=forecast.bus_kva + unmanaged_kva(observation))
        self.system = observation.system
        if self.alternatives.router is not self.system.router:
            self.alternatives = Alternatives(self.system.router, self.settings.routes)
        room = observation.grid.capacity(forecast.bus_kva, forecast.rating_factor) if self.sees_grid else None
        self._own_kw = sure_supply_kw(observation, forecast)[0]
        plan = self._plan(observation, forecast, room)
        if self.sees_grid and self.system.plants.present.any():
            period = slice(self.system.clock.period_steps)
            room = observation.grid.capacity(forecast.bus_kva[period], forecast.rating_factor[period])
            caps = export_caps(observation, self._charging_kw, forecast.solar_kw[period], room)
            plan.limit(np.arange(len(caps)), export_kw=caps)
        return plan

    def _plan(self, observation: Observation, forecast: Forecast, room: HostingCapacity | None) -> Plan:
        graph = build_graph(observation, forecast, self.alternatives, self.settings.neighbours)
        try:
            window, solution, session = self._solve(observation, forecast, graph, room)
            if solution.values is None:
                raise SolverError(explained(window.program, solution).status)
            marginal_cost = self._marginal_cost(window, solution, session)
        except (SolverError, ArithmeticError) as error:
            return self._fall_back(observation, room, Solve(self.solver, "fallback", detail=str(error)))
        solver = self.solver if session is None else "highs"
        detail = PRUNED * graph.pruned
        plan = Plan(Solve(solver, solution.status, solution.objective, solution.gap, solution.seconds, detail))
        plan.marginal_cost = marginal_cost
        self._first_slot(plan, window, solution.values, room)
        if graph.pruned:
            self._cruise(plan, observation, window, solution.values)
        return plan

    def _solve(
        self, observation: Observation, forecast: Forecast, graph: Graph, room: HostingCapacity | None
    ) -> tuple[Window, Solution, Session | None]:
        """Also returns the HiGHS session that solved it, if one did."""
        settings = self.settings
        deadline = perf_counter() + self.settings.time_limit_s
        spent = 0.0
        if self.monolithic or graph.size <= settings.exact_moves:
            window = build_window(observation, forecast, every_move(graph), settings, room)
            solution, session = self._solve_exactly(window)
            if solution.values is not None or solution.status != "time_limit":
                return window, solution, session
            spent = solution.seconds
        routed = route_fleet(observation, forecast, graph, settings, room, self.pool, deadline)
        window = build_window(observation, forecast, routed.moves, settings, room)
        # Only the powers are left to choose, which is quick, and is done even past the time limit.
        session = open_session(window.program, "highs")
        solution = solve_with_cuts(session, window.program, window.coupling, CutPool(self.pool.cuts), np.inf, 0.0)
        solution = replace(solution, bound=routed.bound, seconds=spent + routed.solver_seconds + solution.seconds)
        if solution.values is not None and (solution.gap > settings.gap or not routed.in_time):
            solution = replace(solution, status="feasible" if routed.in_time else "time_limit")
        return window, solution, session

    def _solve_exactly(self, window: Window) -> tuple[Solution, Session | None]:
        seconds = self.settings.time_limit_s
        gap = self.settings.gap
        if self.monolithic and window.coupling is None:
            return open_session(window.program, self.solver).solve_integer(seconds, gap), None
        if self.monolithic:
            from cosim.control.solvers.convex import ConvexSession

            return ConvexSession(window.program, self.solver, window.coupling).solve_integer(seconds, gap), None
        session = open_session(window.program, self.solver)
        solution = solve_with_cuts(session, window.program, window.coupling, self.pool, seconds, gap)
        return solution, session if self.solver == "highs" else None

    def _marginal_cost(self, window: Window, solution: Solution, session: Session | None) -> Floats | None:
        """Per station and kWh in the first slot: the dual of its power's balance, with the moves fixed."""
        program = window.program
        moves_are_fixed = len(window.moves.tail) == len(window.moves.supply) and solution.duals is not None
        if window.coupling is None or solution.values is None:
            return None
        duals = solution.duals
        if not moves_are_fixed:
            session = session or open_session(program, "highs")
            bounds = program.integers_fixed_at(solution.values)
            duals = solve_with_cuts(session, program, window.coupling, CutPool(), np.inf, 0.0, bounds).duals
        return None if duals is None else duals[window.charging.balance[0]] * 3600 / self.system.clock.period_s

    def _first_slot(self, plan: Plan, window: Window, values: Floats, room: HostingCapacity | None) -> None:
        moves = window.moves
        charging = window.charging
        graph = window.moves.graph
        binding = (values[window.taken] > 0.5) & (moves.slot == 0)
        for k in np.flatnonzero(binding & moves.drives).tolist():
            roads = graph.routes[moves.move[k]].roads
            routes = None if roads is None else [roads]
            if moves.request[k] >= 0:
                plan.pick_up(moves.owner[k], graph.requests.id[moves.request[k]], routes=routes)
            else:
                plan.drive(moves.owner[k], graph.end_node[moves.move[k]], routes=routes)
        power_kw = values[charging.power]
        plugs = binding[charging.move] & (power_kw > _NO_POWER_KW)
        move = charging.move[plugs]
        # Cuts end at an AC-feasible point. A cone program's answer is only as exact as its relaxation.
        self._charge(plan, moves.owner[move], moves.charger[move], power_kw[plugs], room if self.monolithic else None)

    def _cruise(self, plan: Plan, observation: Observation, window: Window, values: Floats) -> None:
        """Passengers beyond the plan's reach draw vehicles that it has no use for, as under the baselines."""
        moves = window.moves
        taken = values[window.taken] > 0.5
        vehicles = observation.vehicles
        waiting = observation.waiting
        spare = vehicles.available
        spare[moves.owner[taken & moves.drives]] = False
        spare &= vehicles.energy_kwh >= self.settings.urgency_below_soc / 2 * self.system.fleet.battery_kwh
        missed = waiting.take(~np.isin(np.arange(len(waiting)), moves.request[taken]))
        cruise(plan, replace(observation, waiting=missed), spare, self.settings.cruise_minutes)

    def _fall_back(self, observation: Observation, room: HostingCapacity | None, solve: Solve) -> Plan:
        """The safe plan: low vehicles charge as far as the grid has room, and the rest serve who is waiting."""
        system = self.system
        vehicles = observation.vehicles
        stations = system.stations
        station = system.closest_station[vehicles.node]
        soc = vehicles.energy_kwh / system.fleet.battery_kwh
        standing = vehicles.available & (vehicles.arrival_s <= observation.time_s) & (station >= 0)
        there = stations.node[station] == vehicles.node
        plan = Plan(solve, match_passengers=True)
        away = np.flatnonzero(standing & ~there & (soc < self.settings.charge_below_soc))
        plan.drive(away, stations.node[station[away]])
        wanted = np.isin(vehicles.node, observation.waiting.origin) & (soc >= self.settings.charge_below_soc)
        free = stations.charger_plugs.copy()
        chosen = []
        for vehicle in sorted(np.flatnonzero(standing & there & ~wanted & (soc < 1)), key=lambda v: soc[v]):
            for charger in np.flatnonzero((stations.charger_station == station[vehicle]) & (free > 0))[:1]:
                free[charger] -= 1
                chosen.append((vehicle, charger))
        who, chargers = np.array(chosen, np.int64).reshape(-1, 2).T
        power_kw = accepted_kw(system.fleet, who, vehicles.energy_kwh[who], stations.charger_kw[chargers])
        self._charge(plan, who, chargers, power_kw, room)
        return plan

    def _charge(
        self, plan: Plan, vehicles: Ints, chargers: Ints, power_kw: Floats, room: HostingCapacity | None
    ) -> None:
        """For this period only, and scaled down to fit `room` if one is given."""
        clock = self.system.clock
        stations = self.system.stations
        station = stations.charger_station[chargers]
        self._charging_kw = np.bincount(station, power_kw, len(stations)).astype(float)
        if room is not None:
            bought_kw = np.maximum(self._charging_kw - self._own_kw, 0)
            import_kw = np.tile(bought_kw / self.system.plants.inverter_efficiency, (clock.period_steps, 1))
            cut_kw = bought_kw * (1 - room.safe_share(import_kw).min())
            power_kw = power_kw * (1 - cut_kw / np.maximum(self._charging_kw, _NO_POWER_KW))[station]
        on = power_kw > _NO_POWER_KW
        plan.charge(
            vehicles[on], station[on], power_kw=power_kw[on], minutes=clock.period_s / 60, chargers=chargers[on]
        )
