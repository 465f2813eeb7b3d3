"""The replay, the search and `cosim site`."""

import itertools
import json

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import plain_replay
import pytest
from builders import solve_with_pandapower
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.inputs.case.case import origin_of
from cosim.studies.siting import search
from cosim.studies.siting.load import load_siting
from cosim.studies.siting.resampling import with_resampled
from transport.replay import Day, Taxis, replay

CASE = """
format_version = 1
time = { start = 2024-05-14T00:00:00, step_minutes = 30, steps = 12 }
demand = { file = "trips.csv", max_wait_minutes = 40 }
roads.speed_kmh = 30
fleet = { size = 4, battery_kwh = 8, start_soc = 0.5 }
controller.name = "rec"
[siting]
budget = 9
sites = "sites.csv"
repeats = 1
chains = 1
least_days = 2
chargers = [{ kw = 20, cost = 1 }, { kw = 60, cost = 4, price_per_kwh = 0.3 }]
"""
SITES = "site,lon,lat,bus,max_chargers,max_kw\nA,10.01,50.01,17,2,\nB,10.09,50.02,18,3,100\nC,10.05,50.06,33,3,80\n"
FEEDER = {"grid.feeder": "ieee33", "grid.load_scale": 1.1}


def town(folder, seed=0, sites=SITES):
    random, rows = np.random.default_rng(seed), []
    for day, taxi in itertools.product((14, 15), range(25)):
        for start in pd.Timestamp(2024, 5, day) + pd.to_timedelta(np.arange(0, 480, 40) + random.uniform(0, 15), "min"):
            times = (f"{time:%F %T}" for time in (start, start + pd.Timedelta(minutes=random.uniform(5, 20))))
            rows.append(",".join(map(str, (taxi, *times, *random.uniform((10, 50) * 2, (10.1, 50.07) * 2).round(4)))))
    header = "taxi,time,dropoff_time,origin_lon,origin_lat,destination_lon,destination_lat"
    (folder / "trips.csv").write_text("\n".join([header, *rows]))
    (folder / "sites.csv").write_text(sites, "utf-8")
    (folder / "case.toml").write_text(CASE)
    return folder


def test_two_taxis_at_one_charger():
    """Both leave at 0 s. The first drives 1 km and charges 9 kWh; the second drives 2 km, waits, and charges 10."""
    legs = [[0, 600, x, 0, x, 0, 5, 1, 10] for x in (1, 2)]
    later = [[start, start + 360, 3, 0, 3, 0, 1, 1, 7] for start in (4000, 7300, 7600)]
    day = Day(np.array([legs[0], *later, legs[1], *later], float), np.array([0, 4, 8]))
    outcome = replay(day, Taxis(10, 2, 3, 3, 60, 1, False), np.zeros((1, 2)), np.array([[1]]), np.array([9.0]))
    assert outcome[:7] == pytest.approx((3, 0.3, 21, 3540 / 3600, 19 / 9, 2, 0))


@given(st.integers(0, 10**6), st.booleans())
def test_the_kernel_agrees_with_the_plain_version(seed, shortest_wait):
    random = np.random.default_rng(seed)
    points, times = random.uniform(0, 25, (15, 31, 2)), random.exponential(900, (15, 31)).cumsum(axis=1)
    km, occupied = np.linalg.norm(np.diff(points, axis=1), axis=2), random.random((15, 30)) < 0.5
    columns = times[:, :-1], times[:, 1:], points[:, :-1], points[:, 1:], km, occupied, occupied * km
    day = Day(np.dstack(columns).reshape(-1, 9), np.arange(16) * 30)
    taxis = Taxis(random.uniform(40, 120), random.uniform(5, 40), 20, 10, 30, 0.2, shortest_wait)
    arguments = day, taxis, random.uniform(0, 25, (4, 2)), random.poisson(0.3, (4, 3)), np.array([20.0, 120, 60])
    assert plain_replay.same(replay(*arguments), plain_replay.replay(*arguments))


