"""GPS traces, and trips that name their vehicle."""

import shutil

import pytest

import cosim
from cosim.inputs.readers.traces import read_traces
from cosim.inputs.tables.source import Source

NOON = 1211310000  # in San Francisco, on 20 May 2008
KM = 1.11195  # 0.01 degrees of latitude
# Minute, latitude, occupied. It has a jump, a repeat, a fare, a flicker of the meter, and a second shift.
FIXES = [(0, 37.70, 0), (1, 37.71, 0), (2, 39.0, 0), (3, 37.72, 1), (3, 37.72, 1), (4, 37.73, 1), (5, 37.75, 0)]
FIXES += [(6, 37.76, 1), (7, 37.76, 0), (8, 37.77, 1), (100, 37.78, 1), (101, 37.79, 0)]
LINES = [f"{lat} -122.4 {occupied} {NOON + 60 * minute}" for minute, lat, occupied in reversed(FIXES)]
LEGS = [(0, 3, 2, False), (3, 5, 3, True), (5, 8, 2, False), (8, 100, 1, False), (100, 101, 1, True)]


def legs_of(path):
    traces = read_traces(Source(path), "America/Los_Angeles")
    legs = traces.legs
    assert str(traces.clock.times(legs.start_s[:1])[0]) == "2008-05-20 12:00:00-07:00"
    minutes = [(each - legs.start_s[0]) / 60 for each in (legs.start_s, legs.end_s)]
    return list(zip(*minutes, (legs.km / KM).round(3), legs.occupied, strict=True))


def cabs(folder, text, encoding="utf-8"):
    (folder / "cabs").mkdir()
    (folder / "cabs/new_abc.txt").write_text(text, encoding)
    (folder / "cabs/_cabs.txt").write_text('<cab id="abc" updates="12"/>')
    return folder / "cabs"


@pytest.mark.parametrize("packing", ["folder", "file", "zip", "gztar", "xztar"])
def test_cabspotting(packing, tmp_path):
    path = cabs(tmp_path, "\n".join([*LINES, "0 0 0 1211310500", "37.7 -122.4"]))
    if packing != "folder":
        path = (
            path / "new_abc.txt"
            if packing == "file"
            else tmp_path / shutil.make_archive(path, packing, tmp_path, "cabs")
        )
    assert legs_of(path) == LEGS
    summary = cosim.inspect(path).summary
    assert (summary["kind"], summary["rows"], summary["shifts"], summary["fares"]) == ("traces", 10, 2, 2)
    assert list(summary["dropped"].values()) == [1] * 4


@pytest.mark.parametrize(
    ("separator", "point", "encoding"), [(",", ".", "utf-8-sig"), (";", ",", "cp1252"), ("\t", ",", "utf-16")]
)
def test_cabspotting_saved_by_a_spreadsheet(separator, point, encoding, tmp_path):
    text = "\r\n".join(LINES).replace(".", point).replace(" ", separator)
    assert legs_of(cabs(tmp_path, text, encoding)) == LEGS


def test_a_table_of_fixes(tmp_path):
    rows = [
        f"T1;20.05.2008 {12 + m // 60}:{m % 60:02};-122,4;{lat:.2f};{('Vacant', 'HIRED')[on]}" for m, lat, on in FIXES
    ]
    rows += [f"T1;20.05.2008 12:04;-122,4;37.50;{blank}" for blank in ("None", "\\N", "n/e")]
    text = "\n".join(["My traces", "Taxi ID;Timestamp;Longitude;Latitude;Status", *rows])
    (tmp_path / "fixes.csv").write_text(text.replace(";37.", ";37,").replace(";39.", ";39,"))
    assert legs_of(tmp_path / "fixes.csv") == LEGS
    assert cosim.inspect(tmp_path / "fixes.csv").summary["dropped"]["that are neither occupied nor free"] == 3
    (tmp_path / "codes.csv").write_text("taxi,time,lon,lat,status\nT1,2008-05-20 12:00,-122.4,37.7,2\n")
    with pytest.raises(cosim.InputError, match="1 for occupied or 0 for free"):
        cosim.inspect(tmp_path / "codes.csv")


def test_trips_are_joined_by_empty_legs_and_overlaps_are_dropped(tmp_path):
    trips = [("12:00", "12:10", 37.70, 37.72), ("12:05", "12:08", 37.7, 37.7), ("23:50", "00:05", 37.73, 37.77)]
    rows = [f"7,2008-05-20,{start},{end},-122.4,{a},-122.4,{b}" for start, end, a, b in trips]
    header = "cab,date,time,dropoff_time,origin_lon,origin_lat,destination_lon,destination_lat"
    (tmp_path / "trips.csv").write_text("\n".join([header, *rows]))
    assert legs_of(tmp_path / "trips.csv") == [(0, 10, 2, True), (10, 710, 1, False), (710, 725, 4, True)]


def test_a_cut_off_archive_is_refused(tmp_path):
    archive = tmp_path / shutil.make_archive(cabs(tmp_path, "\n".join(LINES)), "gztar", tmp_path, "cabs")
    archive.write_bytes(archive.read_bytes()[:200])
    with pytest.raises(cosim.InputError, match="not a whole archive"):
        cosim.inspect(archive)


def test_the_public_traces(data):
    traces = read_traces(Source(next(data.glob("san-francisco/*.tar.gz"))), "America/Los_Angeles")
    first = traces.legs.take(traces.days() == traces.days().min())
    assert (traces.tally.read, len(traces.vehicle), len(first.edges) - 1) == (1_392_812, 506, 497)
    assert first.occupied.sum() == pytest.approx(16_701, rel=0.03)


@pytest.mark.parametrize(
    ("zone", "hour"),
    [("-07:00", 12), ("-04:00", 15), ("America/New_York", 15), ("EDT", 15), ("UTC", 19), ("-10:00", 9)],
)
@pytest.mark.parametrize("dropoff", ["{hour:02}:10", "19:10Z", "21:10+02:00"])
def test_a_column_of_zones_holds_for_a_dropoff_without_its_own(zone, hour, dropoff, tmp_path):
    header = "cab,time,dropoff_time,time_zone,origin_lon,origin_lat,destination_lon,destination_lat"
    row = f"7,2008-05-20 {hour:02}:00,2008-05-20 {dropoff.format(hour=hour)},{zone},-122.4,37.70,-122.4,37.72"
    (tmp_path / "trips.csv").write_text(f"{header}\n{row}")
    assert legs_of(tmp_path / "trips.csv") == [(0, 10, 2, True)]
