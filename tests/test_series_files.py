"""Load, price and solar series."""

import numpy as np
import pandas as pd
import pytest
from builders import NOBODY, faults, read_prices, small_case
from hypothesis import given
from hypothesis import strategies as st

import cosim

NEW_YORK = {"time.timezone": "America/New_York", "time.step_minutes": 60}


@pytest.mark.parametrize(
    "text",
    [
        "time,price\n08:00,0.1\n08:10,0.3\n",
        "Interval End,Price ($/MWh)\n2020-01-06 08:10,100\n2020-01-06 08:20,300\n",
        "date,time,price_per_kwh\n2020-01-06,08:10,0.3\n2020-01-06,08:00,0.1\n",
        "day,08:00,08:10,08:20\n2020-01-05,1,1,1\n2020-01-06,0.1,0.3,1\n",
        "day,08:20,16:00,00:00,08:00,08:10\n2020-01-05,1,1,1,0.1,0.3\n2020-01-06,1,1,1,1,1\n",
        "day,08:10,16:00,24:00,08:00\n2020-01-05,1,1,1,0.1\n2020-01-06,0.3,1,1,1\nTotal,1.3,2,2,1.1\n",
        "day,08:10,08:00,16:00,08:20\n2020-01-05,0.3,0.1,1,1\n2020-01-06,1,1,1,1\n",
        "day,08:20,08:10,08:00\n2020-01-06,1,0.3,0.1\n",
        "meter,date,08:00,08:10,08:20\n40001,2020-01-05,1,1,1\n40001,2020-01-06,0.1,0.3,1\n",
        "meter,08:00,08:10,08:20\n40001,0.1,0.3,1\n",
        "meter,installed,08:00,08:10,08:20\nm,2011-03-04,0.1,0.3,1\n",
        "Tag,08:00,08:10,08:20\n43835,1,1,1\n43836,0.1,0.3,1\n",
        "date,day_name,08:00,08:10,08:20\n2020-01-05,Sun,1,1,1\n2020-01-06,Mon,0.1,0.3,1\n",
        "year,month,day,08:00,08:10,08:20\n2020,1,5,1,1,1\n2020,1,6,0.1,0.3,1\n",
        "date,tz,07:00,07:10,07:20\n2020-01-06,America/Chicago,0.1,0.3,1\n",
        "time,price\n2020-01-06T13:00:00Z,0.1\n2020-01-06T13:10:00Z,0.3\n",
    ],
)
def test_long_and_wide_layouts(text, tmp_path):
    assert read_prices(tmp_path, text, {"time.timezone": "America/New_York"}) == pytest.approx([0.1, 0.1, 0.3, 0.3])


@given(
    gaps=st.lists(st.integers(1, 900), min_size=1, max_size=4),  # more could make the last gap a hole
    step=st.sampled_from([1, 4, 15]),
    random=st.randoms(use_true_random=False),
)
def test_resampling_conserves_energy(gaps, step, random, tmp_path_factory):
    edges = np.append(np.cumsum([0, *gaps]), 7201)
    values = np.array([random.randint(0, 300) / 100 for _ in edges])
    times = pd.Timestamp("2020-01-06 08:00") + pd.to_timedelta(edges, "s")
    text = pd.DataFrame({"time": times, "price_per_kwh": values}).to_csv(index=False)
    overrides = {"time.step_minutes": step, "time.steps": 60 // step}
    means = read_prices(tmp_path_factory.mktemp("series"), text, overrides)
    by_second = np.repeat(values[:-1], np.diff(edges))[:3600]
    assert means == pytest.approx(by_second.reshape(len(means), -1).mean(axis=1))


def test_clocks_going_back_and_forward(tmp_path):
    back = "time,price\n" + "".join(f"2019-11-03 0{hour}:00,0.{k}\n" for k, hour in enumerate((0, 1, 1, 2), 1))
    assert read_prices(tmp_path, back, NEW_YORK | {"time.start": "2019-11-03T00:00"}) == pytest.approx(
        [0.1, 0.2, 0.3, 0.4]
    )
    forward = "time,price\n" + "".join(f"2019-03-10 0{hour}:00,0.{hour}\n" for hour in (0, 1, 3, 4))
    assert read_prices(tmp_path, forward, NEW_YORK | {"time.start": "2019-03-10T00:00"}) == pytest.approx(
        [0, 0.1, 0.3, 0.4]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,price\n2020-01-06 08:05,0.1\n2020-01-06 09:00,0.1\n", "does not cover the run"),
        ("time,price\n2020-01-06 08:00,0.1\n2020-01-06 08:05,0.1\n", "does not cover the run"),
        ("time,price\n08:00,0.1\n08:05,\n08:10,0.1\n08:20,0.1\n", "no value from 2020-01-06 08:05"),
        ("time,price\n08:00,0.1\n08:00,0.2\n09:00,0.1\n", "two different values"),
        ("meter,date,08:00,08:10,08:20\nm,2020-01-05,1,1,1\n", "does not cover the run"),
        ("date,08:00,16:00,26:00\n2020-01-06,1,1,1\n", "'26:00' is no time of day"),
        ("time,price\n08:00,31\n09:00,28\n", "per MWh"),
        ("time,a,b\n08:00,1,2\n09:00,1,2\n", "choose a series"),
        ("time,price\n2020-01-06T08:00Z,0.1\n2020-01-06T09:00Z,0.1\n", "time.timezone"),
    ],
)
def test_what_cannot_be_known_is_an_error(text, message, tmp_path):
    (fault,) = faults(tmp_path, {"tariff.prices": "p.csv"}, p=text)
    assert message in fault


