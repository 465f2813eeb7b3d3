"""Move vehicles along their routes for one step."""

from typing import NamedTuple

import numpy as np

from transport.roads import Floats, Ints


class Journeys(NamedTuple):
    """Where each vehicle is and where it is going. One entry per vehicle."""

    node: Ints  # the last one reached
    road: Ints  # -1 while standing at `node`
    enter_s: Floats  # of the road it is on
    leave_s: Floats  # of that road, or when it came to `node`
    route: np.ndarray  # (vehicle, position): roads, of which those from `position` to `end` lie ahead
    position: Ints
    end: Ints
    request: Ints  # the one assigned or aboard, else -1
    pickup_position: Ints  # where in the route the passenger boards; -1 once aboard or with none


class Ways(NamedTuple):
    head: Ints
    length_km: Floats
    capacity: Floats
    seconds: Floats  # in this step


class Rides(NamedTuple):
    """One entry per request; NaN and -1 for what has not happened."""

    deadline_s: Floats
    pickup_s: Floats
    dropoff_s: Floats
    vehicle: Ints


def advance(
    journeys: Journeys, ways: Ways, rides: Rides, start_s: float, end_s: float
) -> tuple[Floats, Floats, Ints, Floats]:
    """Drive from `start_s` to `end_s`. A vehicle waits before a road that is full for this step.

    Returns km and seconds driven, each (2, vehicle) with the empty part first, and for each road entered
    its (vehicle, road, request aboard) and (enter, leave) times.
    """
    node, road, enter_s, leave_s, route, position, end, request, pickup_position = journeys
    km = np.zeros((2, len(node)))
    seconds = np.zeros((2, len(node)))
    most = (end - position).sum()
    entered = np.empty((most, 3), np.int64)
    times = np.empty((most, 2))
    moves = 0
    users = np.zeros(len(ways.head), np.int32)
    for v in range(len(node)):
        if road[v] >= 0:
            users[road[v]] += 1
    for v in range(len(node)):
        now = start_s
        while road[v] >= 0 or position[v] < end[v] or request[v] >= 0:
            if road[v] >= 0:
                until = min(leave_s[v], end_s)
                loaded = int(request[v] >= 0 and pickup_position[v] < 0)
                km[loaded, v] += ways.length_km[road[v]] * (until - now) / (leave_s[v] - enter_s[v])
                seconds[loaded, v] += until - now
                if leave_s[v] > end_s:
                    break
                now = until
                node[v] = ways.head[road[v]]
                road[v] = -1
            if pickup_position[v] == position[v]:
                pickup_position[v] = -1
                if now <= rides.deadline_s[request[v]]:
                    rides.pickup_s[request[v]] = now
                    rides.vehicle[request[v]] = v
                else:  # held up on the way: the passenger has left
                    request[v] = -1
                    end[v] = position[v]
            if position[v] == end[v]:
                if request[v] >= 0:
                    rides.dropoff_s[request[v]] = now
                    request[v] = -1
                break
            ahead = route[v, position[v]]
            if now >= end_s or users[ahead] + 1 > ways.capacity[ahead]:
                break
            users[ahead] += 1
            road[v] = ahead
            enter_s[v] = now
            leave_s[v] = now + ways.seconds[ahead]
            position[v] += 1
            entered[moves, 0] = v
            entered[moves, 1] = ahead
            entered[moves, 2] = request[v] if pickup_position[v] < 0 else -1
            times[moves, 0] = now
            times[moves, 1] = leave_s[v]
            moves += 1
    return km, seconds, entered[:moves], times[:moves]


def look_ahead(
    journeys: Journeys, head: Ints, length_km: Floats, seconds: Floats, state_of_step: Ints, step_s: float, now: float
) -> tuple[Ints, Floats, Floats]:
    """Where and when each vehicle's route ends if no road is full, and the km still to drive."""
    node = journeys.node.copy()
    time_s = np.full(len(journeys.node), now)
    km = np.zeros(len(journeys.node))
    for v in range(len(node)):
        road = journeys.road[v]
        if road >= 0:
            node[v] = head[road]
            time_s[v] = journeys.leave_s[v]
            km[v] = length_km[road] * (time_s[v] - now) / (time_s[v] - journeys.enter_s[v])
        for position in range(journeys.position[v], journeys.end[v]):
            road = journeys.route[v, position]
            time_s[v] += seconds[state_of_step[min(int(time_s[v] / step_s), len(state_of_step) - 1)], road]
            node[v] = head[road]
            km[v] += length_km[road]
    return node, time_s, km
