"""A window's optimum against trying every plan, written from docs/model.md and sharing no code with the model."""

from itertools import product

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from builders import small_case, solve_with_pandapower
from scipy.optimize import brentq, linprog

import cosim

SLOTS, HOURS, BATTERY, RESERVE, USE, EFFICIENCY, PLUG_KW = 3, 1 / 12, 20.0, 2.0, 0.2, 0.9, 50.0
PLACES, STATION, ROAD_KM = "abc", 1, 5.0  # in a row, one slot apart


@pytest.fixture(scope="module")
def room_kw():
    """What bus 18 can take at 95% load before any voltage falls below 0.912 pu."""
    net = pp.networks.case33bw()
    net.load["scaling"] = 0.95
    station = pp.create_load(net, 17, 0.0)

    def margin(kw):
        net.load.loc[station, "p_mw"] = kw / 1000
        return solve_with_pandapower(net).res_bus.vm_pu.min() - 0.912

    return brentq(margin, 0, 200)


def schedules(node, slot, requests):
    """Every list of (slot, action, from, to) that fills the horizon."""
    if slot >= SLOTS:
        return [[]]
    moves = [("wait", node)] + [("plug", node)] * (node == STATION)
    moves += [(number, end) for number, (time, start, end) in enumerate(requests) if (time, start) == (slot, node)]
    for end in set(range(3)) - {node}:
        arrival = slot + abs(end - node)
        if (end == STATION and arrival < SLOTS) or any(start == end and time >= arrival for time, start, _ in requests):
            moves.append(("drive", end))
    return [
        [(slot, action, node, end), *rest]
        for action, end in moves
        for rest in schedules(end, slot + max(abs(end - node), 1), requests)
    ]


def cost_of(plans, start_kwh, requests, prices, plugs, room_kw):
    """The least cost of these moves over all charging powers, or inf."""
    trips = [action for plan in plans for _, action, _, _ in plan if isinstance(action, int)]
    plugged = np.zeros((len(plans), SLOTS))
    used, floor = np.zeros_like(plugged), np.zeros_like(plugged)
    urgency = 2.0 * np.maximum(1 - start_kwh / BATTERY / 0.6, 0)
    fixed = 200.0 * (len(requests) - len(trips))
    for vehicle, plan in enumerate(plans):
        for slot, action, start, end in plan:
            km = ROAD_KM * abs(end - start)
            plugged[vehicle, slot], used[vehicle, slot] = action == "plug", USE * km
            fixed += 0.1 * km - (2.5 + 1.5 * km) * isinstance(action, int)
            floor[vehicle, slot] = (km > 0) * USE * ROAD_KM * abs(end - STATION) + RESERVE * isinstance(action, int)
        fixed += 2 * urgency[vehicle] * USE * ROAD_KM * abs(plan[-1][3] - STATION)
    if len(set(trips)) < len(trips) or plugged.sum(axis=0).max() > plugs:
        return np.inf
    uncharged = (start_kwh[:, None] - used.cumsum(axis=1)).ravel()
    gain = np.kron(np.eye(len(plans)), np.tri(SLOTS)) * EFFICIENCY * HOURS
    value = np.mean(prices) / EFFICIENCY + urgency
    worth = (0.05 * HOURS + np.outer(value, np.arange(SLOTS) == SLOTS - 1)).ravel()
    fixed += 0.05 * HOURS * BATTERY * plugged.size + value @ start_kwh - worth @ uncharged
    best = linprog(
        np.tile(prices, len(plans)) * HOURS - worth @ gain,
        np.vstack([gain, -gain, np.tile(np.eye(SLOTS), len(plans))]),
        np.concatenate([BATTERY - uncharged, uncharged - floor.ravel(), np.full(SLOTS, room_kw)]),
        bounds=[(0, PLUG_KW * on) for on in plugged.ravel()],
    )
    return fixed + best.fun if best.success else np.inf


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.long
def test_the_optimum_equals_enumeration(seed, room_kw, tmp_path):
    random = np.random.default_rng(seed)
    nodes, plugs = random.choice([0, 1, 1, 2], 2), int(random.integers(1, 3))
    start_kwh = random.choice([1.5, 3.5, 5.0, 9.0, 17.0], 2)
    prices = random.uniform(0.1, 0.6, SLOTS).round(3)
    requests = [(int(random.integers(SLOTS)), *map(int, random.permutation(3)[:2])) for _ in range(3)]
    best = min(
        cost_of(plans, start_kwh, requests, prices, plugs, room_kw)
        for plans in product(*(schedules(int(node), 0, requests) for node in nodes))
    )
    for method in ("cuts", "monolithic"):
        case = small_case(
            tmp_path,
            {
                "time.steps": SLOTS,
                "fleet.battery_kwh": BATTERY,
                "grid.load_scale": 0.95,
                "grid.min_voltage_pu": 0.912,
                "tariff.prices": "prices.csv",
                "controller.method": method,
            },
            vehicles="node,soc\n"
            + "".join(f"{PLACES[n]},{kwh / BATTERY}\n" for n, kwh in zip(nodes, start_kwh, strict=True)),
            requests="time,origin,destination\n"
            + "".join(f"08:{5 * t:02},{PLACES[o]},{PLACES[d]}\n" for t, o, d in requests),
            stations=f"station,node,bus,plugs,plug_kw\nS,b,18,{plugs},{PLUG_KW}\n",
            prices="time,price\n" + "".join(f"08:{5 * slot:02},{price}\n" for slot, price in enumerate(prices)),
        )
        assert cosim.run(case).solves.objective[0] == pytest.approx(best, abs=5e-3)
    assert PLUG_KW < room_kw < 2 * PLUG_KW  # so that the feeder binds when both vehicles charge
