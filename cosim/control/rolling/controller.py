"""`coordinated` and `uncoordinated`: a day plan, a window that is solved each period, and a layer at every step."""

from functools import cached_property, partial

import numpy as np

from cosim.control import guard
from cosim.control.interface import Forecast, Observation, Plan, Solve
from cosim.control.rolling.day_plan import DayPlanner
from cosim.control.rolling.decision import Decision, Slot
from cosim.control.rolling.each_step import Peaks, match_between_solves
from cosim.control.rolling.itineraries.planner import ItineraryPlanner
from cosim.control.rolling.moves.planner import MovePlanner
from cosim.control.rolling.places import Places
from cosim.control.rolling.safe_plan import safe_plan
from cosim.control.rolling.settings import RollingSettings, no_cones
from cosim.control.rolling.survey import survey_demand
from cosim.control.rules.unmanaged import unmanaged_import_kw, unmanaged_kw
from cosim.control.solvers.choice import choose_solver
from cosim.control.solvers.model import SolverError
from cosim.control.support import own_supply_kw, trimmed
from cosim.core.arrays import Floats
from cosim.core.faults import refusal
from cosim.core.system import System

SHORT_RUN_S = 3 * 3600.0


class RollingHorizon:
    Settings = RollingSettings
    saved_state = ("days", "moves", "itineraries", "peaks", "decision", "held_back_by")
    every_step = True

    def __init__(self, system: System, settings: RollingSettings, *, sees_grid: bool) -> None:
        self.system = system
        self.settings = settings
        self.sees_grid = sees_grid
        if settings.method == "monolithic" and sees_grid and (why := no_cones(system.grid)):
            raise refusal("controller.method", why)
        self.solver = choose_solver(settings.solver, cones=settings.method == "monolithic" and sees_grid)
        self.moves = MovePlanner(system, settings, self.solver, sees_grid=sees_grid)
        self.itineraries = ItineraryPlanner(settings, self.solver, sees_grid=sees_grid)
        self.days = DayPlanner(settings, sees_grid=sees_grid)
        self.peaks = Peaks(system)
        self.decision = Decision(Slot(np.zeros(len(system.stations))))
        self.held_back_by = np.full(len(system.stations), "")

    def decide(self, observation: Observation, forecast: Forecast) -> Plan:
        observation = guard.looking_ahead(observation, forecast)
        self.peaks.read(observation)
        if observation.step % observation.system.clock.period_steps == 0:
            plan, self.decision = self._solve(observation, forecast)
        else:
            plan = Plan(None, match_passengers=self.decision.leaves_matching)
            match_between_solves(plan, observation, self.settings, self.decision)
        self._trim(plan, observation)
        return plan

    def _solve(self, observation: Observation, forecast: Forecast) -> tuple[Plan, Decision]:
        plans_moves = self._plans_moves(observation.system, forecast)
        try:
            if plans_moves and is_short_and_plain(observation.system):
                return self.moves.plan(observation, forecast, None)
            survey = survey_demand(observation, forecast, self._places)
            day = self.days.plan(observation, forecast, survey, self.peaks.reached_kw)
            if plans_moves:
                plan, decision = self.moves.plan(observation, forecast, day)
            else:
                plan, decision = self.itineraries.plan(observation, forecast, survey, day)
            plan.has_end_target = True
            return plan, decision
        except (SolverError, ArithmeticError) as error:
            solve = Solve(self.solver, "fallback", detail=str(error))
            return safe_plan(observation, solve, self.settings.charge_below_soc)

    @cached_property
    def _places(self) -> Places:
        return Places(self.system)

    def _plans_moves(self, system: System, forecast: Forecast) -> bool:
        """The paper's window, where the paper's assumptions hold."""
        if self.settings.window != "auto":
            return self.settings.window == "moves"
        is_small = len(system.roads.node) <= 2 * max(self.settings.neighbours, 20)
        return forecast.foreseen and is_small and system.clock.period_steps == 1 and is_short_and_plain(system)

    def _trim(self, plan: Plan, observation: Observation) -> None:
        """Station power is held to the window's, and within that to what the measured grid can take."""
        slot = self.decision.at(observation.step)
        planned_kw = slot.charging_kw + unmanaged_kw(observation)
        wanted_kw = np.minimum(guard.wanted_kw(observation, plan), planned_kw)
        stations = np.arange(len(wanted_kw))
        if observation.system.supports_grid:
            self._support(plan, observation, slot, wanted_kw)
            return
        if not self.sees_grid:
            most_kw = guard.within_agreement(observation, wanted_kw)
            plan.limit(stations, charging_kw=most_kw)
            plan.held_back_by = guard.held_back_by(observation, most_kw, self.decision.wants_energy, None)
            return
        capacity = guard.measured_capacity(observation, self.settings.safety_margin)
        most_kw = guard.limit_stations(plan, observation, wanted_kw, capacity, self.settings.safety_margin)
        if plan.solve is not None or (most_kw < wanted_kw - 1e-3).any():
            self.held_back_by = guard.held_back_by(observation, most_kw, self.decision.wants_energy, capacity)
        plan.held_back_by = self.held_back_by

    def _support(self, plan: Plan, observation: Observation, slot: Slot, wanted_kw: Floats) -> None:
        """The slot's powers hold each other up, so they are trimmed together, once the plugs' own are known."""
        stations = np.arange(len(wanted_kw))
        capacity = (
            guard.measured_capacity(observation, self.settings.safety_margin, kvar=True) if self.sees_grid else None
        )
        kvar = np.broadcast_to(slot.kvar, stations.shape)
        export_costs = observation.system.export_price_per_kwh[observation.step] < 0
        export_kw = np.where(export_costs, np.maximum(-slot.grid_kw, 0), np.inf)
        plan.limit(stations, charging_kw=wanted_kw, export_kw=export_kw, discharging_kw=slot.giving_kw)
        plan.hold(stations, grid_kw=slot.grid_kw + unmanaged_import_kw(observation), kvar=kvar)
        plan.trim = partial(trimmed, plan, observation, capacity)
        if plan.solve is not None:
            # A battery that charges takes up the room as a vehicle would.
            filling_kw = own_supply_kw(observation) + slot.grid_kw * observation.system.plants.inverter_efficiency
            drawn_kw = np.where(observation.system.plants.dispatched, filling_kw, slot.charging_kw)
            self.held_back_by = guard.held_back_by(observation, drawn_kw, self.decision.wants_energy, capacity, kvar)
        plan.held_back_by = self.held_back_by


def is_short_and_plain(system: System) -> bool:
    """A run such as the paper's, which needs no day plan."""
    extras = system.end_kwh is not None or system.demand_charges or system.plug_in_cost or system.stations.plug_in_s
    return system.clock.end_s <= SHORT_RUN_S and not (extras or system.plants.dispatched.any())
