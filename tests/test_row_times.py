"""A row's time is read as its file states it, in series, demand and traces."""

import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from builders import NOBODY, faults, read_prices, small_case
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.inputs.readers.traces import read_traces
from cosim.inputs.tables.source import Source

HOUR = datetime.timedelta(hours=1)


def run(start, zone=None, steps=24, minutes=60):
    times = {"time.start": start, "time.steps": steps, "time.step_minutes": minutes}
    return times | ({"time.timezone": zone} if zone else {})


def sunshine(folder, text, times, **hints):
    overrides = times | {"grid.generation": {"path": "sun.csv", **hints}}
    return small_case(folder, overrides, sun=text, requests=NOBODY).scenario.base_load.factors[:, 1]


def table(header, rows):
    return "\n".join([header, *rows]) + "\n"


def hours(start, count):
    return pd.date_range(start, periods=count, freq="h")


def utc(moment):
    return moment.astimezone(datetime.UTC)


def wall_end(a, b):
    """The end as the clock would show it if it did not change."""
    return a.replace(tzinfo=None) + (utc(b) - utc(a))


def shifted(moment, hours_ahead):
    return utc(moment) + hours_ahead * HOUR


def count_in_day(a, b):
    return round((utc(b) - utc(a.replace(hour=0, minute=0, fold=0))) / (utc(b) - utc(a)))


# Each layout writes the interval from `a` to `b`, both on the local clock. {zone} is that clock's name.
LAYOUTS = {
    "local": ("time", lambda a, b: f"{a:%Y-%m-%d %H:%M}"),
    "offsets": ("timestamp", lambda a, b: a.isoformat()),
    "Unix time": ("epoch", lambda a, b: f"{a.timestamp():.0f}"),
    "UTC in the header": ("Time (UTC)", lambda a, b: f"{utc(a):%d.%m.%Y %H:%M}"),
    "UTC under an unknown header": ("HourUTC", lambda a, b: f"{utc(a):%Y-%m-%dT%H:%M}"),
    "UTC in a row of units": ("time,price\nUTC,EUR/kWh", lambda a, b: f"{utc(a):%Y-%m-%d %H:%M}"),
    "GMT+1": ("Date Time GMT+1", lambda a, b: f"{shifted(a, 1):%Y-%m-%d %H:%M}"),
    "EST": ("Time (EST)", lambda a, b: f"{shifted(a, -5):%Y-%m-%d %H:%M}"),
    "half an hour's offset": ("time [UTC+05:30]", lambda a, b: f"{shifted(a, 5.5):%Y-%m-%d %H:%M}"),
    "an offset above": ("Time zone: UTC-7\ndate,time", lambda a, b: f"{shifted(a, -7):%Y-%m-%d,%H:%M}"),
    "a name above": ("# All times are in {zone}\ntime", lambda a, b: f"{a:%Y-%m-%d %H:%M}"),
    "a name in a cell above": ("Timezone,{zone}\nStart", lambda a, b: f"{a:%Y-%m-%d %H:%M}"),
    "a name in the header": ("Start ({zone})", lambda a, b: f"{a:%Y-%m-%d %H:%M}"),
    "a column of offsets": ("time,utc_offset", lambda a, b: f"{a:%Y-%m-%d %H:%M,%z}"),
    "local beside UTC": ("time,time_utc", lambda a, b: f"{a:%Y-%m-%d %H:%M},{utc(a):%Y-%m-%d %H:%M}"),
    "parts": ("Year,Month,Day,Hour,Minute", lambda a, b: f"{a.year},{a.month},{a.day},{a.hour},{a.minute}"),
    "parts in UTC": ("year,doy,hour_utc,minute", lambda a, b: f"{utc(a):%Y,%j,%H,%M}"),
    "parts and a clock": ("year,month,day,time", lambda a, b: f"{a:%Y,%b,%d,%H:%M}"),
    "unknown headers": ("Datum,Uhrzeit", lambda a, b: f"{a:%d.%m.%Y,%H:%M}"),
    "a date and its minute": ("date,minute", lambda a, b: f"{a:%Y-%m-%d},{60 * a.hour + a.minute}"),
    "a stamp and its hour": ("date,hour", lambda a, b: f"{a:%Y-%m-%d %H:%M},{a.hour}"),
    "a summer flag": ("time,is_dst", lambda a, b: f"{a:%Y-%m-%d %H:%M},{bool(a.dst())}"),
    "ends on the new clock": ("Interval End", lambda a, b: f"{b:%Y-%m-%d %H:%M}"),
    "ends on the old clock": ("Period Ending", lambda a, b: f"{wall_end(a, b):%Y-%m-%d %H:%M}"),
    "start and end": ("From,To", lambda a, b: f"{a:%Y-%m-%d %H:%M},{b:%Y-%m-%d %H:%M}"),
    "intervals": ("Period", lambda a, b: f"{a:%d.%m.%Y %H:%M} - {wall_end(a, b):%d.%m.%Y %H:%M}"),
    "intervals of a day": ("date,time", lambda a, b: f"{a:%Y-%m-%d,%H:%M}-{wall_end(a, b):%H:%M}"),
    "numbered through the day": ("date,period", lambda a, b: f"{a:%Y-%m-%d},{count_in_day(a, b)}"),
}
HOURLY_LAYOUTS = {
    "a date and its hour": ("date,hour", lambda a, b: f"{a:%Y-%m-%d},{a.hour}"),
    "hours 1 to 24": ("date,hour", lambda a, b: f"{a:%Y-%m-%d},{a.hour + 1}"),
    "hours 1 to 25": ("date,hour", lambda a, b: f"{a:%Y-%m-%d},{count_in_day(a, b)}"),
    "HE": ("Date,HE", lambda a, b: f"{a:%Y-%m-%d},{a.hour + 1:02}{'X' * a.fold}"),
    "up to 24:00": ("Date,Time", lambda a, b: f"{a:%Y-%m-%d},{a.hour + 1:02}:00"),
    "a repeated-hour flag": (
        "Date,Hour Ending,Repeated Hour Flag",
        lambda a, b: f"{a:%Y-%m-%d},{a.hour + 1:02}:00,{'NY'[a.fold]}",
    ),
}
CLOCK_CHANGES = {
    "America/New_York": ("2024-03-10", "2024-11-03"),
    "America/Los_Angeles": ("2023-03-12", "2023-11-05"),
    "Europe/Berlin": ("2024-03-31", "2024-10-27"),
    "Europe/London": ("2025-03-30", "2025-10-26"),
    "Australia/Adelaide": ("2024-10-06", "2024-04-07"),
}


