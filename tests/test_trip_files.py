"""Trips, counts, zones, stations and vehicles as their publishers lay them out."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
from builders import faults, small_case

import cosim

NODES = "node,lon,lat\na,-74,40.70\nb,-74,40.74\nc,-74,40.78\n"
PLACED = {"roads.nodes": "n.csv"}
TLC = {
    "2009": "vendor_name,Trip_Pickup_DateTime,Trip_Dropoff_DateTime,Start_Lon,Start_Lat,End_Lon,End_Lat\n\n",
    "2014": "vendor_id, pickup_datetime, dropoff_datetime, pickup_longitude, pickup_latitude, dropoff_longitude,"
    " dropoff_latitude\n",
    "2015": "VendorID,tpep_pickup_datetime,tpep_dropoff_datetime,pickup_longitude,pickup_latitude,dropoff_longitude,"
    "dropoff_latitude\n",
    "green": "VendorID,lpep_pickup_datetime,Lpep_dropoff_datetime,Pickup_longitude,Pickup_latitude,Dropoff_longitude,"
    "Dropoff_latitude\n",
}
ROWS = """1,2020-01-06 08:05:00,2020-01-06 08:15:00,-74.0001,40.7801,-74,40.70
1,2020-01-06 08:01:00,2020-01-06 08:11:00,-74,40.70,-74,40.74
1,2020-01-06 08:02:00,2020-01-06 08:11:00,0,0,-74,40.74
1,2020-01-06 08:03:00,2020-01-06 08:01:00,-74,40.70,-74,40.74
1,2008-12-31 23:00:00,2008-12-31 23:10:00,-74,40.70,-74,40.74
1,2020-01-07 08:04:00,2020-01-07 08:11:00,-74,40.74,-74,40.70
1,2020-01-06 08:06:00,2020-01-06 08:16:00,-73.5,40.70,-74,40.74
"""


def requests(case):
    """(minute, origin, destination) of each request."""
    found, node = case.scenario.requests, case.system.roads.node
    return list(zip(found.time_s / 60, node[found.origin], node[found.destination], strict=True))


def squares(project=lambda lon, lat: (lon, lat), **extra):
    """GeoJSON with a square round each node, numbered 1 to 3."""
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    features = [
        {
            "type": "Feature",
            "properties": {"zone": "a long name", "LocationID": number},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[project(-74 + x / 50, lat + y / 50) for x, y in corners]],
            },
        }
        for number, lat in enumerate((40.70, 40.74, 40.78), 1)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **extra})


@pytest.mark.parametrize("layout", TLC)
def test_records_by_position_are_cleaned_and_counted(layout, tmp_path):
    case = small_case(tmp_path, PLACED, n=NODES, requests=TLC[layout] + ROWS)
    assert requests(case) == [(1, "a", "b"), (5, "c", "a")]
    note = next(note for note in case.notes if "left out" in note)
    for reason in (
        "with zero coordinates",
        "with a negative duration",
        "in a stray year",
        "outside the run",
        "too far",
    ):
        assert f"1 {reason}" in note
    facts = cosim.inspect(tmp_path / "requests.csv").summary
    assert (facts["kind"], facts["rows"], sum(facts["dropped"].values())) == ("trips", 4, 3)


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ({"demand.day": "2020-01-07"}, [(4, "b", "a")]),
        ({"demand.box": [-74.1, 40.6, -73.9, 40.75]}, [(1, "a", "b")]),
        ({"demand.fold_days": True}, [(1, "a", "b"), (4, "b", "a"), (5, "c", "a")]),
        ({"time.start": "2020-01-06T08:03:00"}, [(2, "c", "a")]),
    ],
)
def test_selecting_by_date_time_and_area(chosen, expected, tmp_path):
    assert requests(small_case(tmp_path, PLACED | chosen, n=NODES, requests=TLC["2015"] + ROWS)) == expected


def test_a_run_on_a_day_without_trips_names_the_files_days(tmp_path):
    (fault,) = faults(tmp_path, PLACED | {"time.start": "2020-03-01T08:00:00"}, n=NODES, requests=TLC["2015"] + ROWS)
    assert "2020-01-06 to 2020-01-07" in fault


@pytest.mark.parametrize(
    "names",
    [
        ("tpep_pickup_datetime", "PULocationID", "DOLocationID"),
        ("lpep_pickup_datetime", "PULocationID", "DOLocationID"),
        ("pickup_datetime", "PUlocationID", "DOlocationID"),
        ("request_datetime", "PULocationID", "DOLocationID"),
    ],
)
def test_parquet_records_by_zone(names, tmp_path):
    times = pd.to_datetime(["2020-01-06 08:01", "2020-01-06 08:02", "2020-01-06 08:03"])
    pd.DataFrame(dict(zip(names, (times, [1.0, 264, np.nan], [3, 1, 1]), strict=True))).to_parquet(tmp_path / "t.pq")
    (tmp_path / "z.geojson").write_text(squares())
    case = small_case(tmp_path, PLACED | {"demand.file": "t.pq", "zones.file": "z.geojson"}, n=NODES)
    assert requests(case) == [(1, "a", "c")]
    assert any("1 with no origin" in note and "1 in a zone that is unknown" in note for note in case.notes)


def test_projected_coordinates_need_a_crs(tmp_path):
    project = pyproj.Transformer.from_crs(4326, 2263, always_xy=True).transform
    overrides = PLACED | {"zones.file": "z.geojson"}
    tables = {"n": NODES, "requests": "time,origin_zone,destination_zone\n08:00,3,2\n"}
    (tmp_path / "z.geojson").write_text(squares(project))
    assert "are not degrees" in faults(tmp_path, overrides, **tables)[0]
    assert requests(small_case(tmp_path, overrides | {"zones.file.crs": "EPSG:2263"}, **tables)) == [(0, "c", "b")]
    (tmp_path / "z.geojson").write_text(squares(project, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::2263"}}))
    assert requests(small_case(tmp_path, overrides, **tables)) == [(0, "c", "b")]
    assert "could be degrees or projected" in faults(tmp_path, PLACED, n=NODES, vehicles="x,y\n-74,40.7\n")[0]


def test_a_column_map_and_chinese_names(tmp_path):
    columns = {"time": "Abfahrt", "origin": "Von", "destination": "Nach"}
    case = small_case(tmp_path, {"demand.file.columns": columns}, requests="Nach;Abfahrt;Von\nb;06.01.2020 08:10;c\n")
    assert requests(case) == [(10, "c", "b")]
    text = "上车时间,上车经度,上车纬度,下车经度,下车纬度\n08:10:00,-74,40.78,-74,40.74\n"
    (tmp_path / "gbk.csv").write_bytes(text.encode("gbk"))
    assert requests(small_case(tmp_path, PLACED | {"demand.file": "gbk.csv"}, n=NODES)) == [(10, "c", "b")]


@pytest.mark.parametrize(
    "counts", ["origin,destination,trips\na,c,3000\nc,b,1000\n", ",a,b,c\na,,,3000\nb,,,\nc,,1000,\n"]
)
def test_counts_are_sampled_with_the_seed(counts, tmp_path):
    first, again, other = (requests(small_case(tmp_path, {"seed": seed}, requests=counts)) for seed in (1, 1, 2))
    assert first == again != other
    assert len(first) == 4000
    assert np.mean([trip[1:] == ("a", "c") for trip in first]) == pytest.approx(0.75, abs=0.03)
    assert np.mean([trip[0] for trip in first]) == pytest.approx(10, abs=0.4)


def test_counts_keep_to_their_intervals(tmp_path):
    counts = "time,origin,destination,count\n07:45,a,b,900\n08:00,b,c,90\n08:15,c,a,90\n"
    drawn = requests(small_case(tmp_path, requests=counts))
    assert len(drawn) == 90 + 30
    assert all((origin == "b") == (minute < 15) and origin != "a" for minute, origin, _ in drawn)


def test_the_afdc_layout(tmp_path):
    stations = (
        "Fuel Type Code,Station Name,Status Code,EV Level1 EVSE Num,EV Level2 EVSE Num,EV DC Fast Count,Latitude,"
        'Longitude,ID\nELEC,"Hall, north",E,,4,2,40.74,-74,11\nCNG,Gas,E,,,,40.7,-74,12\nELEC,Soon,P,,2,,40.7,-74,13\n'
        "ELEC,Upstate,E,,2,,43,-76,14\n"
    )
    overrides = PLACED | {"stations.buses": [5], "stations.charger_kw.dc_fast": 150}
    case = small_case(tmp_path, overrides, n=NODES, stations=stations)
    found = case.system.stations
    assert (found.label.tolist(), found.node.tolist()) == (["11"], [1])
    assert (found.charger_plugs.tolist(), found.charger_kw.tolist()) == ([4, 2], [7.2, 150])
    assert any("1 not electric, 1 not open, 1 too far from the roads" in note for note in case.notes)


def test_vehicles_by_position_with_their_own_batteries(tmp_path):
    vehicles = "Vehicle ID,Lat,Lon,Battery (kWh),SOC\n007,40.78,-74,60,50%\n7,40.7,-74,,\n"
    fleet = small_case(tmp_path, PLACED, n=NODES, vehicles=vehicles).system.fleet
    assert (fleet.label.tolist(), fleet.start_node.tolist(), fleet.start_kwh.tolist()) == (
        ["007", "7"],
        [2, 0],
        [30, 25],
    )


def test_inspect_on_the_command_line(command, tmp_path):
    (tmp_path / "t.csv").write_text("time,origin,destination\n01/02/2024 08:00,a,b\n")
    assert command("inspect", tmp_path / "t.csv")[0] == 2
    facts = json.loads(command("inspect", tmp_path / "t.csv", "--set", "day_first=true", "--json")[1])
    assert (facts["kind"], facts["rows"], facts["span"]["start"]) == ("trips", 1, "2024-02-01 08:00:00")
    assert "2024-01-02" in command("inspect", tmp_path / "t.csv", "--set", "day_first=false")[1]


@pytest.mark.filterwarnings("ignore:Length of header")
def test_public_trips(data):
    for path in sorted((data / "trips").iterdir()):
        if path.name.startswith("fhv"):
            with pytest.raises(cosim.InputError, match="no destination"):
                cosim.inspect(path)
            continue
        frame = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, index_col=False)
        zero = (frame.filter(regex="(?i)lon|lat") == 0).any(axis=1)
        times = pd.to_datetime(frame.filter(regex="(?i)pickup_datetime").iloc[:, 0])[~zero]
        facts = cosim.inspect(path).summary
        assert (facts["rows"], sum(facts["dropped"].values())) == (len(times), zero.sum()), path.name
        assert (facts["span"]["start"], facts["span"]["end"]) == (str(times.min()), str(times.max()))
