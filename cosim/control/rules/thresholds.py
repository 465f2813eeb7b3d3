"""City-scale baselines that send each vehicle to charge by a rule on its own battery. docs/baselines.md states them."""

import heapq

import numpy as np
from pydantic import Field

from cosim.control.guard import hold_to_limits, looking_ahead
from cosim.control.interface import Forecast, Observation, Plan, Solve
from cosim.control.rules.cruising import cruise
from cosim.control.rules.depots import Depots
from cosim.control.rules.queues import Choice, Queues
from cosim.control.settings import ControllerSettings
from cosim.core.arrays import Flags, Floats, Ints
from cosim.core.schema import Factor, NotNegative, Positive, Share
from cosim.core.system import System
from transport.instructions import Instructions

# Drivers' habits as (share of charges, charge level at or below which they lie). The inner points are the paper's.
_STARTS = ((0, 0.639, 0.8, 1), (0.1, 0.2, 0.28, 0.6))
_ENDS = ((0, 0.225, 1), (0.62, 0.8, 1))
_TRIP_MARGIN = 0.02  # of the battery above the reserve, within which a vehicle can take hardly any trip


class ThresholdSettings(ControllerSettings):
    low_soc: Share = 0.15
    cruise_minutes: NotNegative = 30.0
    feeder_limits: bool | None = None
    safety_margin: Share = 0.0


class RuleSettings(ThresholdSettings):
    full_soc: Factor = 1.0
    depots: list[str | int] = Field(default_factory=list)
    depot_after_minutes: NotNegative = 30.0


class ProactiveSettings(RuleSettings):
    proactive_below_soc: Share = 0.5
    proactive_minutes: Positive = 15.0


def is_low(observation: Observation, below_soc: float | Floats) -> Flags:
    """Under the threshold, or about to be of no use because of its reserve and the way to a charger."""
    system = observation.system
    vehicles = observation.vehicles
    fleet = system.fleet
    floor = fleet.reserve_kwh + system.charger_km[vehicles.node] * fleet.kwh_per_km + _TRIP_MARGIN * fleet.battery_kwh
    # Idling until the next decision must not strand it either.
    floor = floor + fleet.idle_kw * system.clock.step_s / 3600
    return np.asarray(vehicles.energy_kwh <= np.maximum(below_soc * fleet.battery_kwh, floor))


class Rec:
    """Reactive and full: under `low_soc`, a vehicle goes where it will be done soonest."""

    Settings = RuleSettings
    saved_state: tuple[str, ...] = ("below_soc", "until_kwh", "depots")
    every_step = True

    def __init__(self, system: System, settings: RuleSettings) -> None:
        self.system = system
        self.settings = settings
        self.below_soc = np.full(len(system.fleet), settings.low_soc)
        self.until_kwh = settings.full_soc * system.fleet.battery_kwh
        self.depots = Depots(system, settings.depots, settings.depot_after_minutes) if settings.depots else None
        self._queues: Queues | None = None

    def decide(self, observation: Observation, forecast: Forecast) -> Instructions:
        instructions = Plan(Solve(), match_passengers=True)
        spare = observation.vehicles.available
        self.order_charges(instructions, observation, spare)
        if self.depots:
            self.depots.call_home(instructions, observation, spare)
        cruise(instructions, observation, spare, self.settings.cruise_minutes)
        if self.settings.feeder_limits:
            hold_to_limits(
                instructions, looking_ahead(observation, forecast), feeder=True, margin=self.settings.safety_margin
            )
        return instructions

    def order_charges(self, instructions: Instructions, observation: Observation, spare: Flags) -> None:
        """Choose among the `spare` vehicles, and strike off those that are sent."""
        vehicles = observation.vehicles
        low = np.flatnonzero(
            spare & is_low(observation, self.below_soc) & (vehicles.energy_kwh < self.until_kwh - 1e-6)
        )
        low = low[observation.system.closest_station[vehicles.node[low]] >= 0]
        chosen = []
        for vehicle in low[np.argsort(vehicles.energy_kwh[low], kind="stable")].tolist():
            if choice := self.choose(observation, vehicle):
                self.queues(observation).book(choice)
                chosen.append(choice)
            else:  # only the shortest way may still be in range
                station = observation.system.closest_station[vehicles.node[vehicle]]
                instructions.charge(vehicle, station, until_kwh=self.until_kwh[vehicle])
        self.send(instructions, chosen)
        spare[low] = False
        self.sent(low)

    def choose(self, observation: Observation, vehicle: int) -> Choice | None:
        return self.queues(observation).best(vehicle, self.until_kwh[vehicle])

    def queues(self, observation: Observation) -> Queues:
        if self._queues is None or self._queues.system is not observation.system:
            self._queues = Queues(observation)
        elif self._queues.observation is not observation:
            self._queues.renew(observation)
        return self._queues

    def send(self, instructions: Instructions, choices: list[Choice]) -> None:
        if choices:
            who, chargers = np.array([(choice.vehicle, choice.charger) for choice in choices]).T
            stations = self.system.stations.charger_station[chargers]
            instructions.charge(who, stations, until_kwh=self.until_kwh[who], chargers=chargers)

    def sent(self, vehicles: Ints) -> None:
        """Called with those that were just sent because they were low."""