def test_a_wide_table_is_chosen_from_by_name_and_names_what_it_leaves_out(tmp_path):
    text = "date,zone,peak,08:00,08:10,08:20\n2020-01-06,N,9,9,9,9\n2020-01-06,S,4,4,2,1\n"
    case = small_case(tmp_path, {"grid.load": {"path": "w.csv", "name": "S"}, "grid.load_scale": 1}, w=text)
    assert case.scenario.base_load.factors[:, 0].tolist() == [1, 1, 0.5, 0.5]
    assert "w.csv: columns not used: peak" in case.notes


def test_the_nyiso_layout(tmp_path):
    text = '"Time Stamp","Time Zone","Name","PTID","Load"\n' + "".join(
        f'"01/06/2020 08:{minute}","EST","{name}",617,{load * share}\n'
        for minute, load in (("00:00", 100), ("07:30", 200), ("15:00", 150))
        for name, share in (("N.Y.C.", 1), ("WEST", 3))
    )
    for name, peak in (("N.Y.C.", 100), ("sum", 400)):
        overrides = {"grid.load": {"path": "pal.csv", "name": name, "peak": peak}, "grid.load_scale": 1}
        assert small_case(tmp_path, overrides, pal=text).scenario.base_load.factors[:, 0].tolist() == [1, 1.5, 2, 1.5]


def test_the_caiso_layout(tmp_path):
    text = "Demand 01/06/2020,8:00,8:10,8:20\nHour ahead forecast,1,1,1\nDemand,200,100,100\nNet demand,3,3,3\n"
    overrides = {"grid.load": "c.csv", "grid.load_scale": 1, "time.timezone": "America/Los_Angeles"}
    assert small_case(tmp_path, overrides, c=text).scenario.base_load.factors[:, 0].tolist() == [1, 1, 0.5, 0.5]


def test_pvwatts_hours_are_standard_time(tmp_path):
    rows = "".join(f"7,1,{hour},0,{100 * hour}\n" for hour in range(24))
    text = "PVWatts,,,,\nDC System Size (kW):,4,,,\nMonth,Day,Hour,Beam (W/m^2),AC System Output (W)\n"
    text += f"{rows}Totals,,,0,9\n"
    overrides = NEW_YORK | {"time.start": "2021-07-01T09:00", "grid.generation": "pv.csv"}
    factors = small_case(tmp_path, overrides, pv=text, requests=NOBODY).scenario.base_load.factors
    assert factors[:, 1] == pytest.approx(np.array([800, 900, 1000, 1100]) / 4000)


def test_public_series(data, tmp_path):
    hours = {path.name: cosim.inspect(path).summary["span"]["hours"] for path in (data / "series").iterdir()}
    assert (hours.pop("20190310pal.csv"), hours.pop("pvwatts_8760_rackmount.csv")) == (23, 8760)
    assert set(hours.values()) == {24}
    path = data / "series/20200116damlbmp_zone.csv"
    overrides = NEW_YORK | {"time.start": "2020-01-16T00:00", "time.steps": 24}
    expected = pd.read_csv(path).query("Name == 'N.Y.C.'")["LBMP ($/MWHr)"] / 1000
    assert read_prices(tmp_path, path.read_text(), overrides, name="N.Y.C.") == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(("offset", "hour"), [("-05:00", "08"), ("+01:00", "14"), ("-08:00", "05")])
def test_a_column_of_offsets_holds_for_the_ends_too(offset, hour, tmp_path):
    def prices(first_end):
        day = f"2020-01-06 {hour}"
        rows = [f"{day}:00,{day}:{first_end},{offset},0.1", f"{day}:10,{day}:20,{offset},0.3"]
        text = "\n".join(["start,end,utc_offset,price", *rows])
        return read_prices(tmp_path, text, {"time.timezone": "America/New_York"})

    assert prices("10") == pytest.approx([0.1, 0.1, 0.3, 0.3])
    with pytest.raises(cosim.InputError, match="no value from 2020-01-06 08:05"):
        prices("05")


def test_stated_ends_across_a_clock_change(tmp_path):
    hours = [(0, 1, "-04:00"), (1, 1, "-04:00"), (1, 2, "-05:00"), (2, 3, "-05:00")]
    rows = [f"2019-11-03 0{a}:00,2019-11-03 0{b}:00,{offset},0.{k}" for k, (a, b, offset) in enumerate(hours, 1)]
    text = "\n".join(["start,end,utc_offset,price", *rows])
    assert read_prices(tmp_path, text, NEW_YORK | {"time.start": "2019-11-03T00:00"}) == pytest.approx(
        [0.1, 0.2, 0.3, 0.4]
    )