@pytest.mark.parametrize("layout", [*LAYOUTS, *HOURLY_LAYOUTS])
@pytest.mark.parametrize("back", [False, True], ids=["forward", "back"])
@settings(max_examples=3)
@given(
    zone=st.sampled_from(list(CLOCK_CHANGES)),
    minutes=st.sampled_from([60, 30, 15]),
    seed=st.integers(0, 2**16),
    separator=st.sampled_from(",;\t"),
)
def test_one_series_in_many_layouts(layout, back, zone, minutes, seed, separator, tmp_path_factory):
    header, write = (LAYOUTS | HOURLY_LAYOUTS)[layout]
    step = datetime.timedelta(minutes=60 if layout in HOURLY_LAYOUTS else minutes)
    change = datetime.datetime.fromisoformat(CLOCK_CHANGES[zone][back]).replace(tzinfo=ZoneInfo(zone))
    first = change - 24 * HOUR
    count = (utc(change + 48 * HOUR) - utc(first)) // step
    edges = [(utc(first) + number * step).astimezone(ZoneInfo(zone)) for number in range(count + 1)]
    values = np.random.default_rng(seed).integers(1, 100, count) / 100
    rows = [f"{write(a, b)},{value}" for a, b, value in zip(edges, edges[1:], values, strict=False)]
    text = table(header.format(zone=zone) + ("" if "price" in header else ",price"), rows).replace(",", separator)
    times = run(f"{first:%Y-%m-%dT%H:%M}", zone, count, step.seconds // 60)
    assert read_prices(tmp_path_factory.mktemp("layout"), text, times) == pytest.approx(values)


@pytest.mark.parametrize("zone", ["America/New_York", None])
def test_pjm_has_utc_beside_local_time(zone, tmp_path):
    style = "%m/%d/%Y %I:%M:%S %p"
    rows = [
        f"{local + 4 * HOUR:{style}},{local:{style}},{node},{name},,{price},{current}"
        for local in hours("2024-07-01", 48)
        for node, name, price, current in (
            (1, "PJM-RTO", local.hour, True),
            (1, "PJM-RTO", 99, False),
            (5, "DOM", 7, True),
        )
    ]
    header = "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,zone,total_lmp_da,row_is_current"
    read = read_prices(tmp_path, table(header, rows), run("2024-07-02T00:00", zone), name="PJM-RTO")
    assert read == pytest.approx(np.arange(24) / 1000)


def test_ercot_quarter_hours_with_the_repeated_hour_listed_last(tmp_path):
    labels = [(1, "N"), (2, "N"), (3, "N"), (2, "Y")]
    rows = [
        f"11/03/2024,{hour},{quarter},HB_NORTH,HU,{100 * hour + 50 * (flag == 'Y') + quarter},{flag}"
        for hour, flag in labels
        for quarter in range(1, 5)
    ]
    header = "DeliveryDate,DeliveryHour,DeliveryInterval,"
    header += "SettlementPointName,SettlementPointType,SettlementPointPrice,DSTFlag"
    expected = np.add.outer([100, 200, 250, 300], [1, 2, 3, 4]).ravel() / 1000
    assert read_prices(tmp_path, table(header, rows), run("2024-11-03T05:00", "UTC", 16, 15)) == pytest.approx(expected)


def test_ercot_load_marks_the_repeated_hour(tmp_path):
    labels = ["01:00", "02:00", "02:00 DST", "03:00"]
    text = table("Hour Ending,COAST,ERCOT", [f"11/03/2024 {label},1,{load}" for load, label in enumerate(labels, 1)])
    assert sunshine(tmp_path, text, run("2024-11-03T00:00", "America/Chicago", 4), peak=1) == pytest.approx(
        [1, 2, 3, 4]
    )


def test_entsoe_in_its_old_layout(tmp_path):
    style = "%d.%m.%Y %H:%M"
    rows = [f'"{a:{style}} - {a + HOUR:{style}}","{50 + a.hour}.00","EUR"' for a in hours("2024-07-16", 24)]
    rows.append('"17.07.2024 00:00 - 17.07.2024 01:00","-",""')
    text = table('"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"', rows)
    expected = np.arange(50, 74) / 1000
    assert read_prices(tmp_path, text, run("2024-07-16T00:00", "Europe/Berlin")) == pytest.approx(expected)
    assert read_prices(tmp_path, text, run("2024-07-15T23:00", "Europe/London")) == pytest.approx(expected)


def test_entsoe_in_its_new_layout(tmp_path):
    edges = ["01:00:00", "02:00:00 (CEST)", "02:00:00 (CET)", "03:00:00", "04:00:00"]
    rows = [
        f'"26/10/2025 {edges[at]} - 26/10/2025 {edges[at + 1]}","BZN|DE-LU","Sequence {k}","{at * k}","",""'
        for at in range(4)
        for k in (1, 2)
    ]
    header = (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)","Intraday Price"'
    )
    read = read_prices(tmp_path, table(header, rows), run("2025-10-25T23:00", "UTC", 4), name="BZN|DE-LU Sequence 1")
    assert read == pytest.approx([0, 0.001, 0.002, 0.003])


