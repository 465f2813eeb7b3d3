"""Roads in every format, and cases that have none."""

import json

import networkx as nx
import pytest
from builders import faults, small_case

import cosim

TNTP = """<NUMBER OF ZONES> 1
<NUMBER OF NODES> 3
<FIRST THRU NODE> 2
<NUMBER OF LINKS> 6
<END OF METADATA>
~ init term capacity length time
2 1 900 1 1 0.15 4 ;
1 2 900 1 1 0.15 4 ;
1 3 900 1 1 0.15 4 ;
3 1 900 1 1 0.15 4 ;
2 3 900 5 6 0.15 4 ;
3 2 900 5 6 0.15 4 ;
"""
PLACES = "node,lon,lat\na,0,0\nb,0,0.01\nc,0,0.03\n"
DEGREE_KM = 111.195


def ride(case):
    """Minutes and km of the case's one trip."""
    results = cosim.run(case, controller="greedy")
    assert cosim.validate(results).ok
    trip = results.requests.iloc[0]
    return (trip.dropoff_time - trip.pickup_time).total_seconds() / 60, results.summary["carrying_km"]


def streets():
    """A slow and a fast road from a to b, one-way round the block, and a dead end that cannot be left."""
    graph = nx.MultiDiGraph(crs="epsg:4326")
    for number, node in enumerate("abcd"):
        graph.add_node(node, x=23.7, y=37.9 + number / 100)
    graph.add_edge("a", "b", length=1000.0, maxspeed="10", highway="service")
    graph.add_edge("a", "b", length=1609.344, maxspeed="30 MPH", highway="primary")
    graph.add_edge("b", "c", length=2000.0, maxspeed="['50', '70']", highway="secondary")
    graph.add_edge("c", "a", length=500.0, highway="secondary")
    graph.add_edge("c", "d", length=500.0, maxspeed="50", highway="secondary")
    return graph


@pytest.mark.parametrize("name", ["streets.graphml", "utf16.graphml", "links.json", "edges.json"])
def test_street_graphs(name, tmp_path):
    nx.write_graphml(streets(), tmp_path / "streets.graphml")
    (tmp_path / "utf16.graphml").write_text((tmp_path / "streets.graphml").read_text(), "utf-16")
    for key in ("links", "edges"):
        (tmp_path / f"{key}.json").write_text(json.dumps(nx.node_link_data(streets(), edges=key)))
    case = small_case(tmp_path, {"roads.file": name})
    assert ride(case) == pytest.approx((4, 3.609344), abs=1e-3)
    assert any("1 of 4 nodes (d) and 1 roads are cut off" in note for note in case.notes)
    facts = cosim.inspect(tmp_path / name).summary
    assert [facts[key] for key in ("kind", "rows", "parallel", "one_way", "untimed")] == ["roads", 5, 1, 5, 1]


def test_osmnx_tables_keep_their_units_and_one_way_streets(tmp_path):
    roads = "u,v,osmid,length,travel_time,oneway\na,b,1,1000,60,False\nb,c,2,2000,90,True\nc,a,3,100,6,True\n"
    assert ride(small_case(tmp_path, roads=roads)) == pytest.approx((2.5, 3))


def test_a_length_without_a_unit_is_not_guessed(tmp_path):
    roads = "from,to,length,minutes,two_way\na,b,1,1,yes\nb,c,1,1,yes\n"
    assert "has no unit" in faults(tmp_path, roads=roads)[0]
    assert ride(small_case(tmp_path, {"roads.length_unit": "mile"}, roads=roads))[1] == pytest.approx(3.218688)


def test_a_table_of_nodes_may_spell_whole_numbers_with_a_point_but_not_be_empty(tmp_path):
    tables = {"roads": "from,to,km,minutes,two_way\n1,2,1,1,y\n", "requests": "time,from,to\n08:00,1,2\n"}
    tables |= {"vehicles": "node\n1\n", "stations": "node,bus,plugs,plug_kw\n1,2.0,1,50\n"}
    assert ride(small_case(tmp_path, {"roads.nodes": "n.csv"}, n="node\n1.0\n2.0\n", **tables)) == (1, 1)
    assert "it has no nodes" in faults(tmp_path, {"roads.nodes": "n.csv"}, n="node,lon,lat\n", **tables)[0]


