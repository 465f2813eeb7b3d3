"""The hosting-capacity map, against bisection in pandapower and in OpenDSS by itself."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from bare_opendss import STEADY_TOWN
from builders import small_case

import cosim
from cosim.inputs.readers.networks import read_network
from cosim.inputs.tables.source import Source
from cosim.outputs.reporting.study_charts import hosting_sections
from cosim.studies import headroom, headroom_map
from grids.connections import Connections
from grids.least_headroom import least_headroom
from grids.loads import BaseLoad

pytestmark = pytest.mark.long

PLAIN = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/plain_bisection.py"))
BUSES = """bus,kv,load_kw,lon,lat
1,12.47,0,-111.9,40.7
2,12.47,100,-111.89,40.7
<b>far</b>,12.47,900,-111.88,40.71
4,12.47,100,,
"""
LINES = "from_bus,to_bus,r_ohm,x_ohm,rating_a\n1,2,0.1,0.1,300\n2,<b>far</b>,1,1,40\n2,4,1,1,30\n"


def on(bus):
    return f"station,node,bus,plugs,plug_kw\nS,b,{bus},2,50\n"


def forked(folder):
    """The base load overloads the line to the far bus."""
    (folder / "feeder").mkdir(exist_ok=True)
    (folder / "feeder/buses.csv").write_text(BUSES)
    (folder / "feeder/lines.csv").write_text(LINES)
    return small_case(folder, {"grid": {"feeder": "feeder", "load_scale": 1}}, stations=on(2))


def plain_feeder(case, load_scale):
    return PLAIN["FeederBisection"](case.system.grid.network.files()["network.json"], load_scale)


def probes_at(network, labels):
    return Connections.unrated(np.array(labels), pd.Index(network.elements.buses.label).get_indexer(labels))


def test_a_year_is_mapped_at_its_peak_as_pandapower_finds_it(tmp_path):
    times = pd.date_range("2020-01-01", "2021-01-01", freq="h")
    factor = np.random.default_rng(0).uniform(0.3, 0.8, len(times)).round(2)
    factor[times == "2020-07-20 17:00"] = 1.0
    load = pd.DataFrame({"time": times, "factor": factor}).to_csv(index=False)
    overrides = {"grid": {"load": "load.csv", "load_scale": 1}, "time.step_minutes": 60}
    case = small_case(tmp_path, overrides, load=load)
    study = cosim.hosting(case, [])
    table = study.headroom_map.set_index("bus")
    assert study.summary["map"]["days"] == 366
    assert "366 days" in str(study)
    assert table.time[16].startswith("2020-07-20 17")
    assert (table.headroom_kw <= study.headroom.groupby("bus").headroom_kw.min()).all()
    low, high = plain_feeder(case, 1.0).most_kw(15, 1e-3)
    assert 0.99 * low < table.headroom_kw[16] < high
    assert table.limit[16] == "low_voltage 18"
    assert not (study.path / "headroom.geojson").exists()  # the feeder's geodata is a drawing


@pytest.mark.parametrize("lowest", [0.2, -1.5], ids=["load", "reverse flow"])
@pytest.mark.parametrize("name", ["ieee33", "cigre_mv"])
def test_screening_finds_what_a_search_of_every_step_finds(name, lowest):
    network = read_network(Source(Path(name)), name)
    elements = network.elements
    kva = elements.loads.net_kva
    random = np.random.default_rng(1)
    factors = random.uniform(lowest, 1.1, (300, 1)) * random.uniform(0.5, 1.2, (300, len(kva)))
    base = BaseLoad(factors, np.arange(len(kva))[None], kva[None])
    probes = probes_at(network, elements.buses.label)
    every = network.headroom(base.load_kva(slice(None)), np.ones((300, elements.ratings)), probes)[0]
    no_cap = np.full(len(kva), np.inf)
    searches = network.headroom_searches(probes)
    least = least_headroom(searches, base, elements.ratings, no_cap, np.zeros(0, int), lambda _: None)
    assert least.kw == pytest.approx(every.min(axis=0), rel=1e-5, abs=1e-4)


def test_an_overloaded_line_does_not_block_its_neighbour(tmp_path):
    case = forked(tmp_path)
    table = cosim.hosting(case, []).headroom_map.set_index("bus")
    plain = plain_feeder(case, 1.0)
    for index, bus in ((2, "<b>far</b>"), (3, "4")):
        low, high = plain.most_kw(index, 1e-3)
        assert 0.99 * low < table.headroom_kw[bus] < high
    assert table.headroom_kw["<b>far</b>"] < 1
    assert table.headroom_kw["4"] > 500


def test_the_map_is_written_as_geojson_and_drawn(tmp_path, capsys):
    study = cosim.hosting(forked(tmp_path), [], out=tmp_path / "study", progress=True)
    assert "Headroom: 100%" in capsys.readouterr().err
    features = json.loads((study.path / "headroom.geojson").read_text())["features"]
    assert [each["properties"]["bus"] for each in features] == ["1", "2", "<b>far</b>"]
    assert features[0]["properties"]["headroom_kw"] is None
    assert features[2]["geometry"] == {"type": "Point", "coordinates": [-111.88, 40.71]}
    assert features[2]["properties"] == study.headroom_map.iloc[2].to_dict()
    chart = hosting_sections(study.path, study.summary)[0].charts[0]
    assert chart.shape == "map"
    assert "kW at 2020-01-06 08:00 (line" in chart.series[-1].text[2]
    assert "<b>far" not in cosim.report(study).read_text("utf-8")


def test_geodata_in_degrees_places_the_buses(tmp_path):
    net = pn.case33bw()
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": [7.8 + at / 1000, 48.4]}) for at in net.bus.index]
    pp.to_json(net, tmp_path / "net.json")
    study = cosim.hosting(small_case(tmp_path, {"grid.feeder": "net.json"}), [])
    feature = json.loads((study.path / "headroom.geojson").read_text())["features"][5]
    assert (feature["properties"]["bus"], feature["geometry"]["coordinates"]) == ("5", [7.805, 48.4])


def test_the_geojson_is_replaced_with_its_study_and_never_a_users(tmp_path):
    out = tmp_path / "study"
    cosim.hosting(forked(tmp_path), [], out=out)
    cosim.hosting(small_case(tmp_path), [], out=out, overwrite=True)
    assert not (out / "headroom.geojson").exists()
    (out / "headroom.geojson").write_text("mine")
    with pytest.raises(cosim.InputError, match=r"headroom\.geojson"):
        cosim.hosting(forked(tmp_path), [], out=out, overwrite=True)
    assert (out / "headroom.geojson").read_text() == "mine"


def daily_town(folder):

    (folder / "m.dss").write_text(STEADY_TOWN)
    factors = np.linspace(0.4, 0.9, 24).round(3)
    load = "time,factor\n" + "".join(f"{hour:02}:00,{factor}\n" for hour, factor in enumerate(factors))
    overrides = {"grid": {"feeder": "m.dss", "load": "load.csv", "load_scale": 1}, "time.step_minutes": 60}
    return small_case(folder, overrides | {"time.steps": 2}, stations=on("hill"), load=load)


def test_too_much_is_refused_with_a_remedy_and_thinning_is_told(tmp_path, monkeypatch):
    case = daily_town(tmp_path)
    monkeypatch.setattr(headroom, "MAX_SECONDS", 1e-3)
    monkeypatch.setattr(headroom_map, "MAX_TRIALS_S", 1e-3)
    with pytest.raises(cosim.InputError, match="try --every 2"):
        cosim.hosting(case, [])
    assert "tried at only 2 of its 24 different loads" in str(cosim.hosting(case, [], every=2))


@pytest.mark.parametrize("thorough_s", [0, 1e3], ids=["tried", "searched"])
def test_the_map_is_safe_at_every_step_of_a_day_with_regulators(tmp_path, monkeypatch, thorough_s):
    monkeypatch.setattr(headroom_map, "MAX_THOROUGH_S", thorough_s)
    case = daily_town(tmp_path)
    table = cosim.hosting(case, []).headroom_map.set_index("bus").loc[["hill", "farm", "river"]]
    tight = dict.fromkeys(table.index, False)
    for factor in headroom_map.load_record(case).base_load.factors[:, 0]:
        plain = PLAIN["CircuitBisection"](STEADY_TOWN, table.index, factor)
        for bus, kw in table.headroom_kw.items():
            assert plain.fits(bus, kw), (bus, factor)
            tight[bus] |= not all(plain.fits(bus, more * kw) for more in (1.002, 1.004, 1.01))
    assert all(tight.values())


def test_the_published_headroom_of_sfo_p4u(data):
    network = read_network(Source(data / "opendss/sfo_p4u/Master.dss"), "sfo", controls=True)
    elements = network.elements
    published = {"p4udt4": 1948, "p4udt0": 1094, "p4udt6": 1580}
    probes = probes_at(network, list(published))
    kw, limit = network.headroom(elements.loads.net_kva[None], np.ones((1, elements.ratings)), probes)
    for at, (bus, expected) in enumerate(published.items()):
        assert 0.99 * expected < kw[0, at] <= expected + 0.5
        assert limit[0, at].startswith(f"line l(r:{bus}-p4uhs0_4)")


def test_ieee_8500_ends_at_the_first_limit(data):
    master = data / "opendss/ieee/8500-Node/Master.dss"
    network = read_network(Source(master), master.name)
    elements = network.elements
    buses = ["m1026834", "l3139366", "x3552667c", "228-979371-2_int"]
    found = network.headroom(elements.loads.net_kva[None], np.ones((1, elements.ratings)), probes_at(network, buses))
    plain = PLAIN["CircuitBisection"](f'redirect "{master}"', buses)
    for bus, kw in zip(buses, found[0][0], strict=True):
        # A tap makes a larger load safe again at the last bus, so only the first limit is compared.
        assert all(plain.fits(bus, share * kw) for share in (0.25, 0.5, 0.75, 1)), bus
        assert not plain.fits(bus, 1.01 * kw), bus
