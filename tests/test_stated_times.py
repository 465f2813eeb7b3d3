"""Less usual ways to state a zone, a time of day or the stretch that a count covers."""

import datetime

import numpy as np
import pandas as pd
import pytest
from builders import faults, read_prices, small_case

import cosim
from cosim.inputs.readers.series import SeriesFile
from cosim.inputs.tables.source import Source

DAY = {
    "time.start": datetime.datetime(2024, 7, 16),
    "time.steps": 24,
    "time.step_minutes": 60,
    "time.timezone": "America/Chicago",
}
HOURS = pd.date_range("2024-07-15", periods=72, freq="h", tz="America/Chicago")
PRICES = np.arange(72) / 100


def prices(folder, head, cells, **hints):
    rows = "".join(f"{cell},{price}\n" for cell, price in zip(cells, PRICES, strict=True))
    return read_prices(folder, f"{head}\n{rows}", DAY, **hints)


def demand(folder, header, *rows):
    text = f"origin,destination,{header}\n" + "".join(f"a,b,{row}\n" for row in rows)
    return small_case(folder, DAY, requests=text, roads="from,to,km,minutes,two_way\na,b,1,2,yes\nb,c,1,2,yes\n")


@pytest.mark.parametrize(
    ("head", "zone"),
    [
        ("utcTimestamp", "UTC"),
        ("timeutc", "UTC"),
        ("Time (UT)", "UTC"),
        ("Time (Coordinated Universal Time)", "UTC"),
        ("time_utc_minus_7", "Etc/GMT+7"),
        ("Time (MSK)", "Europe/Moscow"),
        ("Time (Berlin time)", "Europe/Berlin"),
        ("Time (Central European Time)", "Europe/Berlin"),
        ("Time zone: Tokyo\ntime", "Asia/Tokyo"),
        ("Time zone: (UTC-05:00) Eastern Time (US & Canada)\ntime", "America/New_York"),
        ("Hourly prices in Eastern Prevailing Time\ntime", "America/New_York"),
        ("Times are local (not UTC)\ntime", "America/Chicago"),
    ],
)
def test_a_zone_in_words(tmp_path, head, zone):
    cells = HOURS.tz_convert(zone).strftime("%Y-%m-%d %H:%M")
    assert prices(tmp_path, f"{head},price", cells) == pytest.approx(PRICES[24:48])


def test_an_unknown_zone_is_refused(tmp_path):
    with pytest.raises(cosim.InputError, match=r"Atlantis.*timezone ="):
        prices(tmp_path, "Time zone: Atlantis\ntime,price", HOURS.strftime("%Y-%m-%d %H:%M"))


ENDS = HOURS + pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("head", "cells"),
    [
        ("Times are hour ending\ntime", ENDS.strftime("%Y-%m-%d %H:%M")),
        ("datetime_he", ENDS.strftime("%Y-%m-%d %H:%M")),
        ("date,hour_ending", HOURS.strftime("%Y-%m-%d,") + ENDS.strftime("%H:%M")),
        ("date,hour_ending", ENDS.strftime("%Y-%m-%d,%H:%M")),
        ("date,hour,AM/PM", HOURS.strftime("%Y-%m-%d,%I,%p")),
        ("time,offset", HOURS.tz_convert("America/New_York").strftime("%Y-%m-%d %H:%M,-04:00")),
    ],
)
def test_times_in_other_layouts(tmp_path, head, cells):
    assert prices(tmp_path, f"{head},price", cells) == pytest.approx(PRICES[24:48])


def test_a_series_may_be_named_like_a_zone(tmp_path):
    cells = HOURS.strftime("%Y-%m-%d %H:%M,0.5")
    assert prices(tmp_path, "time,ME,CT", cells, column="CT") == pytest.approx(PRICES[24:48])


@pytest.mark.parametrize(
    ("header", "row", "hour"),
    [
        ("date,time,ampm", "2024-07-16,8:30,PM", 20.5),
        ("pickup_date,pickup_hour,pickup_minute", "2024-07-16,8,30", 8.5),
        ("date,hr,mins", "2024-07-16,8,30", 8.5),
        ("hour_utc", "13", 8),
    ],
)
def test_a_trips_time_in_parts(tmp_path, header, row, hour):
    assert demand(tmp_path, header, row).scenario.requests.time_s.tolist() == [3600 * hour]


def test_trips_without_a_time_of_day_are_noted(tmp_path):
    assert any("all start at midnight" in note for note in demand(tmp_path, "date", "2024-07-16").notes)


@pytest.mark.parametrize(
    ("header", "rows", "hours"),
    [
        ("hour", ["7-9"], [7, 8]),
        ("start_hour,end_hour", ["7,10"], [7, 8, 9]),
        ("date,hour", ["2024-07-16,8", "2024-07-16,17"], [8, 17]),
        ("hour", ["0", "8", "16"], range(24)),
        ("date", ["2024-07-16"], range(24)),
    ],
)
def test_the_hours_that_counts_cover(tmp_path, header, rows, hours):
    time_s = demand(tmp_path, f"{header},count", *(f"{row},500" for row in rows)).scenario.requests.time_s
    assert len(time_s) == 500 * len(rows)
    assert set(time_s // 3600) == set(hours)


@pytest.mark.parametrize(
    ("title", "zones", "hours"),
    [
        ("", "America/New_York America/New_York America/New_York America/Detroit", [7, 7, 7, 7]),
        ("", "PDT America/New_York America/New_York PDT", [7, 7, 10, 10]),
        ("", "America/New_York America/New_York America/New_York America/Denver", None),
        ("", "America/New_York America/New_York America/New_York IST", None),
        ("# Time zone: America/Chicago\n", "America/Chicago CST America/Chicago America/Denver", None),
    ],
)
def test_a_column_of_several_zones(tmp_path, monkeypatch, title, zones, hours):
    monkeypatch.setattr("cosim.inputs.tables.file.CHUNK_ROWS", 2)
    text = f"{title}origin,destination,time,tz\n" + "".join(f"a,b,2024-07-16 08:00,{zone}\n" for zone in zones.split())
    if hours:
        assert (small_case(tmp_path, DAY, requests=text).scenario.requests.time_s / 3600).tolist() == hours
    else:
        (fault,) = faults(tmp_path, DAY, requests=text)
        assert f"tz is '{zones.split()[-1]}', but the file's times are read in" in fault


def test_each_name_of_a_series_may_have_its_own_zone(tmp_path):
    zones = {"18": "America/New_York", "17": "America/Denver"}
    rows = [
        f"{time:%Y-%m-%d %H:%M},{zone},{bus},{kw}"
        for bus, zone in zones.items()
        for kw, time in enumerate(HOURS.tz_convert(zone))
    ]
    (tmp_path / "m.csv").write_text("\n".join(["time,tz,name,kw", *rows]))
    file = SeriesFile(Source(tmp_path / "m.csv"))
    assert {bus: file.read(None, bus).source.timezone for bus in zones} == zones
    assert not file.source.diagnostics.faults