@pytest.mark.parametrize(
    ("seed", "overrides"),
    [(0, {}), (1, {"siting.choice": "shortest-wait"}), (2, FEEDER), (3, {"siting.moves": "paper"})],
)
def test_the_search_finds_the_optimum(seed, overrides, tmp_path):
    problem = load_siting(origin_of(town(tmp_path, seed), overrides, None, None).document()).problem
    designs = (np.reshape(counts, (3, 2)) for counts in itertools.product(range(4), repeat=6))
    allowed = [
        design
        for design in designs
        if 0 < design.sum(axis=0) @ [1, 4] <= 9
        and (design.sum(axis=1) <= [2, 3, 3]).all()
        and (design @ [20, 60] <= [np.inf, 100, 80]).all()
        and problem.limits.carried(design)
    ]
    found = cosim.site(tmp_path, overrides=overrides | {"siting.chains": 2, "siting.least_days": 1}, workers=1)
    assert found.summary["objective"] == pytest.approx(max(map(problem.score, allowed)))


def test_neighbouring_sites_share_the_feeders_headroom(tmp_path):
    def lowest(design):
        net = pandapower.networks.case33bw()
        net.load.scaling = 1.1
        pp.create_loads(net, design.stations.bus.astype(int) - 1, design.stations.eval("plugs * plug_kw") / 1000)
        return solve_with_pandapower(net).res_bus.vm_pu.min()

    overrides = {"grid": {"feeder": "ieee33", "load": "load.csv", "load_scale": 1.1}, "siting.budget": 30}
    (town(tmp_path) / "load.csv").write_text("time,kw\n00:00,5\n03:00,10\n04:00,5\n23:00,5\n")
    held, free = (cosim.site(tmp_path, overrides=overrides | more) for more in ({}, {"grid.min_voltage_pu": 0.8}))
    assert lowest(free) < 0.9 <= lowest(held) == pytest.approx(held.summary["grid"]["min_voltage_pu"])
    assert (held.trials.cost <= 30).all()
    assert (held.sites.chargers <= held.sites.max_chargers).all() and not (held.sites.kw > held.sites.max_kw).any()


@pytest.mark.long
def test_the_design_runs_unchanged(command, tmp_path):
    town(tmp_path, sites=SITES.replace("A,", "=A,"))
    words = ["--set=grid.feeder=ieee33", "--set=siting.test_days=[2024-05-15]", "--json"]
    status, output, _ = command("site", tmp_path, *words, "--budgets=2,5", "--workers=2", "--out", tmp_path / "design")
    summary, stations = json.loads(output), pd.read_csv(tmp_path / "design/stations.csv")
    assert (status, summary["simulations"], summary["days"]) == (0, 2328, ["2024-05-14"])
    assert summary["cost"] == (stations.plugs * stations.plug_kw.map({20: 1, 60: 4})).sum()
    assert not stations.station.str.startswith("=").any()
    curve = pd.read_csv(tmp_path / "design/budgets.csv").query("use == 'design'")
    assert curve.budget.tolist() == [2, 5, 9] and curve.objective.is_monotonic_increasing
    words += ["--set=stations.file=design/stations.csv", "--out", tmp_path / "run"]
    assert command("run", tmp_path, *words)[0] == 0
    chargers = pd.read_parquet(tmp_path / "run/inputs/chargers.parquet")
    assert chargers[["plugs", "plug_kw"]].to_numpy().tolist() == stations[["plugs", "plug_kw"]].to_numpy().tolist()
    assert command("validate", tmp_path / "design")[0] == 2


@pytest.mark.long
def test_workers_do_not_change_the_design(tmp_path):
    overrides = {"siting.chains": 2, "siting.sites": None, "siting.site_count": 6, "siting.buses": "spread"} | FEEDER
    one, two = (cosim.site(town(tmp_path), overrides=overrides, workers=count) for count in (1, 2))
    assert one.search.equals(two.search) and len(one.sites) == 6


