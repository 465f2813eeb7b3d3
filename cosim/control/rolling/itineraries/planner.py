"""Solve a window of itineraries, and turn its answer into orders."""

import numpy as np

from cosim.control.interface import Forecast, Observation, Plan
from cosim.control.rolling.day_plan import DayPlan
from cosim.control.rolling.decision import Decision
from cosim.control.rolling.itineraries.coverage import find_coverage
from cosim.control.rolling.itineraries.inputs import WindowInputs
from cosim.control.rolling.itineraries.offers import offer
from cosim.control.rolling.itineraries.table import Itineraries
from cosim.control.rolling.itineraries.window import Window, build_window
from cosim.control.rolling.settings import RollingSettings
from cosim.control.rolling.solving import described, marginal_costs, solve_exactly
from cosim.control.rolling.station_power import capacity_under, left_for_the_fleet
from cosim.control.rolling.survey import Survey
from cosim.control.solvers.diagnosis import explained
from cosim.control.solvers.model import SolverError
from cosim.control.solvers.outer import CutPool
from cosim.core.arrays import Floats, Ints
from transport.demand import Trips

OFFERED = "the gap covers only the itineraries offered"
_BRANCH_UP_TO = 300  # itineraries; beyond that, closing the last of the gap takes many times as long
_LEAST_WINDOW_S = 1800.0
_LEAST_CHARGE_S = 900.0
_ADDED_SLOT_S = 600.0


class ItineraryPlanner:
    saved_state = ("pool",)

    def __init__(self, settings: RollingSettings, solver: str, *, sees_grid: bool) -> None:
        self.settings = settings
        self.solver = solver
        self.sees_grid = sees_grid
        self.pool = CutPool()

    def plan(self, observation: Observation, forecast: Forecast, survey: Survey, day: DayPlan) -> tuple[Plan, Decision]:
        inputs = self._inputs(observation, forecast, survey, day)
        offered = offer(inputs)
        window = build_window(inputs, offered)
        branch = len(offered) <= min(self.settings.exact_moves, _BRANCH_UP_TO)
        solution, session = solve_exactly(
            window.program,
            window.coupling,
            self.pool,
            self.settings,
            self.solver,
            self.settings.time_limit_s,
            branch=branch,
        )
        if solution.values is None:
            raise SolverError(explained(window.program, solution).status)
        plan = Plan(described(self.solver, solution, OFFERED))
        duals = marginal_costs(window.program, window.coupling, solution, session)
        if duals is not None:
            plan.marginal_cost = np.maximum(duals[window.balance] / inputs.conditions.hours[0], _least_cost(inputs))
        return plan, self._order(plan, inputs, offered, window, solution.values)

    def _inputs(self, observation: Observation, forecast: Forecast, survey: Survey, day: DayPlan) -> WindowInputs:
        system = observation.system
        # An itinerary has one passenger, so requests are taken one by one only for about as long as a trip lasts.
        horizon_s = self.settings.horizon * system.clock.period_s
        known_s = min(max(survey.typical.seconds, system.clock.period_s), horizon_s) if forecast.foreseen else 0.0
        foreseen = forecast.requests.take(forecast.requests.time_s <= observation.time_s + known_s)
        routes = system.router.trips(foreseen.origin, foreseen.destination, foreseen.time_s, foreseen.loop_km)
        seconds = routes.arrive_s - foreseen.time_s
        trips = observation.waiting_trips.join(Trips(routes.km, seconds, system.fares.price(routes.km, seconds)))
        conditions = forecast.outlook.conditions(self._edges(observation, forecast, survey))
        conditions = left_for_the_fleet(observation, conditions, self.settings.safety_margin)
        return WindowInputs(
            observation=observation,
            settings=self.settings,
            conditions=conditions,
            capacity=capacity_under(observation, conditions) if self.sees_grid else None,
            survey=survey,
            requests=observation.waiting.join(foreseen),
            trips=trips,
            coverage=find_coverage(observation, survey, known_s),
            day=day,
        )

    def _edges(self, observation: Observation, forecast: Forecast, survey: Survey) -> Ints:
        """Steps: the horizon's periods, then longer slots until a vehicle that sets off now could be charging."""
        system = observation.system
        clock = system.clock
        least_s = max(_LEAST_WINDOW_S, survey.way_to_station_s + system.stations.plug_in_s + _LEAST_CHARGE_S)
        ahead = [clock.period_steps * slot for slot in range(self.settings.horizon + 1)]
        while ahead[-1] * clock.step_s < least_s:
            ahead.append(ahead[-1] + int(np.ceil(_ADDED_SLOT_S / clock.step_s)))
        edges = np.minimum(observation.step + np.array(ahead), clock.steps)

        # A slot is cut where a connection agreement changes, or a demand response.
        agreed_kw = system.connection_kw[edges[0] : edges[-1]]
        if system.has_responses:
            asked_kw = forecast.outlook.conditions(np.arange(edges[0], edges[-1] + 1)).net_limit_kw
            agreed_kw = np.column_stack([agreed_kw, asked_kw])
        changes = edges[0] + 1 + np.flatnonzero((agreed_kw[1:] != agreed_kw[:-1]).any(axis=1))
        return np.union1d(edges, changes)

    def _order(
        self, plan: Plan, inputs: WindowInputs, offered: Itineraries, window: Window, values: Floats
    ) -> Decision:
        observation = inputs.observation
        vehicles = observation.vehicles
        chosen = np.flatnonzero(values[window.taken] > 0.5)
        who = offered.vehicle[chosen]
        request = offered.request[chosen]
        charger = offered.charger[chosen]
        target = offered.target[chosen]
        is_free = vehicles.request[who] < 0
        waits = (request >= 0) & (request < len(observation.waiting))
        plan.stop(who[(vehicles.station[who] >= 0) & (charger < 0) & ~waits & (target < 0)])
        plan.pick_up(who[waits & is_free], inputs.requests.id[request[waits & is_free]])
        plan.drive(who[target >= 0], target[target >= 0])
        sells = offered.top_kw[chosen] < 0
        plugs = (charger >= 0) & ~sells
        station = observation.system.stations.charger_station[charger]
        plan.charge(who[plugs], station[plugs], chargers=charger[plugs])
        if sells.any():
            plan.discharge(who[sells], station[sells], chargers=charger[sells])
        gain_per_kwh = inputs.day.planned_worth(inputs.edges_s[-1]) - inputs.conditions.price_per_kwh[0]
        is_asked = inputs.conditions.net_limit_kw.min() < 0
        lost = offered.most_kwh[chosen] * np.where(
            sells, -self.settings.response_penalty_per_kwh * is_asked, gain_per_kwh
        )
        may_unplug = inputs.urgent_kwh == 0
        may_unplug[who[lost >= self.settings.unserved_penalty]] = False
        slots = window.power.slots(values, observation)
        firsts = inputs.conditions.edges[1:-1]
        firsts = firsts[firsts < observation.step + observation.system.clock.period_steps]
        return Decision(
            first=slots[0],
            later=tuple(zip(firsts.tolist(), slots[1:], strict=False)),
            wants_energy=bool(plugs.any()) or inputs.planned_kwh > 0,
            per_empty_km=inputs.per_empty_km,
            may_unplug=may_unplug,
        )


def _least_cost(inputs: WindowInputs) -> Floats:
    """A station with no source of its own must buy one more kWh. At zero power, its dual may not show that."""
    system = inputs.observation.system
    price = inputs.conditions.price_per_kwh[0] * system.price_factor / system.plants.inverter_efficiency
    return np.where(system.plants.present | system.fleet.can_discharge, -np.inf, price)