@pytest.mark.parametrize(
    ("stated", "minute", "years"), [(-7, 0, (2024, 2024)), (0, 30, (2024, 2024)), (-7, 30, (2011, 2003))]
)
def test_nsrdb_states_its_offset_above_the_table(stated, minute, years, tmp_path):
    top = (
        f"Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nNSRDB,1,40,-105,{stated},1600,-7\n"
    )
    rows = [
        f"{years[at.month - 6]},{at.month},{at.day},{at.hour},{minute},3,{900 * (at.hour == 19 + stated)}"
        for at in hours("2024-06-30", 72)
    ]
    text = table(top + "Year,Month,Day,Hour,Minute,DNI,GHI", rows)
    assert sunshine(tmp_path, text, run("2024-07-01T00:00", "America/Denver")).tolist() == [0] * 13 + [1] + [0] * 10
    facts = cosim.inspect(tmp_path / "sun.csv").summary
    assert (facts["kind"], facts["layout"], facts["rows"]) == ("series", "NSRDB", 72)


@pytest.mark.parametrize("start", ["2023-02-28T00:00", "2023-07-31T12:00", "2022-12-31T12:00"])
def test_tmy3_agrees_with_pvlib(start, tmp_path):
    import pvlib

    path = Path(pvlib.__file__).parent / "data/723170TYA.CSV"
    weather, _ = pvlib.iotools.read_tmy3(path, coerce_year=2023, map_variables=True)
    first = (pd.Timestamp(start, tz="America/New_York") - pd.Timestamp("2023-01-01", tz="Etc/GMT+5")) // HOUR
    expected = np.take(weather["ghi"].to_numpy(), np.arange(first, first + 48), mode="wrap")
    read = sunshine(tmp_path, path.read_text(), run(start, "America/New_York", 48), peak=1)
    assert read == pytest.approx(expected)


