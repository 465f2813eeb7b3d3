"""Windows of the zone-level model, and their optimum by trying every plan."""

import itertools
from dataclasses import replace

import numpy as np
from builders import small_case

import cosim
from cosim.control.registry import CONTROLLERS


def first_window(case, name):
    """The controller, and the situation in which it plans first."""
    settings = case.settings.controller
    controller, simulation = CONTROLLERS[name].make(case.system, settings.given, None), cosim.Simulation(case)
    return controller, controller.window_inputs(simulation.observe(), simulation.forecast())


def tiny(folder, name, seed, overrides=None):
    """Two zones, three vehicles and two slots, with every outcome certain and every change a whole level."""
    random = np.random.default_rng(seed)
    vehicles = "node,soc\n" + "".join(
        f"{random.choice(['a', 'c'])},{soc}\n" for soc in random.choice([0.1, 0.19, 0.5, 0.7], 3)
    )
    settings = {
        "time.step_minutes": 20,
        "demand.max_wait_minutes": 20 * (seed % 2),
        "solar": {"output": {"path": "sun.csv", "peak": 1}, "storage_start_soc": float(random.random())},
        "grid.load": "load.csv",
        "controller": {"horizon": 2, "levels": 6, "detail": "all", "standby_value": 0, "feeder_limits": False},
    }
    case = small_case(
        folder,
        settings | (overrides or {}),
        vehicles=vehicles,
        stations="station,node,bus,plugs,plug_kw,solar_kwp,storage_kwh\nA,a,2,1,50,80,10\nC,c,3,2,50,0,0\n",
        sun=f"time,share\n08:00,{random.random():.2f}\n08:20,{random.random():.2f}\n09:00,0\n",
        load=f"time,load\n08:00,100\n08:20,{random.integers(94, 106)}\n09:00,100\n",
    )
    controller, situation = first_window(case, name)
    taxis, swap = random.integers(3, size=(2, 2)).astype(float), np.eye(2)[::-1]
    hired = np.vstack([np.outer(swap[0], [1, 0]), np.outer(swap[1], [0, 1]), np.zeros((2, 2))])  # c's trips are long
    riding = np.vstack([np.eye(2), np.zeros((4, 2))])
    whole = {"hire": -1, "ride": -1, "start": 1, "stay": 2}

    def certain(actions, slot):
        actions = replace(actions, change_soc=whole.get(actions.kind, 0) / 6)
        if actions.kind == "hire":
            return replace(actions, onward=hired, demand=taxis[slot])
        return replace(actions, onward=riding) if actions.kind == "ride" else actions

    mobility = replace(situation.mobility, taxis=taxis, passengers=np.array([1.2, 0.7]), fares=np.array([9.0, 14.0]))
    slots = [[certain(actions, slot) for actions in kinds] for slot, kinds in enumerate(situation.slots)]
    return controller, replace(situation, mobility=mobility, slots=slots)


def lives(situation, place, level, slot=0):
    """Every way for one vehicle to spend the slots: lists of (actions, which, level before, level after)."""
    if slot == len(situation.slots):
        yield []
        return
    for actions in situation.slots[slot]:
        for which in np.flatnonzero(actions.source == place) if actions.allowed[level] else ():
            target = actions.target[which]
            if actions.kind == "leave":
                yield from lives(situation, target, level, slot)
                continue
            after = int(np.clip(level + round(6 * actions.change_soc), 0, 5))
            landed = target if actions.onward is None else actions.onward[:, target].argmax()
            for rest in lives(situation, landed, after, slot + 1):
                yield [(actions, which, level, after), *rest]


def best_by_enumeration(situation, own_cost, shared_cost):
    """`own_cost` prices one vehicle's step, and `shared_cost` the (slot, site) power of all of them."""
    slots, sites, options = len(situation.slots), situation.sites, []
    for place, level in zip(situation.place, situation.level, strict=True):
        cheapest = {}
        for life in lives(situation, place, level):
            used = np.zeros((3, slots, 2))  # hired by zone, plugged by site, kW by site
            for slot, (actions, which, _, _) in enumerate(life):
                if actions.kind == "hire":
                    used[0, slot, actions.target[which]] = 1
                if actions.plugged_share:
                    used[1:, slot, actions.site[which]] = 1, actions.plugged_share * sites.kw[actions.site[which]]
            cost = sum(own_cost(slot, *step) for slot, step in enumerate(life))
            if cost < cheapest.get(used.tobytes(), (np.inf,))[0]:
                cheapest[used.tobytes()] = cost, used
        options.append(cheapest.values())
    best = np.inf
    for plan in itertools.product(*options):
        hired, plugged, kw = sum(used for _, used in plan)
        if (hired <= situation.mobility.taxis[:slots]).all() and (plugged <= sites.plugs).all():
            best = min(best, sum(cost for cost, _ in plan) + shared_cost(kw))
    return best
