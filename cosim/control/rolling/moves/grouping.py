"""A window too large to solve vehicle by vehicle. docs/model.md gives the stages.

At any prices for passengers, plugs, roads and power, the vehicles' least costs add up to a Lagrangian bound on the
whole window, whatever the groups were. Each stage improves the plan or the prices, until the gap is met.
"""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from cosim.control.rolling.moves.copies import Moves
from cosim.control.rolling.moves.flows import Flows, solve_flows
from cosim.control.rolling.moves.groups import form_groups
from cosim.control.rolling.moves.pricing import refine_prices
from cosim.control.rolling.moves.routes import Prices, Routing
from cosim.control.rolling.moves.window import Window, standing_cost
from cosim.control.solvers.model import Session, Solution
from cosim.core.arrays import Ints

_FIRST_GROUPS = 2
_PRICED_GROUPS = 48
_PRICING_ROUNDS = 60
_SPREAD = 0.25  # of each vehicle's share of the gap that is allowed
_LEAST_FLOW = 0.03  # of a vehicle, for a drive to be offered to its group
_PASSES = 2  # of swaps, and of each vehicle's own best path
_WIDE_GAP = 0.01  # within which the slowest stages are not worth their time
# Multiples of the groups, rounds and spread. Prices settle finely in a narrow spread, and move far in a wide one.
_LAST_STAGES = ((2, 4, 0.25), (2, 8, 4.0), (4, 8, 1.0))
_CHOSEN_SHARE = 0.25  # of `exact_moves`
_LEAST_CHOICE = 4  # moves for each vehicle and slot
_MOST_PAIRS = 20_000_000  # of a vehicle and a move


class Solved(NamedTuple):
    window: Window
    solution: Solution
    session: Session | None  # that solved it, if HiGHS did


class GroupedSearch:
    """`solve` takes the window of only some moves, and is told whether they are already one path for each vehicle.

    Without `has_bound`, that window has choices that `routing` does not know.
    """

    def __init__(
        self, routing: Routing, solve: Callable[[Moves, bool], Solved], deadline: float, *, has_bound: bool
    ) -> None:
        self.routing = routing
        self.settings = routing.settings
        self.solve = solve
        self.deadline = deadline
        self.has_bound = has_bound
        self.standing_cost = standing_cost(routing.observation, routing.settings)
        self.prices = Prices(np.zeros(len(routing.free)), np.minimum(routing.tariff, 0).ravel())
        self.bound = -np.inf
        self.plan = routing.no_plan()
        self.best: Solved | None = None
        self.seconds = 0.0
        self.in_time = True

    def run(self) -> Solved:
        """If no flows are solved by the deadline, the vehicles choose one after another at the tariff."""
        routing = self.routing
        groups = form_groups(routing, min(_FIRST_GROUPS, self.settings.groups))
        if not self._follow(solve_flows(routing, groups, self.deadline)):
            self._price(self.prices)
            self._offer(routing.in_turn(routing.own_prices(routing.tariff.ravel()), self.plan))
        if self._goes_on(self.settings.gap):
            self._regroup(self.settings.groups, _PRICING_ROUNDS, self.settings.gap)
        if self._goes_on(self.settings.gap) and self.has_bound:
            self._choose_among_the_best()
        wide_gap = max(self.settings.gap, _WIDE_GAP)
        for groups_by, rounds_by, spread_by in _LAST_STAGES:
            if self._goes_on(wide_gap) and self.has_bound:
                self._regroup(groups_by * self.settings.groups, rounds_by * _PRICING_ROUNDS, wide_gap, spread_by)

        assert self.best is not None
        solution = self._solution()
        if solution.values is not None:
            status = "optimal" if solution.gap <= self.settings.gap else "feasible"
            solution = replace(solution, status=status if self.in_time else "time_limit")
        return self.best._replace(solution=solution)

    def _regroup(self, count: int, rounds: int, gap: float, spread_by: float = 1.0) -> None:
        """Refine the prices. Then, if need be, solve flows again, over the drives that each group took at those."""
        routing = self.routing
        allowed = max(gap, _WIDE_GAP / 2) * abs(self.bound)
        spread = spread_by * max(_SPREAD * allowed / max(len(routing.entering), 1), 1e-3)
        priced = form_groups(routing, max(_PRICED_GROUPS, 4 * count))
        spread_out = refine_prices(routing, priced, self.prices, spread, rounds, self.deadline)
        if spread_out is None:
            self.in_time &= perf_counter() < self.deadline
            return
        self.seconds += spread_out.seconds
        self._price(spread_out.prices)
        if self._goes_on(gap):
            groups = form_groups(routing, count)
            taken = priced.regrouped(spread_out.flow, groups, routing.entering) > _LEAST_FLOW
            groups = replace(groups, possible=groups.possible & (taken | ~routing.graph.drives))
            self._follow(solve_flows(routing, groups, self.deadline))

    def _follow(self, flows: Flows | None) -> bool:
        if flows is None:
            self.in_time = False
            return False
        routing = self.routing
        self.seconds += flows.seconds
        self._price(flows.prices)
        plan = routing.following(flows.prices, flows.groups.of_vehicle, flows.flow)
        own_prices = routing.own_prices(self.prices.per_kw)
        for _ in range(_PASSES):
            plan = routing.in_turn(own_prices, routing.swapped(own_prices, plan))
        self._offer(plan)
        return True

    def _choose_among_the_best(self) -> None:
        """The exact model, over the plan's moves and those that add least to their vehicle's cost at the prices."""
        routing = self.routing
        count = int(_CHOSEN_SHARE * self.settings.exact_moves)
        if count < _LEAST_CHOICE * self.plan.size or len(self.plan) * len(routing.cost) > _MOST_PAIRS:
            return
        moves, least_with_another = routing.promising(self.prices, self.plan, count)
        solved = self.solve(moves, False)
        self._keep(solved, routing.plan_of(moves, solved.solution.values, solved.window.taken))
        self.bound = max(self.bound, min(solved.solution.bound, least_with_another + self.standing_cost))
        self.in_time &= solved.solution.status != "time_limit"

    def _price(self, prices: Prices) -> None:
        bound = self.routing.least_cost(prices) + self.standing_cost
        if bound > self.bound:
            self.bound = bound
            self.prices = prices

    def _offer(self, plan: Ints) -> None:
        routing = self.routing
        solved = self.solve(routing.moves_of(plan), True)
        if solved.solution.values is None:  # the grid cannot give what some drive counts on
            self.seconds += solved.solution.seconds
            plan = routing.in_turn(routing.own_prices(self.prices.per_kw), plan, counts_on_charging=False)
            solved = self.solve(routing.moves_of(plan), True)
        self._keep(solved, plan)

    def _keep(self, solved: Solved, plan: Ints) -> None:
        self.seconds += solved.solution.seconds
        if self.best is None or solved.solution.objective < self.best.solution.objective:
            self.best = solved
            self.plan = plan

    def _goes_on(self, gap: float) -> bool:
        if self._solution().gap <= gap:
            return False
        self.in_time &= perf_counter() < self.deadline
        return self.in_time

    def _solution(self) -> Solution:
        assert self.best is not None
        return replace(self.best.solution, bound=self.bound if self.has_bound else -np.inf, seconds=self.seconds)
