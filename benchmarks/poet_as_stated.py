"""POET's window as its paper states it, relaxed, beside ours: time and objective on the same windows.

    python benchmarks/poet_as_stated.py [CASE]

The stated model keeps every dispatch by level, moves all vacant taxis by dense transition matrices, and offers every
zone and station within a slot's drive. It has the corrections in docs/zone-models.md, without which objectives could
not be compared. Two things favour it: a zone's stations are merged, and HiGHS uses its interior point method.
Both pay for time spent driving empty or queuing. Other terms that the paper lacks (standby, the fleet's own peak,
the end level) are switched off in ours.
"""

import sys
from dataclasses import replace
from time import perf_counter

import numpy as np
from tables import FIRST_SEED

import cosim
from cosim.control.outlook import usual_price
from cosim.control.registry import CONTROLLERS
from cosim.control.solvers.highs import HighsSession
from cosim.control.solvers.model import Cost, Model
from cosim.control.solvers.outer import CutPool
from cosim.control.zonal import additions, service, solving
from cosim.control.zonal.window import build_window

HOURS = (3, 9, 13, 18)
PLAIN = {"standby_value": 0, "level_charging": False}


class Stated:
    """The numbers in comments are the paper's equations."""

    def __init__(self, inputs, travel, paces):
        self.inputs = inputs
        self.travel = travel
        self.model = Model()
        self.system = inputs.observation.system
        self.levels = inputs.levels
        self.sites = inputs.sites
        self.zones = len(self.system.zones)
        self.size = inputs.levels.count
        window = build_window(inputs)
        per_kwh = usual_price(inputs.observation) / self.system.fleet.charge_efficiency.mean()
        slot_worth = service.typical(window, inputs.mobility.fares, 1.0)
        self.value = additions.energy_worth(window, slot_worth, per_kwh)
        self.lost = inputs.settings.beta * slot_worth
        places = 2 * self.zones + len(self.sites)
        start = np.zeros((places, self.size))
        np.add.at(start, (inputs.place, inputs.level), 1)
        self.vacant_now = start[: self.zones].sum(axis=1) + np.bincount(
            self.sites.zone, start[2 * self.zones :].sum(axis=1), self.zones
        )
        state = self.model.variables(start.size, lower=start.ravel(), upper=start.ravel())
        charged = []
        for slot, pace in enumerate(paces):
            state, plugged = self.slot(slot, pace, state.reshape(places, -1))
            charged.append(plugged)
        self.power(np.array(charged))

    def cells(self, places):
        return (np.asarray(places)[:, None] * self.size + np.arange(self.size)).ravel()

    def slot(self, slot, pace, state):
        model = self.model
        zones = self.zones
        size = self.size
        sites = self.sites
        mobility = self.inputs.mobility
        slot_s = self.system.clock.period_s
        travel = self.travel
        # x, xd, y and yd: from each zone and station to each zone and station in reach (7), by level.
        source = np.append(np.arange(zones), 2 * zones + np.arange(len(sites)))
        zone_of = np.append(np.arange(zones), sites.zone)
        seconds = np.hstack([travel.zone_s * (1 - np.eye(zones)), travel.site_s])[zone_of] * pace
        km = np.hstack([travel.zone_km * (1 - np.eye(zones)), travel.site_km])[zone_of]
        seconds[np.diag_indices(len(source))] = km[np.diag_indices(len(source))] = 0
        start, end = np.nonzero(seconds <= slot_s)
        sent = model.variables(len(start) * size)
        own = self.cells(np.arange(len(source)))
        model.constrain(
            "dispatch", len(own), (self.cells(start), sent, 1), (own, state[source].ravel(), -1), lower=0, upper=0
        )  # (1)
        upper = np.where(np.outer(np.arange(len(source)) < zones, self.levels.low), 0, np.inf).ravel()  # (8)
        there = model.variables(len(own), upper=upper)
        model.constrain("arrivals", len(own), (self.cells(end), sent, 1), (own, there, -1), lower=0, upper=0)  # (2)
        supply = there[: zones * size]
        queue = there[zones * size :]
        served = model.variables(zones, upper=mobility.taxis[slot])
        every = np.arange(zones)
        model.constrain("service", zones, (every, served, 1), (np.repeat(every, size), supply, -1), upper=0)
        change = {actions.kind: actions for actions in self.inputs.slots[slot]}
        plugged = model.variables(len(queue), upper=np.tile(np.where(change["stay"].allowed, np.inf, 0), len(sites)))
        rows = np.arange(len(queue))
        model.constrain("queues", len(rows), (rows, plugged, 1), (rows, queue, -1), upper=0)  # (6)
        model.constrain("plugs", len(sites), (rows // size, plugged, 1), upper=self.inputs.plugs[slot])

        hired = np.minimum(mobility.taxis[slot] / np.maximum(self.vacant_now, 1), 1)[:, None]
        at_sites = np.eye(len(sites))
        streams = [  # variables, their (from, to) shares, the first place that they go to, and their change of charge
            (supply, np.hstack([hired * mobility.hired_to_vacant, hired * mobility.hired_to_occupied]), 0, "hire"),
            (supply, (1 - hired) * np.eye(zones), 0, "idle"),
            (
                state[zones : 2 * zones].ravel(),
                np.hstack([mobility.occupied_to_vacant, mobility.occupied_to_occupied]),
                0,
                "ride",
            ),
            (plugged, at_sites, 2 * zones, "stay"),
            (queue, at_sites, 2 * zones, "wait"),
            (plugged, -at_sites, 2 * zones, "wait"),
        ]
        after = model.variables(state.size)
        terms = []
        for variables, shares, first, kind in streams:  # (3), (4)
            source, target = np.nonzero(shares)
            for level, part in self.levels.after(np.arange(size), change[kind].change_soc):
                rows = ((first + target)[:, None] * size + level).ravel()
                terms.append((rows, variables[self.cells(source)], np.outer(shares[source, target], part).ravel()))
        model.constrain("transitions", len(after), *terms, (np.arange(len(after)), after, -1), lower=0, upper=0)
        value = 0.99**slot * np.tile(self.value, len(state))
        model.minimise(
            Cost(served, -mobility.fares),
            Cost(sent, np.repeat(km[start, end], size) * self.system.maintenance_per_km),
            Cost(sent, np.repeat(seconds[start, end], size) / slot_s * self.lost),
            Cost(queue, self.lost),
            Cost(plugged, -self.lost),
            Cost(after, -value),
            Cost(state.ravel(), value),
        )
        return after, plugged

    def power(self, plugged):
        model = self.model
        inputs = self.inputs
        grid = self.system.grid
        settings = self.inputs.settings
        base = inputs.by_slot(grid.by_region(inputs.forecast.bus_kva.real, 0 * inputs.forecast.solar_kw)).mean(axis=1)
        kw = np.repeat(self.sites.kw, self.size)
        region = np.repeat(grid.station_region[self.sites.point_station[self.sites.point]], self.size)
        price = inputs.by_slot(inputs.forecast.price_per_kwh).mean(axis=1)
        model.minimise(Cost(plugged, np.outer(price, kw) * inputs.hours))
        count = base.shape[1]
        before = model.variables(base.shape[1], lower=inputs.last_kw, upper=inputs.last_kw)
        every = np.arange(count)
        none = np.zeros(count, np.int64)
        for slot, other in enumerate(base):
            load = model.variables(
                count, upper=np.fmax(np.nan_to_num(grid.elements.sources.rating_kva, nan=np.inf), other)
            )  # (5)
            model.constrain(
                "regional load", count, (every, load, 1), (region, plugged[slot], -kw), lower=other, upper=other
            )
            for rows in (every, none):
                ramp = model.variables(rows[-1] + 1)
                own = np.arange(rows[-1] + 1)
                for sign in (1, -1):
                    model.constrain(
                        "ramping", len(ramp), (rows, load, sign), (rows, before, -sign), (own, ramp, -1), upper=0
                    )
                model.minimise(Cost(ramp, settings.gamma))
            over = model.variables(1)
            model.constrain("peak load", 1, (none, load, 1), (none[:1], over, -1), upper=settings.usual_peak_kw)
            model.minimise(Cost(over, settings.gamma * settings.gamma_peak))
            before = load


def variants(inputs):
    """Ours as it runs; with the paper's charge for the whole of the slot of arrival; and that with no slot pooled."""
    slots = []
    for kinds in inputs.slots:
        gain = next(each.change_soc for each in kinds if each.kind == "stay")
        slots.append(
            [replace(each, change_soc=gain, plugged_share=1.0) if each.kind == "start" else each for each in kinds]
        )
    whole = replace(inputs, slots=slots)
    detailed = replace(whole, settings=inputs.settings.model_copy(update={"detail": "all"}))
    return {"ours": inputs, "with whole slots": whole, "and every slot in detail": detailed}


def main(name):
    case = cosim.load_case(name, overrides={"fleet.end_soc": None}, seed=FIRST_SEED)
    settings = case.settings.controller.model_copy(update=PLAIN)
    clock = case.system.clock
    controller = CONTROLLERS["poet"].make(case.system, settings.given, None)
    simulation = cosim.Simulation(case)
    window_of = controller.window

    def timed(inputs):
        if inputs.observation.time_s / 3600 in HOURS:
            preparing = perf_counter() - started
            travel = controller.distances.between_zones(inputs.observation.vehicles.destination)
            middles_s = inputs.observation.time_s + (np.arange(settings.horizon) + 0.5) * clock.period_s
            program = Stated(inputs, travel, controller.distances.pace(middles_s)).model.program()
            theirs = HighsSession(program, interior=True).solve_relaxed(3600)
            hour = inputs.observation.time_s / 3600
            print(f"{hour:02.0f}:00 as stated: {theirs.seconds:.1f} s, objective {-theirs.objective:,.0f}")
            for label, variant in variants(inputs).items():
                begun = perf_counter()
                ours = solving.solve(*window_of(variant), CutPool(controller.pool.cuts), "highs")
                seconds = preparing + perf_counter() - begun
                if ours.values is None:
                    print(f"  {label}: {ours.status}")
                    continue
                print(
                    f"  {label}: {seconds:.2f} s in all ({theirs.seconds / seconds:.0f} times faster), "
                    f"{-ours.objective:,.0f} ({ours.objective / theirs.objective - 1:+.2%})",
                    flush=True,
                )
        return window_of(inputs)

    controller.window = timed
    observation = simulation.observe()
    while observation.time_s <= 3600 * max(HOURS):
        started = perf_counter()
        observation = simulation.step(controller.decide(observation, simulation.forecast()), steps=1)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "metropolis")
