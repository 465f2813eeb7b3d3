"""Zones stated away from the time column, times without separators, and two-way roads beside parallel ones."""

import pytest
from builders import NOBODY, read_prices, small_case
from test_stated_times import DAY, HOURS, PRICES, demand, prices

import cosim
from cosim.inputs.tables import file

UTC = HOURS.tz_convert("UTC")
TOKYO = HOURS.tz_convert("Asia/Tokyo")
STAMP = "%Y-%m-%d %H:%M"
THE_DAY = pytest.approx(PRICES[24:48])


@pytest.mark.parametrize(
    ("header", "zone", "scale"),
    [
        ("price (UTC)", "UTC", 1),
        ("price_utc", "UTC", 1),
        ("Price (EUR/MWh) (CET)", "Europe/Berlin", 1e-3),
        ("Price [USD/MWh; UTC-7]", "Etc/GMT+7", 1e-3),
        ("Price in Eastern Time", "America/New_York", 1),
        ("price Asia/Tokyo", "Asia/Tokyo", 1),
        ("price CT", "America/Chicago", 1),
        ("price Pacific", "America/Chicago", 1),
    ],
)
def test_a_zone_in_the_header_of_the_values(tmp_path, header, zone, scale):
    found = prices(tmp_path, f"time,{header}", HOURS.tz_convert(zone).strftime(STAMP))
    assert found == pytest.approx(scale * PRICES[24:48])


def with_footer(folder, footer, hours, **hints):
    rows = "".join(f"{hour:{STAMP}},{price}\n" for hour, price in zip(hours, PRICES, strict=True))
    return read_prices(folder, f"time,price\n{rows}{footer}\n", DAY, **hints)


@pytest.mark.parametrize(
    ("footer", "hours"),
    [("# All times in UTC", UTC), ("# Time zone: Asia/Tokyo", TOKYO), ("# Exported 2024-08-01 09:00 UTC", HOURS)],
)
def test_a_zone_in_a_footer(tmp_path, footer, hours):
    assert with_footer(tmp_path, footer, hours) == THE_DAY


def test_a_zone_under_a_very_long_table_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(file, "CHUNK_ROWS", 50)
    with pytest.raises(cosim.InputError, match='timezone = "UTC"'):
        with_footer(tmp_path / "a", "# All times in UTC", UTC)
    assert with_footer(tmp_path / "b", "# All times in UTC", UTC, timezone="UTC") == THE_DAY


@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("date,hour,utc_date,utc_hour", "%Y-%m-%d,%H"),
        ("date,time,Date (UTC),Time (UTC)", "%Y-%m-%d,%H:%M"),
        ("year,month,day,hour,utc_year,utc_month,utc_day,utc_hour", "%Y,%m,%d,%H"),
    ],
)
@pytest.mark.parametrize("hints", [{}, {"timezone": "Asia/Tokyo"}])
def test_parts_in_utc_beside_local_ones(tmp_path, head, form, hints):
    cells = TOKYO.strftime(form) + "," + UTC.strftime(form)
    assert prices(tmp_path, f"{head},price", cells, **hints) == THE_DAY


def test_an_hour_in_utc_is_not_put_on_a_local_date(tmp_path):
    assert prices(tmp_path, "utc_hour,date,hour,price", UTC.strftime("%H,") + HOURS.strftime("%Y-%m-%d,%H")) == THE_DAY


@pytest.mark.parametrize(
    ("head", "cells"),
    [
        ("time", HOURS.strftime("%Y%m%d%H")),
        ("date,time", HOURS.strftime("%Y%m%d,%H%M")),
        ("date,hour", [f"{hour:%Y-%m-%d},{100 * hour.hour}" for hour in HOURS]),
        ("date,hour_ending", [f"{hour:%Y-%m-%d},{hour.hour + 1:02}00" for hour in HOURS]),
        ("time", [int(hour.timestamp()) for hour in HOURS]),
    ],
)
def test_times_without_separators(tmp_path, head, cells):
    assert prices(tmp_path, f"{head},price", cells) == THE_DAY


def test_requests_at_hhmm(tmp_path):
    assert demand(tmp_path / "a", "time", "0015", "0830").scenario.requests.time_s.tolist() == [900, 30600]
    with pytest.raises(cosim.InputError, match="HHMM"):
        demand(tmp_path / "b", "time", "15", "830")


@pytest.mark.parametrize(
    ("other", "km"),
    [("5,9,no", [1, 5]), ("5,9,yes", [1, 5]), ("1,3,yes", [1]), ("1,3,no", [1])],
)
def test_a_two_way_road_keeps_its_reverse_beside_a_parallel_one(tmp_path, other, km):
    text = f"from,to,km,minutes,two_way\na,b,1,2,yes\nb,a,{other}\nb,c,1,2,yes\n"
    roads = small_case(tmp_path, {}, roads=text, requests=NOBODY).system.roads
    back = (roads.node[roads.tail] == "b") & (roads.node[roads.head] == "a")
    assert sorted(roads.length_km[back]) == km
