"""Small cases and feeders for the tests."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
import tomli_w

import cosim
from cosim.control.registry import CONTROLLERS
from cosim.control.rolling.controller import RollingHorizon

EMPTY = pp.create_empty_network()
NOBODY = "time,origin,destination\n"  # a table of requests with no rows
TABLES = {
    "roads": "from,to,length_km,minutes,two_way\na,b,5,5,true\nb,c,5,5,true\n",
    "requests": "time,origin,destination\n08:00,a,c\n",
    "vehicles": "node\na\nb\n",
    "stations": "station,node,bus,plugs,plug_kw\nS,b,18,2,50\n",
}


def write_case(folder, **tables):
    """Three nodes in a row on the IEEE 33-bus feeder at half load. Keywords replace or add CSV tables."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    for name, text in (TABLES | tables).items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    settings = {
        "format_version": 1,
        "time": {"start": "2020-01-06T08:00:00", "steps": 4},
        "roads": {"file": "roads.csv"},
        "demand": {"file": "requests.csv", "max_wait_minutes": 0},
        "fleet": {"file": "vehicles.csv", "start_soc": 0.5},
        "stations": {"file": "stations.csv"},
        "grid": {"feeder": "ieee33", "load_scale": 0.5},
        "controller": {"horizon": 3, "gap": 1e-7},
    }
    (folder / "case.toml").write_text(tomli_w.dumps(settings), "utf-8")
    return folder


def small_case(folder, overrides=None, **tables):
    return cosim.load_case(write_case(folder, **tables), overrides=overrides)


def faults(folder, overrides=None, **tables):
    return [str(fault) for fault in cosim.check_case(write_case(folder, **tables), overrides=overrides)]


def mismatches(results):
    """What `validate` finds wrong with a run or its folder, as one text."""
    return "\n".join(cosim.validate(results).mismatches)


def read_prices(folder, text, overrides=None, **hints):
    """The price at each step, when `text` is the case's file of prices."""
    settings = {"tariff.prices": {"path": "p.csv", **hints}} | (overrides or {})
    return small_case(folder, settings, p=text, requests=NOBODY).system.price_per_kwh


def random_town(folder, seed, overrides=None):
    """A one-way ring with chords, a mixed fleet that starts low, few plugs of two kinds, and changing traffic."""
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 7))

    def rows(header, count, make):
        return "\n".join([header, *(",".join(map(str, make(row))) for row in range(count))])

    def node():
        return random.integers(size)

    def road(row):
        return row % size, (row + 1 + row // size) % size, random.integers(1, 4), random.integers(1, 5)

    def vehicle(_):
        return node(), *(
            random.choice(among) for among in ((25, 40), (0.2, 0.3, 0.6), (0.15, 0.25), (0, 2), (22, 80), (0.3, 1))
        )

    sites = [node(), node()]
    tables = {
        "roads": rows("from,to,km,minutes", size + 2, road),
        "requests": rows("minute,origin,destination", 14, lambda _: (random.integers(60), node(), node())),
        "vehicles": rows("node,battery_kwh,soc,kwh_per_km,idle_kw,max_charge_kw,taper_soc", 5, vehicle),
        "stations": rows(
            "station,node,bus,plugs,plug_kw", 3, lambda k: (k % 2, sites[k % 2], 17 + k % 2, 1, 60 - 19 * k)
        ),
        "sun": "time,kw\n08:00,0\n08:20,3\n08:50,1\n09:30,1\n",
        "traffic": "time,factor\n08:00,1\n08:30,1.7\n09:00,1.2\n",
    }
    settings = {
        "seed": seed,
        "time": {"start": "2020-01-06T08:00:00", "step_minutes": 5, "steps": 14},
        "roads.traffic": "traffic.csv",
        "solar": {"output": "sun.csv", "stations": [0], "kwp_per_plug": 20, "storage_kwh_per_kwp": 0.2},
        "stations.inverter_efficiency": 0.95,
        "demand.max_wait_minutes": 10,
        "controller": {"horizon": 2, "gap": 0.01, "period_minutes": int(random.choice([5, 10])), "low_soc": 0.25},
    }
    return small_case(folder, settings | (overrides or {}), **tables)


def random_feeder(seed, *, generation=True):
    """A radial network with all that the model takes: taps, parallels, charging, shunts, switches, two sources."""
    random = np.random.default_rng(seed)
    net = copy.deepcopy(EMPTY)
    buses = [pp.create_bus(net, 20.0) for _ in range(random.integers(1, 3))]
    for bus in buses:
        pp.create_ext_grid(net, bus, vm_pu=random.uniform(1.0, 1.03))
    for _ in range(random.integers(3, 12)):
        parent = int(random.choice(buses))
        kv, kind = net.bus.vn_kv[parent], random.choice(["line", "line", "twin", "trafo", "switch"])
        bus = pp.create_bus(net, kv / 2 if kind == "trafo" else kv)
        if kind == "trafo":
            pp.create_transformer_from_parameters(
                net,
                parent,
                bus,
                4.0,
                kv,
                kv / 2 * 1.02,
                0.8,
                5.0,
                4.0,
                0.3,
                shift_degree=150,
                tap_changer_type="Ratio",
                tap_side=random.choice(["hv", "lv"]),
                tap_neutral=0,
                tap_step_percent=1.5,
                tap_pos=random.integers(-1, 2),
            )
        elif kind == "switch":
            pp.create_switch(net, parent, bus, "b")
        for _ in range({"line": 1, "twin": 2}.get(kind, 0)):
            ends = random.permutation([parent, bus])
            r, x = random.uniform(0.1, 0.6, 2)
            pp.create_line_from_parameters(net, *ends, random.uniform(0.5, 3) * (kv / 20) ** 2, r, x, 250, 4 / kv)
        pp.create_load(net, bus, random.uniform(0, 0.3), random.uniform(0, 0.1))
        if generation and random.random() < 0.3:
            pp.create_sgen(net, bus, random.uniform(0, 0.8))
        if random.random() < 0.2:
            pp.create_shunt(net, bus, random.uniform(-0.05, 0.05), 0.002)
        buses.append(bus)
    return net


def solve_with_pandapower(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10, trafo_loading="power", max_iteration=50)
    return net


def every_controller(*quick):
    """All of them as parameters, with the others left to the long tests."""
    return [pytest.param(name, marks=[] if name in quick else pytest.mark.long) for name in CONTROLLERS]


def by_both_methods(case):
    """Each window's solve by cuts, which drive the run, and as one cone program."""
    cuts, whole = (
        RollingHorizon(case.system, case.settings.controller.model_copy(update={"method": method}), sees_grid=True)
        for method in ("cuts", "monolithic")
    )
    simulation = cosim.Simulation(case)
    while not simulation.done:
        seen = simulation.observe(), simulation.forecast()
        plan = cuts.decide(*seen)
        yield plan.solve, whole.decide(*seen).solve
        simulation.step(plan)