@pytest.mark.parametrize("first", ["2", "2 ;", "2\t~ 1 is a zone", ": 2,,,"])
def test_tntp_does_not_pass_through_zones(tmp_path, first):
    (tmp_path / "net.tntp").write_text(TNTP.replace("NODE> 2", f"NODE> {first}"))
    case = small_case(
        tmp_path,
        {"roads.file": "net.tntp", "roads.length_unit": "km"},
        requests="time,origin,destination\n08:00,2,3\n",
        vehicles="node\n2\n",
        stations="node,bus,plugs,plug_kw\n3,2,1,50\n",
    )
    assert ride(case) == (6, 5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 2 900 5 6 0.15 4 ;\n", "", "says it has 6 links but lists 5"),
        ("LINKS> 6", "LINKS> 6,000 ;", "says it has 6000 links but lists 6"),
        ("NODE> 2", "NODE> two", "line 3: <FIRST THRU NODE> is 'two'"),
    ],
)
def test_a_tntp_file_that_does_not_fit_its_tags_is_refused(tmp_path, old, new, message):
    (tmp_path / "net.tntp").write_text(TNTP.replace(old, new))
    with pytest.raises(cosim.InputError, match=message):
        cosim.inspect(tmp_path / "net.tntp")


def test_zone_to_zone_tables_are_taken_as_given(tmp_path):
    """Going by way of b would be quicker, but a table's entry is the whole trip."""
    square = ",a,b,c\na,1,2,9\nb,2,1,2\nc,8,2,1\n"
    overrides = {"roads": {"zone_times": "t.csv", "zone_distances": "d.csv"}}
    assert ride(small_case(tmp_path, overrides, t=square, d=square.replace("9", "7"))) == (9, 7)
    long = "from,to,minutes,km\n" + "".join(f"{a},{b},3,2\n" for a in "abc" for b in "abc")
    within = "time,origin,destination\n08:00,a,a\n"
    assert ride(small_case(tmp_path, {"roads": {"zone_times": "t.csv"}}, t=long, requests=within)) == (3, 2)


def test_straight_lines_with_a_speed_and_a_detour(tmp_path):
    case = small_case(
        tmp_path, {"roads": {"file": None, "nodes": "n.csv", "speed_kmh": 30, "detour_factor": 1.5}}, n=PLACES
    )
    km = 1.5 * 0.03 * DEGREE_KM
    assert ride(case) == pytest.approx((2 * km, km), rel=1e-4)


def test_coordinates_alone(tmp_path):
    case = small_case(
        tmp_path,
        {"roads": {"file": None, "speed_kmh": 60, "detour_factor": 1}},
        requests="time,pickup_lon,pickup_lat,dropoff_lon,dropoff_lat\n08:00,10,50,10,50.05\n",
        vehicles="lon,lat\n10,50\n",
        stations="lon,lat,bus,plugs,plug_kw\n10,50.02,2,1,50\n",
    )
    assert ride(case) == pytest.approx((0.05 * DEGREE_KM,) * 2, rel=1e-4)


def test_public_roads(data):
    athens = cosim.inspect(data / "roads/pNEUMA_network.graphml").summary
    graph = nx.read_graphml(data / "roads/pNEUMA_network.graphml")
    assert (athens["nodes"], athens["rows"]) == (len(graph), len(graph.edges))
    assert athens["cut_off"] == len(graph) - max(map(len, nx.strongly_connected_components(graph)))
    assert athens["length_km"] == pytest.approx(sum(float(m) for *_, m in graph.edges(data="length")) / 1000)
    net, nodes, trips = (cosim.inspect(data / f"roads/SiouxFalls_{n}.tntp").summary for n in ("net", "node", "trips"))
    assert (net["rows"], net["minutes"], nodes["rows"], trips["total"]) == (76, 314, 24, 360_600)
    assert cosim.inspect(data / "manhattan/manhattan_network.json").summary["nodes"] == 4197


@pytest.mark.long
def test_sioux_falls_runs_and_validates(data):
    results = cosim.run(cosim.load_case("sioux-falls", data=data))
    summary = results.summary
    assert (summary["controller"], summary["vehicles"], summary["fallback_solves"]) == ("coordinated", 100, 0)
    assert summary["served"] > 0.9 * summary["requests"]
    assert cosim.validate(results).ok
