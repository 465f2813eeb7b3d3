"""Headroom, the largest fleet, and upgrades."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from builders import NOBODY, random_feeder, small_case, write_case
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.inputs.case.bundled import FOLDER
from cosim.outputs.validation.books import Books
from cosim.outputs.validation.replay import Replay
from cosim.studies.fleet_size import largest_passing


def test_the_published_headroom(command, tmp_path):
    words = ["--set=grid.load_scale=1", "--headroom-only", "--out", tmp_path / "study"]
    assert command("hosting", write_case(tmp_path), *words)[0] == 0
    table = pd.read_csv(tmp_path / "study/headroom.csv").query("step == 0").set_index("bus")
    assert (round(table.headroom_kw[16], 2), table.limit[16]) == (196.04, "low_voltage 18")
    assert (table.headroom_kw[1], table.limit[1]) == (np.inf, "none")


def confirm_with_pandapower(folder, overrides):
    """Each bus gets a station, and validate's own replay is given its headroom, and 1% more."""
    stations = "station,node,plugs,plug_kw\nS,b,1,50\n"
    overrides = {"time.steps": 1, "stations.buses": "spread"} | overrides
    table = cosim.hosting(small_case(folder, overrides, stations=stations), []).headroom
    table = table[np.isfinite(table.headroom_kw)].sample(frac=1, random_state=0)
    stations = "station,node,bus,plugs,plug_kw\n" + "".join(f"S{bus},b,{bus},1,50\n" for bus in table.bus)
    case = small_case(folder, overrides | {"stations.buses": None}, stations=stations)
    results = cosim.run(case, controller="greedy")
    replay = Replay(Books(results.path, results.summary))
    is_line = (replay.branches.element == "line").to_numpy()
    ratings = np.where(replay.branches.element == "trafo", replay.rating_kva, replay.rating_a)

    def excess(kw):
        flow = replay.run(np.arange(1), kw[None] + 0j)
        loading = np.where(is_line, flow.current_a, flow.apparent_kva) / ratings
        shares = (replay.band("min") / flow.voltage_pu, loading, flow.substation_kva / replay.substation_ratings())
        return np.where(np.isnan(flow.voltage_pu).all(), np.inf, np.nan_to_num(np.hstack(shares) - 1, nan=-1))

    allowed = np.maximum(excess(np.zeros(len(table))), 0)
    for kw, row in zip(np.diag(table.headroom_kw), table.itertuples(), strict=True):
        assert (excess(kw) <= allowed + 1e-8).all(), row
        assert (excess(1.01 * kw + 0.01 * (np.arange(len(kw)) == table.index.get_loc(row.Index))) > allowed).any(), row
    return table


@pytest.mark.parametrize("seed", range(3))
def test_headroom_on_random_feeders(seed, tmp_path):
    pp.to_json(random_feeder(seed), tmp_path / "net.json")
    assert len(
        confirm_with_pandapower(tmp_path, {"grid": {"feeder": "net.json", "substation_kva": 6000, "load_scale": 1}})
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "feeder", ["ieee33", "cigre_mv", "cigre_lv", "oberrhein", "salt-lake-city", "solar-city", "metropolis", "manhattan"]
)
def test_headroom_on_every_bundled_feeder(feeder, tmp_path):
    folder = FOLDER / feeder
    grid = {
        "salt-lake-city": {"feeder": "ieee33", "ratings": [{"from_bus": 15, "to_bus": 16, "current_a": 14.2}]},
        "solar-city": {"feeder": str(folder / "buses.csv")},
        **dict.fromkeys(("metropolis", "manhattan"), {"regions": str(folder / "regions.csv")}),  # noqa: RUF024
    }.get(feeder, {"feeder": feeder})
    assert len(confirm_with_pandapower(tmp_path, {"grid": grid})) > 10


@pytest.mark.long
@pytest.mark.parametrize("name", ["case69", "case141"])
def test_headroom_on_the_public_feeders_of_bundled_cases(name, data, tmp_path):
    assert (
        len(confirm_with_pandapower(tmp_path, {"grid": {"feeder": str(data / f"feeders/{name}.m"), "load_scale": 1}}))
        > 60
    )