PVGIS_LEGEND = (
    "\nP: PV system power (W)\nT2m: 2-m air temperature (degree Celsius)\n\nPVGIS (c) European Union, 2001-2024\n"
)


def test_pvgis_hourly_agrees_with_pvlib(tmp_path):
    import pvlib

    top = "Latitude (decimal degrees):\t45.000\nLongitude (decimal degrees):\t8.000\nElevation (m):\t250\n"
    top += "Radiation database:\tPVGIS-SARAH2\n\n\nSlope: 30 deg. \nNominal power of the PV system (c-Si) (kWp):\t2.0\n"
    rows = [f"{at:%Y%m%d:%H}10,{50.0 * at.hour},1.0,20.5,0.0" for at in hours("2020-07-01", 48)]
    text = table(top + "time,P,G(i),T2m,Int", rows) + PVGIS_LEGEND
    read = sunshine(tmp_path, text, run("2020-07-01T06:00", "Europe/Rome"))
    theirs = pvlib.iotools.read_pvgis_hourly(tmp_path / "sun.csv", map_variables=False)[0]["P"]
    assert read == pytest.approx(theirs[pd.Timestamp("2020-07-01 06:00", tz="Europe/Rome") :][:24].to_numpy() / 2000)


def test_a_pvgis_typical_year_is_in_utc(tmp_path):
    top = "Latitude (decimal degrees): 45.000\nElevation (m): 250.0\nmonth,year\n"
    top += "".join(f"{month},{2005 + month}\n" for month in range(1, 13))
    rows = [f"{2005 + at.month}{at:%m%d:%H%M},20.1,{at.hour}.0" for at in hours("2021-06-30", 48)]
    text = table(top + "time(UTC),T2m,G(h)", rows) + PVGIS_LEGEND
    expected = (np.arange(24) + 10) % 24
    assert sunshine(tmp_path, text, run("2024-06-30T12:00", "Europe/Rome"), peak=1) == pytest.approx(expected)