class Drivers(Rec):
    """Each charge starts and ends at levels drawn from drivers' habits, at the handiest station, queue or not."""

    saved_state = (*Rec.saved_state, "random")

    def __init__(self, system: System, settings: RuleSettings, random: np.random.Generator) -> None:
        super().__init__(system, settings)
        self.random = random
        self.sent(np.arange(len(system.fleet)))

    def choose(self, observation: Observation, vehicle: int) -> Choice | None:
        return self.queues(observation).best(vehicle, self.until_kwh[vehicle], sees_queues=False)

    def sent(self, vehicles: Ints) -> None:
        start, end = self.random.random((2, len(vehicles)))
        self.below_soc[vehicles] = np.interp(start, *_STARTS)
        self.until_kwh[vehicles] = np.interp(end, *_ENDS) * self.system.fleet.battery_kwh[vehicles]


class ProactiveFull(Rec):
    """Like `Rec`, but a part-empty vehicle that nobody wants also charges, if a plug is close and soon free."""

    Settings = ProactiveSettings
    settings: ProactiveSettings
    saved_state = (*Rec.saved_state, "_was_idle", "_next_look_s")

    def __init__(self, system: System, settings: ProactiveSettings) -> None:
        super().__init__(system, settings)
        self._was_idle = np.zeros(len(system.fleet), bool)
        self._next_look_s = np.zeros(len(system.fleet))

    def order_charges(self, instructions: Instructions, observation: Observation, spare: Flags) -> None:
        super().order_charges(instructions, observation, spare)
        vehicles = observation.vehicles
        now_s = observation.time_s
        patience_s = 60 * self.settings.proactive_minutes
        idle = spare & (vehicles.arrival_s <= now_s)
        willing = idle & self._was_idle & (self._next_look_s <= now_s)
        below_kwh = self.settings.proactive_below_soc * self.system.fleet.battery_kwh
        willing &= vehicles.energy_kwh < np.minimum(below_kwh, self.until_kwh)
        self._was_idle = idle
        self._next_look_s[willing] = now_s + patience_s / 2
        pairs: list[tuple[float, float, Choice]] = []

        def consider(vehicle: int) -> None:
            choice = self.choose(observation, vehicle)
            if choice and choice.start_s <= now_s + patience_s:
                heapq.heappush(pairs, (choice.start_s, vehicles.energy_kwh[vehicle], choice))

        for vehicle in np.flatnonzero(willing).tolist():
            consider(vehicle)
        chosen = []
        while pairs:  # the pair with the least driving and waiting goes first
            choice = heapq.heappop(pairs)[-1]
            queues = self.queues(observation)
            if queues.still_holds(choice):
                queues.book(choice)
                chosen.append(choice)
                spare[choice.vehicle] = False
            else:
                consider(choice.vehicle)
        self.send(instructions, chosen)