def test_a_station_is_held_by_its_own_rating_and_a_derating(tmp_path):
    overrides = {
        "grid": {"regions": "regions.csv", "load_scale": 1},
        "events": [{"kind": "derating", "substation": "west", "factor": 0.9, "start": "08:10"}],
    }
    stations = "station,node,bus,plugs,plug_kw,inverter_kw\nS,b,west,2,50,150\n"
    case = small_case(tmp_path, overrides, stations=stations, regions="region,load_kw,transformer_kva\nwest,800,1000\n")
    table = cosim.hosting(case, [], every=2).station_headroom
    assert table.headroom_kw.tolist() == pytest.approx([150, 100], abs=2e-3)
    assert table.limit.tolist() == ["inverter S", "substation west"]


@given(st.integers(1, 60), st.integers(1, 90), st.integers(0, 2))
def test_the_search_looks_past_a_failure(start, last, hole):
    def passes(size):
        return last // 3 < size <= last and not last - hole <= size < last

    steps, verdicts = largest_passing(start, 1, 400), {}
    with pytest.raises(StopIteration):
        sizes = next(steps)
        while True:
            verdicts |= {size: passes(size) for size in sizes}
            sizes = steps.send(verdicts)
    assert len(verdicts) < 30
    best = max((size for size in verdicts if verdicts[size]), default=0)
    assert best == last or (best == 0 and (last // 3 >= 2 * start or last < 8))


@pytest.mark.long
def test_the_largest_fleet_and_its_upgrade(command, tmp_path):
    """Each vehicle draws 50 kW at once, and the transformer has 270 kW to spare."""
    tables = {
        "regions": "region,load_kw,transformer_kva\nwest,130,400\n",
        "vehicles": "node\nb\nb\n",
        "requests": NOBODY,
    }
    write_case(tmp_path, stations="station,node,bus,plugs,plug_kw\nS,b,west,40,50\n", **tables)
    words = [
        "--set=grid={regions='regions.csv',load_scale=1}",
        "--set=fleet.start_soc=0.1",
        "--set=time.steps=1",
        "--workers=1",
    ]
    words += ["--controllers=rec,coordinated", "--end-energy=0", "--json", "--out", tmp_path / "study"]
    status, output, _ = command("hosting", tmp_path, *words)
    assert status == 0
    assert pd.read_csv(tmp_path / "study/hosting.csv").to_numpy().tolist() == [
        ["rec", 5, "substation west", True],
        ["coordinated", 16, "none up to the largest size tried", True],
    ]
    assert [(each["upgrade"], each["max_vehicles"], each["gain"]) for each in json.loads(output)["upgrades"]] == [
        ("substation west", 13, 8)
    ]


def test_no_fleet_is_hosted_on_a_collapsed_grid_and_no_study_is_wiped(tmp_path):
    case, options = (
        small_case(tmp_path, {"grid.load_scale": 10, "time.steps": 1}),
        {"out": tmp_path / "study", "workers": 1},
    )
    answer = cosim.hosting(case, ["rec"], max_vehicles=2, **options).hosting
    assert answer[["max_vehicles", "limit"]].to_numpy().tolist() == [[0, "voltage collapse"]]
    with pytest.raises(cosim.InputError, match="another kind of study"):
        cosim.hosting(case, [], **options)


def test_a_fleet_that_lives_off_its_batteries_is_not_hosted(tmp_path):
    """At half load bus 18 stands at 0.958 pu, so a limit of 0.97 leaves no room."""
    case = small_case(tmp_path, {"grid.min_voltage_pu": 0.97})
    options = {"service": 0, "max_vehicles": 2, "workers": 1}
    study = cosim.hosting(case, **options | {"service": 50})
    assert study.hosting[["max_vehicles", "limit"]].to_numpy().tolist() == [[0, "energy"]]
    for text in (str(study), study._repr_html_()):
        assert "no room for charging at any station, so the batteries are not refilled" in text
    assert cosim.hosting(case, end_energy=0, **options).hosting.max_vehicles.tolist() == [2]


@pytest.mark.long
def test_salt_lake_city_hosts_none_at_a_tight_voltage_limit(command, tmp_path):
    status, output, _ = command("hosting", "salt-lake-city", "--set=grid.min_voltage_pu=0.95", "--out", tmp_path)
    assert (status, pd.read_csv(tmp_path / "hosting.csv").max_vehicles.tolist()) == (0, [0])
    assert "hosts none" in output and "the batteries are not refilled" in output
