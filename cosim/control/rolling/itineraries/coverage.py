"""What a free vehicle is worth at each place, given the passengers expected near it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from cosim.control.interface import Observation
from cosim.control.rolling.survey import Survey
from cosim.control.solvers.model import Cost, Model
from cosim.core.arrays import Floats, Ints

_CHECKS = np.array([1 / 3, 2 / 3, 1, 3 / 2])  # as shares of the time looked ahead
_LEAST_LOOK_S = 1800.0
_EDGES = np.array([-1.5, -0.5, 0.25, 1.0, 1.75, 2.5, 3.25])  # of the tiers, in standard deviations of the net demand
_DISTANCE_DISCOUNT = 0.1  # on a vehicle that would take the whole wait to come
_PATIENCE = 0.5  # of the longest wait: how long a passenger can wait for a vehicle to come free
_RATE_ERROR = 0.15
_CAUTION = 2  # the power of the chance that a vehicle is needed, so that long shots move none
_NEGLIGIBLE = 1e-4  # of a passenger


@dataclass(frozen=True)
class Coverage:
    """Vehicles that are free by each of a few checks are set against the net demand until then."""

    check_s: Floats
    reach: Floats  # (place of a vehicle, place of a passenger): the chance of being there in time
    tier_vehicles: Floats  # (check, place, tier): how many vehicles nearby each tier takes
    tier_passengers: Floats  # and how many more passengers each of them serves

    def marginal(self, free: Floats) -> Floats:
        """(check, place): the passengers that one more vehicle would serve, beside those `free` by then."""
        filled = (free @ self.reach)[:, :, None] >= self.tier_vehicles.cumsum(axis=2)
        return np.asarray(np.where(filled, 0, self.tier_passengers).max(axis=2) @ self.reach.T)

    def add_to(self, model: Model, free: Ints, worth: float) -> Cost:
        """(11): the passengers who find no vehicle. `free` are (check, place) variables."""
        useful = (self.tier_passengers > _NEGLIGIBLE) & (self.tier_vehicles > 0)
        check, place, _ = np.nonzero(useful)
        missing = model.variables(len(check), upper=self.tier_vehicles[useful])
        rows, row = np.unique(check * len(self.reach) + place, return_inverse=True)
        row_check, row_place = np.divmod(rows, len(self.reach))
        near_row, source = np.nonzero(self.reach.T[row_place])
        nearby = (near_row, free[row_check[near_row], source], self.reach[source, row_place[near_row]])
        wanted = np.bincount(row, self.tier_vehicles[useful], len(rows))
        model.constrain("expected demand", len(rows), nearby, (row, missing, 1), lower=wanted)
        return Cost(missing, worth * self.tier_passengers[useful])


def find_coverage(observation: Observation, survey: Survey, known_s: float) -> Coverage:
    """Requests within `known_s` from now are known one by one, and are left out here."""
    places = survey.places
    typical = survey.typical
    clock = observation.system.clock
    count = len(places)
    between_s = survey.travel.place_s[places.centre]
    slack_s = typical.wait_s - clock.step_s / 2 - between_s  # a request is first seen at the next step
    reach = np.clip(0.5 + slack_s / (clock.step_s + 2 * places.radius_s), 0, 1)
    reach *= 1 - _DISTANCE_DISCOUNT * np.minimum(between_s / max(typical.wait_s, 1.0), 1)
    np.fill_diagonal(reach, 1)

    look_s = max(_LEAST_LOOK_S, 2 * typical.seconds)
    patience_s = _PATIENCE * typical.wait_s
    left_s = clock.end_s - observation.time_s
    ahead_s = np.minimum(known_s + look_s * _CHECKS, left_s)
    pickups = survey.pickups_per_hour
    near_pickups = pickups @ reach.T
    mean = np.zeros((len(ahead_s), count))
    variance = np.zeros((len(ahead_s), count))
    for check, span_s in enumerate(np.maximum(ahead_s - known_s, 0)):
        finished = survey.per_hour * np.maximum(span_s + patience_s - survey.seconds, 0).clip(0, span_s) / 3600
        flows = np.bincount(survey.start * count + survey.end, finished, count**2).reshape(count, count)
        calls = near_pickups * span_s / 3600
        returns = flows.sum(axis=0) @ reach
        mean[check] = calls - returns
        within = ((reach @ flows) * reach.T).sum(axis=1)  # trips that give back the vehicle that they took
        variance[check] = np.maximum(calls + returns - 2 * within, 0) + (_RATE_ERROR * calls) ** 2

    spread = np.sqrt(variance)[:, :, None] + 1e-6
    upper = np.maximum(np.ceil(mean[:, :, None] + spread * _EDGES), 0)
    vehicles = np.diff(upper, axis=2, prepend=0)
    needed = ndtr((mean[:, :, None] - (upper - vehicles / 2)) / spread)
    own_share = pickups / np.maximum(near_pickups, 1e-12)
    passengers = needed**_CAUTION * own_share[None, :, None] / len(ahead_s)
    return Coverage(observation.time_s + ahead_s, reach, vehicles, passengers)