def test_a_site_that_nobody_can_reach_is_no_way_to_avoid_queues(tmp_path):
    design = cosim.site(town(tmp_path, sites=SITES + "far,11,50.03,18,3,\n"), overrides={"siting.budget": 1})
    assert (design.summary["stranded"], "far" in set(design.stations.station)) == (0, False)


def test_a_day_may_start_at_any_hour(tmp_path):
    cut, whole = (
        load_siting(origin_of(town(tmp_path), {"siting.day_starts_hour": hour}, None, None).document())
        for hour in (4, 12)
    )
    assert list(whole.design_days) == ["2024-05-13", "2024-05-14"]
    assert [any("run into a new day" in note for note in each.document.diagnostics.notes) for each in (cut, whole)] == [
        True,
        False,
    ]


def test_an_interrupt_keeps_the_best_so_far(command, tmp_path, monkeypatch):
    def interrupted(job, real=search.anneal):
        if job[0].simulations:
            raise KeyboardInterrupt
        return real(job)

    monkeypatch.setattr(search, "anneal", interrupted)
    status, output, _ = command("site", town(tmp_path), "--out", tmp_path / "design")
    assert (status, "INTERRUPTED" in output) == (130, True)
    assert pd.read_csv(tmp_path / "design/stations.csv").plugs.sum() > 0


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("siting.budget=0.5", "buys no charger, as the cheapest costs 1"),
        ("stations.inverter_kw=10", "no site has the space and the power"),
        ("siting.days=[2024-06-01]", "no fare on 2024-06-01"),
        ("siting.sites.columns={lon='lat',lat='lon'}", "beyond a battery's range"),
    ],
)
def test_what_cannot_be_designed_is_said(setting, message, command, tmp_path):
    for name in ("check", "site"):
        status, _, errors = command(name, town(tmp_path), "--set", setting, "--out", tmp_path / "design")
        assert (status, message in errors, (tmp_path / "design").exists()) == (2, True, False)


@pytest.mark.long
def test_san_francisco_beats_the_rules_of_thumb_on_other_days(data):
    trials = cosim.site("san-francisco", data=data).trials.query("use == 'test'")
    for figure in ("objective", "served_percent"):
        best = trials.pivot_table(index="choice", columns="design", values=figure).idxmax(axis=1)
        assert best.tolist() == ["annealing", "annealing"]


def test_a_resampled_day_keeps_each_taxis_fares_and_their_spacing(tmp_path):
    problem = load_siting(origin_of(town(tmp_path), None, None, None).document()).problem
    searched = with_resampled(problem, 7, 0.5, np.random.default_rng(0))
    assert (len(searched.days), searched.other_choice) == (8, {2, 4, 6})
    for day, recorded in zip(searched.days[2:], problem.days * 3, strict=True):
        moved_s = day.legs[:, :2] - recorded.legs[:, :2]
        assert [np.ptp(own) for own in np.split(moved_s, day.edges[1:-1])] == pytest.approx([0] * 25, abs=1e-5)
        assert np.ptp(moved_s) > 1800
        assert (day.legs[:, 7:] == recorded.legs[:, 7:]).all()
    km = [sum(day.legs[:, 6].sum() for day in days) for days in (searched.days[2:], problem.days * 3)]
    assert km[0] == pytest.approx(km[1], rel=0.02)


def test_the_search_starts_from_k_median_and_is_never_worse_on_its_days(tmp_path):
    case = load_siting(origin_of(town(tmp_path), {"siting.least_days": 4}, None, None).document())
    [[chain]], rules = search.search(case, [9], 1, None, False)
    assert len(chain.problem.days) == 4
    assert chain.history[0][2] >= chain.problem.score(rules["k-median"]) - 1e-9
    assert chain.best_objective == pytest.approx(chain.problem.score(chain.best))


def test_sites_cannot_take_their_buses_by_zone(tmp_path):
    with pytest.raises(cosim.InputError, match="sites have no zones"):
        cosim.site(town(tmp_path), overrides={"siting.buses": "zone"} | FEEDER)
