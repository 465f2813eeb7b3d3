"""The one table reader: a file as people save it gives the clean file's values, or says why it cannot."""

import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.core.faults import InputError
from cosim.inputs.tables import file as table_files
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.source import Source

COLUMNS = [Column("name"), Column("power_kw", units={"power_mw": 1e3}), Column("time")]
CLEAN = "name,power_kw,time\n007,1234.5,2024-02-13 08:30:00\nCafé,0.25,2024-02-01 17:05:00\n"
VALUES = ["007", "Café"], [1234.5, 0.25], ["2024-02-13T08:30", "2024-02-01T17:05"]
SEMICOLONS = "name;power_kw;time\n007;1.234,5;13.02.2024 08:30\nCafé;0,25;01.02.2024 17:05\n"


def read(path, content=None, **hints):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    source = Source(path, **hints)
    table = TableFile(source, COLUMNS).read()
    values = table.labels("name"), table.numbers("power_kw"), table.times("time").wall.astype("M8[m]").astype(str)
    source.diagnostics.raise_faults()
    return tuple(column.tolist() for column in values)


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons and decimal commas": SEMICOLONS,
    "Excel's separator line": "sep=;\n" + SEMICOLONS,
    "title and empty rows": "Loads, by site\n\n,,\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
    "loose headers": CLEAN.replace("name,power_kw,time", " NAME , Power (kW) ,Time"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "two files joined": CLEAN.replace("Café", "name,power_kw,time\nCafé"),
    "American": 'name,power_kw,time\n007,"1,234.5",2/13/2024 8:30 AM\nCafé,.25,2/1/24 5:05 PM\n',
    "month names": 'name,power_mw,time\n007,1.2345,13 Feb 2024 08:30\nCafé,2.5e-4,"February 1, 2024 17:05"\n',
    "full-width digits": CLEAN.replace("0.25", "０．２５").replace("17:05", "１７：０５"),
    "Chinese dates": "name,power_kw,time\n007,1234.5,2024年2月13日 8:30\nCafé,0.25,2024/2/1 17:05\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it(form, tmp_path):
    assert read(tmp_path / "t.csv", SAVED[form]) == VALUES


@pytest.mark.parametrize(
    ("encoding", "name"), [("gbk", "深圳北站充电站"), ("big5", "臺北車站充電站"), ("cp1251", "Станция")]
)
def test_legacy_code_pages(encoding, name, tmp_path):
    assert read(tmp_path / "t.csv", CLEAN.replace("Café", name).encode(encoding))[0] == ["007", name]


def test_excel_keeps_what_its_cells_show(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Loads")
    for row in (["Loads"], [], ["Name", "Power kW", "Time"]):
        sheet.append(row)
    sheet.append([7, 1234.5, datetime.datetime(2024, 2, 13, 8, 30)])
    sheet.append(["Café", 0.25, datetime.datetime(2024, 2, 1, 17, 5)])
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx") == VALUES


def test_parquet(tmp_path):
    names, power, times = VALUES
    frame = pd.DataFrame({"Name": pd.Categorical(names), "power_kw": power, "time": pd.to_datetime(times)})
    frame.to_parquet(tmp_path / "t.parquet")
    assert read(tmp_path / "t.parquet") == VALUES


def test_an_ambiguous_date_asks_for_the_setting(tmp_path):
    text = "name,power_kw,time\na,1,01/02/2024 08:00\n"
    with pytest.raises(InputError, match="day_first = true"):
        read(tmp_path / "t.csv", text)
    assert read(tmp_path / "t.csv", day_first=True)[2] == ["2024-02-01T08:00"]
    assert read(tmp_path / "t.csv", day_first=False)[2] == ["2024-01-02T08:00"]


def test_an_ambiguous_number_asks_for_the_setting(tmp_path):
    with pytest.raises(InputError, match="decimals or thousands"):
        read(tmp_path / "t.csv", "name;power_kw;time\na;1.234;08:00\n")
    assert read(tmp_path / "t.csv", decimal=",")[1] == [1234]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (CLEAN.replace("0.25", "0,25"), "line 3: more cells than the header"),
        (CLEAN.replace("0.25", "n.a."), "line 3: power_kw is 'n.a.', which is not a number"),
        (CLEAN.replace("02-13", "02-30"), "line 2: time is"),
        (CLEAN.replace("007", '"007') + "x,1,08:00\n", "quote"),
        (CLEAN.replace("time\n", "time,Name\n"), "two columns"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be read"),
        ((CLEAN + "Ölmühle Süd,1,08:00\n").encode() + b"\xe9,1,08:00\n", "line 5: this is UTF-8 but"),
        (b"PAR1 and no more", "not a whole Parquet file"),
        (b"\xd0\xcf\x11\xe0 old workbook", "save it as .xlsx"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_damage_is_named(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.csv", content)


def test_limits_on_size(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.write(CLEAN.encode())
        stream.truncate(17_000 * 2**20)  # sparse
    with pytest.raises(InputError, match="limit of 16,000 MB"):
        read(tmp_path / "huge.csv")
    (tmp_path / "huge.csv").unlink()
    monkeypatch.setattr(table_files, "MAX_ROWS", 1)
    with pytest.raises(InputError, match="limit of 1 rows"):
        read(tmp_path / "t.csv", CLEAN)


@given(
    power=st.lists(st.integers(-(10**9), 10**9).map(lambda cents: cents / 100), min_size=1, max_size=6),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_pandas_writes_is_read_back(power, style, encoding, tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "t.csv"
    frame = pd.DataFrame({"name": "Zürich, 1", "power_kw": power, "time": "2024-02-13 08:30"})
    frame.to_csv(path, sep=style[0], decimal=style[1], encoding=encoding)
    names, values, _ = read(path)
    assert names == ["Zürich, 1"] * len(power)
    assert np.array_equal(values, power)
