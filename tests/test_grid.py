"""Power flow against pandapower, and cuts against the cone program."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from builders import random_feeder, solve_with_pandapower
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import cosim
from grids.balanced import powerflow
from grids.balanced.feeder import FeederError
from grids.balanced.from_pandapower import build
from grids.balanced.network import BalancedNetwork
from grids.balanced.relaxation import relaxation_gap
from grids.connections import Connections

seeds = st.integers(0, 2**32)


def net_kva(feeder):
    return (feeder.buses.load_kva - feeder.buses.generation_kva)[None]


def capacity(feeder, buses, power_factor=1.0, load_factors=((1.0,),)):
    none = np.full(len(buses), np.nan)
    stations = Connections(np.array(buses).astype(str), np.array(buses), np.full(len(buses), power_factor), none, none)
    bus_kva = net_kva(feeder) * np.array(load_factors)
    return BalancedNetwork(feeder).capacity(bus_kva, stations, np.ones(feeder.elements.ratings))


def test_ieee33_reference():
    summary = cosim.powerflow("ieee33").summary
    assert (summary["load_kw"], summary["min_voltage_bus"]) == (pytest.approx(3715), 18)
    assert summary["loss_kw"] == pytest.approx(202.677, abs=5e-4)
    assert summary["min_voltage_pu"] == pytest.approx(0.91309, abs=5e-6)
    assert (summary["max_loading_percent"], summary["unrated_branches"]) == (None, 32)
    assert summary["relaxation_gap"]["voltage_pu"] < 1e-6
    assert cosim.powerflow("ieee33", loads={16: 250}).summary["min_voltage_pu"] == pytest.approx(0.89631, abs=5e-6)


@given(seeds)
def test_ac_flow_matches_pandapower(seed):
    net = solve_with_pandapower(random_feeder(seed))
    feeder, _ = build(net)
    flow = powerflow.solve(feeder, feeder.per_unit(net_kva(feeder)))
    carried = powerflow.flows(flow)
    assert flow.bus_voltage_pu[0] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)
    assert carried.branch_percent(feeder.elements, np.ones(feeder.elements.ratings))[0] == pytest.approx(
        [*net.res_line.loading_percent, *net.res_trafo.loading_percent], abs=1e-5
    )
    assert carried.loss_kw[0] / 1000 == pytest.approx([*net.res_line.pl_mw, *net.res_trafo.pl_mw], abs=1e-8)
    assert flow.substation_kva[0].real / 1000 == pytest.approx(net.res_ext_grid.p_mw.to_numpy(), abs=1e-8)


@settings(max_examples=10)
@given(seeds)
def test_relaxation_is_exact_when_losses_are_minimised(seed):
    feeder, _ = build(random_feeder(seed, generation=False))
    assert relaxation_gap(feeder, feeder.per_unit(net_kva(feeder))[0]).voltage_pu < 1e-5


def test_a_step_without_a_solution_gives_no_numbers_and_spares_the_others():
    feeder, _ = build(pp.networks.case33bw())
    flow = powerflow.solve(feeder, feeder.per_unit(net_kva(feeder) * np.array([[1], [20], [3.5]])))
    assert np.isfinite(flow.voltage[:, 0]).tolist() == [True, False, True]
    assert np.isnan(flow.bus_voltage_pu[1]).all()
    assert flow.bus_voltage_pu[0].min() == pytest.approx(0.91309, abs=5e-6)


def test_room_at_bus_16():
    feeder, _ = build(pp.networks.case33bw())
    room = capacity(feeder, [15])
    assert 1000 * room.safe_share(np.array([[1000.0]]))[0] == pytest.approx(196.04, abs=0.02)
    (cut,) = room.cuts(np.array([[1e5]]))  # far past voltage collapse
    assert room.bounds(cut)[0] / cut.per_kw[0] == pytest.approx(196.04, abs=0.05)


def best_by_cuts(room, worth, bounds):
    rows, limits = [], []
    while True:
        power = linprog(-worth, rows or None, limits or None, bounds=bounds).x
        if not (cuts := room.cuts(power[None])):
            return worth @ power
        rows += [1e4 * cut.per_kw for cut in cuts]
        limits += [1e4 * room.bounds(cut)[0] for cut in cuts]


def best_by_cones(room, worth, bounds):
    power = cp.Variable(len(worth), bounds=[bound / 1000 for bound in bounds])
    problem = cp.Problem(cp.Maximize(worth @ power), room.cones([1000 * power]))
    return 1000 * problem.solve(solver=cp.CLARABEL, tol_gap_rel=1e-11, tol_feas=1e-11)


@settings(max_examples=15)
@given(seeds)
def test_cuts_and_cones_describe_the_same_set(seed):
    random = np.random.default_rng(seed)
    feeder, _ = build(random_feeder(seed, generation=False))
    feeder = replace(feeder, substation_kva=random.uniform(4000, 12000, len(feeder.roots)))
    room = capacity(feeder, random.integers(len(feeder.buses.label), size=3), power_factor=0.95)
    worth = random.uniform(0.8, 1.2, 3)
    assert best_by_cuts(room, worth, (0, 6000)) == pytest.approx(best_by_cones(room, worth, (0, 6000)), rel=1e-4)


def test_a_cut_holds_under_another_base_load():
    feeder, _ = build(pp.networks.case33bw())
    (cut,) = capacity(feeder, [15, 28], 0.9).cuts(np.array([[300.0, 500.0]]))
    other = capacity(feeder, [15, 28], 0.9, [[0.3], [0.7], [1.05]])
    tried = np.random.default_rng(0).uniform(0, 3000, (30, 2))
    for step, bound in enumerate(other.bounds(cut)):
        on_the_edge = tried * other.safe_share(tried, np.full(len(tried), step))[:, None]
        assert 0.9 * bound < (on_the_edge @ cut.per_kw).max() <= bound + 1e-5


def test_export_is_held_below_the_highest_voltage():
    net = pp.networks.case33bw()
    feeder, _ = build(net)
    room = capacity(feeder, [17])
    export_kw = best_by_cuts(room, np.array([-1.0]), (-9000, 0))
    assert export_kw == pytest.approx(best_by_cones(room, np.array([-1.0]), (-9000, 0)), rel=1e-4)
    pp.create_sgen(net, 17, export_kw / 1000)
    assert 1.07 < solve_with_pandapower(net).res_bus.vm_pu.max() <= 1.1


def test_a_loop_and_an_island_are_named():
    net = pp.networks.case33bw()
    net.line.loc[32, "in_service"] = True
    with pytest.raises(FeederError, match=r"buses (?=.*\b20\b)(?=.*\b7\b).* forms a loop"):
        build(net)
    net.line.loc[[32, 15], "in_service"] = False
    with pytest.raises(FeederError, match="buses 16, 17; connect this island"):
        build(net)


@pytest.mark.parametrize("seed", range(3))
def test_a_long_batch_agrees_with_single_steps(seed):
    feeder = build(random_feeder(seed))[0]
    demand = feeder.per_unit(net_kva(feeder) * np.append(np.linspace(0, 2, 599), 900)[:, None])
    batch, single = powerflow.solve(feeder, demand), powerflow.solve(feeder, demand[9::10])
    assert np.isfinite(batch.voltage[:, 0]).tolist() == [True] * 599 + [False]
    for name in ("voltage", "current"):
        assert getattr(batch, name)[9::10] == pytest.approx(getattr(single, name), abs=1e-10, nan_ok=True)
