"""The one interface to a network: describe its elements, step it, and ask what it can take."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.arrays import Complexes, Floats, Labels
from grids.capacity import HostingCapacity
from grids.connections import Connections
from grids.elements import Elements, Flows

# What lasts from step to step, such as tap positions, as plain data. None for a network that has nothing of the kind.
State = Mapping[str, np.ndarray] | None
COLLAPSE = "voltage collapse"
UNLIMITED = "none"
FAR_BEYOND_KW = 1e8  # more than any distribution network takes at one bus


@dataclass(frozen=True)
class Present:
    """Where a run stands when it asks what the network can take."""

    state: State
    twin_state: State  # of the network without the stations
    binds: bool = True  # whether the first row of base load is the step that is about to be taken
    expected_kva: Callable[[], Complexes] | None = None  # gives the (step, load) base load of the hours to come


class Network(ABC):
    """It never changes. Its state is passed in and handed back, so one network serves a run and that run's twin."""

    elements: Elements
    ignored: tuple[str, ...] = ()  # what its file states that bears on its flow or limits, and is not honoured
    initial_state: State = None
    has_cones = True  # whether its hosting capacity can be stated as a cone program
    less_is_safe = True  # whether stations that draw less than a power that fits are sure to fit too
    secondary_bus: Labels | None = None  # per station, the bus behind its new transformer, or ""
    read_from: Sequence[Any] = ()  # the files that it includes, if only its reader could tell

    def connect(self, stations: Connections) -> "Network":
        """The network with these stations in it. Their own transformers may add buses, which have the usual limits."""
        return self

    def fork(self) -> "Network":
        """The same network for one run's use, if solving it changes something inside."""
        return self

    @abstractmethod
    def with_limits(self, elements: Elements) -> "Network":
        """The same network, with the voltage limits and ratings of `elements`."""

    @abstractmethod
    def step(
        self, state: State, load_kva: Complexes, stations: Connections, station_kva: Complexes
    ) -> tuple[Flows, State]:
        """Solve consecutive steps under (step, load) base load and (step, station) power. Returns the state after."""

    @abstractmethod
    def capacity(
        self, load_kva: Complexes, stations: Connections, rating_factor: Floats, present: Present | None = None
    ) -> HostingCapacity:
        """What the stations could draw on top of each row of base load, and cuts that describe it."""

    def headroom(self, load_kva: Complexes, rating_factor: Floats, probes: Connections) -> tuple[Floats, np.ndarray]:
        """(step, probe): the kW that each probe could take if it alone took more, and the name of the limit."""
        bus = probes.bus
        capacity = self.capacity(load_kva, probes, rating_factor)
        kw = np.zeros((len(load_kva), len(bus)))
        limit = np.full(kw.shape, COLLAPSE, object)
        for step in np.flatnonzero(capacity.solvable):
            steps = np.full(len(bus), step)
            fitting, beyond = capacity.crossing(steps, FAR_BEYOND_KW * np.eye(len(bus)), rounds=14)
            names = capacity.first_broken(steps, FAR_BEYOND_KW * np.diag(beyond))
            kw[step] = np.where(names == "", np.inf, FAR_BEYOND_KW * fitting)
            limit[step] = np.where(names == "", UNLIMITED, names)
        return kw, limit

    def relaxation_gap(self, load_kva: Complexes) -> Mapping[str, float] | None:
        """How far a convex relaxation is from the power flow under one (bus,) load; None if there is none."""
        return None

    def files(self) -> Mapping[str, str]:
        """Text files, by name, that results keep so that `validate` can replay the network by other means."""
        return {}