@pytest.mark.parametrize("local", [True, False])
def test_renewables_ninja_is_in_utc(local, tmp_path):
    top = "# Renewables.ninja Solar PV (Point API) - 52.5, 13.4 - Version: 1.1\n"
    top += "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW\n" * local
    top += (
        '# {"units": {"time": "UTC", "electricity": "kW"}, "params": {"lat": "52.5", "capacity": "50", "tilt": "35"}}\n'
    )
    rows = [
        f"{at:%Y-%m-%d %H:%M}," + f"{at + 2 * HOUR:%Y-%m-%d %H:%M}," * local + str(at.hour)
        for at in hours("2019-07-01", 24)
    ]
    text = table(top + "time," + "local_time," * local + "electricity", rows)
    assert sunshine(tmp_path, text, run("2019-07-01T08:00", "Europe/Berlin", 4)) == pytest.approx(np.arange(6, 10) / 50)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Hour,Price ($/MWh)", "2024-07-16 {0:02}:00,{0}"),
        ("Date,Hour Ending,Price ($/MWh)", "07/16/2024,{1:02}:00"),
        ("Date,Hour Ending,Price ($/MWh)", "2024-07-16 {1:02}:00,{1}"),
        ("Date,Hour,Price ($/MWh)", "2024-07-16T00:00:00,{0}"),
        ("Date,Time,Price ($/MWh)", "2024-07-16,{0}"),
        ("Day,Hours,Price ($/MWh)", "2024-07-16,{0:02}:00 - {0:02}:59"),
        ("HE,Price ($/MWh)", "HE{1:02}"),
    ],
)
def test_a_days_prices(header, row, tmp_path):
    text = table(header, [f"{row.format(hour, hour + 1)},{21 + hour}" for hour in range(24)])
    assert read_prices(tmp_path, text, run("2024-07-16T00:00")) == pytest.approx(np.arange(21, 45) / 1000)


def test_daily_periods_hold_from_start_to_end(tmp_path):
    text = "period,price\n22:00 - 06:00,0.1\n06:00 - 08:00,0.2\n08:00 - 22:00,0.3\n"
    assert read_prices(tmp_path, text, run("2024-07-16T00:00")) == pytest.approx(
        [0.1] * 6 + [0.2] * 2 + [0.3] * 14 + [0.1] * 2
    )


def test_an_abbreviation_is_settled_by_the_cases_zone(tmp_path):
    text = table("Time (CST),price", [f"{at},{at.hour / 100}" for at in hours("2024-07-16", 24)])
    for zone, first in (("America/Chicago", 7), ("Asia/Shanghai", 8)):
        assert read_prices(tmp_path, text, run("2024-07-16T08:00", zone, 1)) == pytest.approx([first / 100])
    assert read_prices(tmp_path, text, run("2024-07-16T08:00", "UTC", 1), timezone="UTC-6") == pytest.approx([0.02])


def test_the_time_of_an_export_is_not_its_zone(tmp_path):
    text = "Exported 2024-08-01 10:00 UTC\ntime,price\n08:00,0.1\n09:00,0.2\n"
    assert read_prices(tmp_path, text, run("2024-07-16T08:00", "Europe/Berlin", 2)) == pytest.approx([0.1, 0.2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Time (IST),price\n08:00,0.1\n09:00,0.1\n", "timezone ="),
        ("Date (UTC),Time (EST),price\n2020-01-06,08:00,0.1\n2020-01-06,09:00,0.1\n", "more than one time zone"),
        ("Booked,Paid,price\n2020-01-06 08:00,2020-01-06 08:07,0.1\n", 'columns = { time = "Booked" }'),
        ("day,hour,price\n1,8,0.1\n2,9,0.1\n", "have no dates"),
        ("time,price\n2020-01-06 08:00 - 08:05,0.1\n2020-01-06 08:10 - 09:00,0.1\n", "no value from 2020-01-06 08:05"),
        ("date,hour,price\n2020-01-06,8,0.1\n2020-01-06,,0.1\n", "line 3: hour is ''"),
    ],
)
def test_what_is_ambiguous_is_said(text, message, tmp_path):
    (fault,) = faults(tmp_path, {"tariff.prices": "p.csv", "time.timezone": "America/New_York"}, p=text)
    assert message in fault


def test_a_time_column_that_is_not_used_is_noted(tmp_path):
    text = "time,published,price\n08:00,2020-01-05 13:00,0.1\n09:00,2020-01-05 13:00,0.1\n"
    assert any(
        "published is not used" in note for note in small_case(tmp_path, {"tariff.prices": "p.csv"}, p=text).notes
    )


