"""The paper's window: every vehicle's moves, slot by slot. Its first slot is carried out."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from cosim.control.guard import with_margin
from cosim.control.interface import Forecast, Observation, Plan
from cosim.control.outlook import usual_price
from cosim.control.rolling.day_plan import DayPlan
from cosim.control.rolling.decision import Decision, Slot
from cosim.control.rolling.moves.copies import Moves, every_move
from cosim.control.rolling.moves.graph import Graph, build_graph
from cosim.control.rolling.moves.grouping import GroupedSearch, Solved
from cosim.control.rolling.moves.routes import Routing
from cosim.control.rolling.moves.support import plain_worth
from cosim.control.rolling.moves.window import Window, build_window
from cosim.control.rolling.settings import RollingSettings
from cosim.control.rolling.solving import described, marginal_costs, solve_exactly
from cosim.control.rules.cruising import cruise
from cosim.control.rules.unmanaged import unmanaged_import_kw, unmanaged_kva
from cosim.control.solvers.choice import open_session
from cosim.control.solvers.diagnosis import explained
from cosim.control.solvers.model import Session, Solution, SolverError
from cosim.control.solvers.outer import CutPool, solve_with_cuts
from cosim.core.arrays import Floats
from cosim.core.system import System
from grids.capacity import HostingCapacity
from transport.alternatives import Alternatives

_NO_POWER_KW = 1e-4
_USUAL_SLOTS = 6  # over a longer horizon, each move makes branching much slower
PRUNED = "the gap covers only drives to the nearest places"


class MovePlanner:
    saved_state = ("pool",)

    def __init__(self, system: System, settings: RollingSettings, solver: str, *, sees_grid: bool) -> None:
        self.system = system
        self.settings = settings
        self.solver = solver
        self.sees_grid = sees_grid
        self.alternatives = Alternatives(system.router, settings.routes)
        self.pool = CutPool()

    def plan(self, observation: Observation, forecast: Forecast, day: DayPlan | None) -> tuple[Plan, Decision]:
        self.system = observation.system
        if self.alternatives.router is not self.system.router:
            self.alternatives = Alternatives(self.system.router, self.settings.routes)
        forecast = self._for_the_fleet(observation, forecast, day)
        kwh_worth = self._kwh_worth(observation, day)
        room = (
            observation.grid.capacity(forecast.load_kva, forecast.rating_factor, kvar=True) if self.sees_grid else None
        )
        graph = build_graph(observation, forecast, self.alternatives, self.settings.neighbours)
        window, solution, session = self._solve(observation, forecast, graph, room, kwh_worth, day)
        if solution.values is None:
            raise SolverError(explained(window.program, solution).status)
        solver = self.solver if session is None else "highs"
        plan = Plan(described(solver, solution, PRUNED * graph.pruned))
        plan.marginal_cost = self._marginal_cost(window, solution, session)
        charging_kw = self._first_slot(plan, window, solution.values)
        if graph.pruned:
            self._cruise(plan, observation, window, solution.values)
        has_room = observation.vehicles.energy_kwh < 0.95 * self.system.fleet.battery_kwh
        slot = Slot(charging_kw) if window.power is None else window.power.slots(solution.values, observation)[0]
        return plan, Decision(slot, wants_energy=bool(has_room.any()))

    def _for_the_fleet(self, observation: Observation, forecast: Forecast, day: DayPlan | None) -> Forecast:
        """With the safety margin, less what unmanaged vehicles draw, and within the day plan's peaks."""
        most_kw = forecast.connection_kw
        steps = np.minimum(observation.step + np.arange(len(most_kw)), self.system.clock.steps - 1)
        for charge, peak_kw in zip(self.system.demand_charges, day.peak_kw if day else (), strict=True):
            most_kw = np.where(charge.steps[steps, None], np.minimum(most_kw, peak_kw), most_kw)
        return replace(
            forecast,
            load_kva=with_margin(forecast.load_kva, self.settings.safety_margin) + unmanaged_kva(observation),
            net_limit_kw=forecast.net_limit_kw - unmanaged_import_kw(observation).sum(),
            connection_kw=np.maximum(most_kw - unmanaged_import_kw(observation), 0),
        )

    def _kwh_worth(self, observation: Observation, day: DayPlan | None) -> Floats:
        """Per vehicle: of a kWh left at the horizon. Without a day plan, what it costs on average to put back."""
        system = self.system
        if day is None:
            return np.asarray(usual_price(observation) * system.price_factor.mean() / system.fleet.charge_efficiency)
        if system.fleet.can_discharge:
            return np.full(len(system.fleet), plain_worth(day))
        horizon_s = observation.time_s + self.settings.horizon * system.clock.period_s
        is_due = day.to_store(observation.time_s + system.clock.period_s) > 0
        worth = day.planned_worth(horizon_s) if is_due else float(day.worth_per_kwh[0])
        return np.full(len(system.fleet), worth)

    def _solve(
        self,
        observation: Observation,
        forecast: Forecast,
        graph: Graph,
        room: HostingCapacity | None,
        kwh_worth: Floats,
        day: DayPlan | None,
    ) -> Solved:
        settings = self.settings
        deadline = perf_counter() + settings.time_limit_s

        def solve(moves: Moves, are_chosen: bool) -> Solved:
            window = build_window(observation, forecast, moves, settings, room, kwh_worth, day)
            program = window.program
            if are_chosen:  # only the powers are left, which is quick, and is done past the time limit too
                session = open_session(program, "highs", presolve=True)
                solution = solve_with_cuts(session, program, window.coupling, CutPool(self.pool.cuts), np.inf, 0.0)
                return Solved(window, solution, session)
            branch = len(moves.tail) * max(settings.horizon / _USUAL_SLOTS, 1) ** 2 <= settings.exact_moves
            left_s = deadline - perf_counter()
            found = solve_exactly(program, window.coupling, self.pool, settings, self.solver, left_s, branch=branch)
            return Solved(window, *found)

        spent = 0.0
        if settings.method == "monolithic" or graph.size <= settings.exact_moves:
            solved = solve(every_move(graph), False)
            if solved.solution.values is not None or solved.solution.status != "time_limit":
                return solved
            spent = solved.solution.seconds
        if self.system.supports_grid:  # the routes are chosen as if the stations were plain loads, so there is no bound
            plain = room and observation.grid.capacity(forecast.load_kva, forecast.rating_factor)
            routing = Routing(observation, forecast, graph, settings, kwh_worth, plain, CutPool())
        else:
            routing = Routing(observation, forecast, graph, settings, kwh_worth, room, self.pool)
        solved = GroupedSearch(routing, solve, deadline, has_bound=not self.system.supports_grid).run()
        return solved._replace(solution=replace(solved.solution, seconds=spent + solved.solution.seconds))

    def _marginal_cost(self, window: Window, solution: Solution, session: Session | None) -> Floats | None:
        """Per station and kWh in the first slot: the dual of its power's balance, with the moves fixed."""
        has_no_choice = len(window.moves.tail) == len(window.moves.supply)
        if window.coupling is not None and has_no_choice and solution.duals is not None:
            duals: Floats | None = solution.duals
        else:
            duals = marginal_costs(window.program, window.coupling, solution, session)
        return None if duals is None else duals[window.charging.balance[0]] * 3600 / self.system.clock.period_s

    def _first_slot(self, plan: Plan, window: Window, values: Floats) -> Floats:
        """Returns each station's charging power."""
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
        stations = self.system.stations
        station = stations.charger_station[moves.charger[move]]
        minutes = self.system.clock.period_s / 60
        plan.charge(moves.owner[move], station, power_kw=power_kw[plugs], minutes=minutes, chargers=moves.charger[move])
        if window.giving is not None:
            giving_kw = values[window.giving.power]
            sells = binding[charging.move] & (giving_kw > _NO_POWER_KW)
            charger = moves.charger[charging.move[sells]]
            seller = moves.owner[charging.move[sells]]
            plan.discharge(
                seller, stations.charger_station[charger], power_kw=giving_kw[sells], minutes=minutes, chargers=charger
            )
        return np.bincount(station, power_kw[plugs], len(stations)).astype(float)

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
