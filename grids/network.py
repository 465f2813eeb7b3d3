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
from grids.headroom import CapacitySearch, Progress, Search, headroom_by_step

# What lasts from step to step, such as tap positions, as plain data. None for a network that has nothing of the kind.
State = Mapping[str, np.ndarray] | None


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

    @property
    def bus_degrees(self) -> Floats | None:
        """(bus, 2) longitude and latitude, with NaN where unknown; None if no bus has a place on the map."""
        layout = self.elements.layout
        return layout.position if layout and layout.in_degrees and np.isfinite(layout.position).any() else None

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

    def headroom(
        self, load_kva: Complexes, rating_factor: Floats, probes: Connections, progress: Progress = lambda _: None
    ) -> tuple[Floats, np.ndarray]:
        """(step, probe): the kW that each probe could take if it alone took more, and the name of the limit."""
        return headroom_by_step(self.headroom_searches(probes), load_kva, rating_factor, progress)

    def headroom_searches(self, probes: Connections) -> list[Search]:
        """Each probe is in exactly one."""
        return [CapacitySearch(len(probes.bus), lambda load_kva, factor: self.capacity(load_kva, probes, factor))]

    def relaxation_gap(self, load_kva: Complexes) -> Mapping[str, float] | None:
        """How far a convex relaxation is from the power flow under one (bus,) load; None if there is none."""
        return None

    def files(self) -> Mapping[str, str]:
        """Text files, by name, that results keep so that `validate` can replay the network by other means."""
        return {}