WHEN = {
    "date,hour": "{:%Y-%m-%d,%H}".format,
    "year,month,day,hour": "{:%Y,%m,%d,%H}".format,
    "month,day,hour": "{:%m,%d,%H}".format,
    "date,hour_ending": lambda at: f"{at:%Y-%m-%d},{at.hour + 1}",
    "date,hour_ending ": lambda at: f"{at:%Y-%m-%d},{at.hour + 1}:00",
    "date,t_15min": lambda at: f"{at:%Y-%m-%d},{4 * at.hour}",
    "Tag,hour": "{:%d.%m.%Y,%H}".format,
    "interval_end": lambda at: str(at + HOUR),
    "period": lambda at: f"{at} - {at + HOUR}",
    "time_utc": lambda at: str(at - 2 * HOUR),
}


@pytest.mark.parametrize("header", WHEN)
def test_counts_keep_to_their_own_day_and_hour(header, tmp_path):
    rows = [
        f"{WHEN[header](pd.Timestamp(2024, 7, day, hour))},{origin},c,10"
        for day in (15, 16, 17)
        for hour, origin in ((8, "a"), (9, "b"))
    ]
    counts = table(f"{header},origin,destination,trips", rows)
    requests = small_case(tmp_path, run("2024-07-16T08:00", "Europe/Berlin", 3), requests=counts).scenario.requests
    assert len(requests.time_s) == 20
    assert (requests.time_s // 3600).tolist() == requests.origin.tolist()


def test_counts_of_other_days_name_their_days(tmp_path):
    (fault,) = faults(tmp_path, requests="date,hour,origin,destination,trips\n2024-07-15,8,a,c,10\n")
    assert "2024-07-15" in fault


@pytest.mark.parametrize(
    ("header", "wanted", "other_day"),
    [
        ("date,hour,minute", "2020-01-06,8,10", "2020-01-07,8,5"),
        ("date,hour,minute ", "2020-01-06,8,490", "2020-01-07,8,485"),
        ("date,minute", "2020-01-06,490", "2020-01-07,485"),
        ("pickup_date,pickup_time", "2020-01-06,08:10", "2020-01-07,08:05"),
        ("pickup_time (UTC)", "2020-01-06 13:10", "2020-01-06 08:05"),
        ("time,time_utc", "2020-01-06 08:10,2020-01-06 13:10", "2020-01-07 08:05,2020-01-07 13:05"),
        ("time,tz", "2020-01-06 05:10,PST", "2020-01-06 08:05,PST"),
    ],
)
def test_a_trips_time(header, wanted, other_day, tmp_path):
    trips = table(f"{header},origin,destination", [f"{wanted},a,c", f"{other_day},b,c"])
    assert small_case(
        tmp_path, {"time.timezone": "America/New_York"}, requests=trips
    ).scenario.requests.time_s.tolist() == [600]
    assert cosim.inspect(tmp_path / "requests.csv").summary["kind"] == "trips"


def test_the_time_of_a_change_in_travel_time(tmp_path):
    changes = "from,to,date,hour (UTC),minute,minutes\na,b,2020-01-06,13,10,9\na,b,2020-01-07,13,5,7\n"
    overrides = {"time.timezone": "America/New_York", "roads.travel_times": "t.csv"}
    roads = small_case(tmp_path, overrides, t=changes).system.roads
    assert roads.seconds[roads.state_of_step].max(axis=1).tolist() == [300, 300, 540, 540]


def test_a_traces_time(tmp_path):
    rows = [f"7,2020-01-06,13,{minute},-74,{40.7 + minute / 1000},{int(minute < 9)}" for minute in (0, 5, 10)]
    (tmp_path / "t.csv").write_text(table("vehicle,date,hour (UTC),minute,lon,lat,occupied", rows))
    traces = read_traces(Source(tmp_path / "t.csv"), "America/New_York")
    assert traces.clock.show(traces.legs.start_s[0]) == "2020-01-06 08:00"
