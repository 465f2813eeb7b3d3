"""A row of data is never taken for a header, and a table without one can be given its names."""

import json

import pytest
from builders import faults, small_case

import cosim

ROWS = "2020-01-06 08:00,3.5\n2020-01-06 08:10,4.5\n"
EDGES = "".join(f"{node},{node},{node + 1},2\n" for node in range(1, 14))


@pytest.mark.parametrize(
    "top",
    [
        "Period,Price (c/kWh),Comment\n",
        "Wann,Preis (ct/kWh),,Bemerkung\n",
        "Tariff for January\nWann,Preis (ct/kWh)\n",
        "Tariff,January\nWann,Preis (ct/kWh)\n",
        "Customer:,Ann\nMeter:,4711\n\nWann,Preis (ct/kWh)\n",
        "Meter,Main\nWann,ct/kWh\n",
        "Location,Denver\nYear,2020\nWann,ct/kWh\n",
        "time,price\n,c/kWh\n",
        "Tariff\nWann,Preis\nyyyy-mm-dd hh:mm,[ct/kWh]\n",
    ],
)
def test_the_first_row_and_the_unit_are_kept(top, tmp_path):
    case = small_case(tmp_path, {"tariff.prices": "p.csv"}, p=top + ROWS)
    assert case.system.price_per_kwh == pytest.approx([0.035, 0.035, 0.045, 0.045])


def test_a_row_of_units_completes_the_headers(tmp_path):
    roads = "from,to,length,minutes,two_way\n,,m,min,\na,b,500,5,true\nb,c,1500,5,true\n"
    assert sorted(small_case(tmp_path, roads=roads).system.roads.length_km) == [0.5, 0.5, 1.5, 1.5]


def test_a_unit_that_contradicts_its_header_is_not_lost(tmp_path):
    assert faults(tmp_path, stations="station,node,bus,plugs,plug_kw\n,,,,W\nS,b,18,2,50000\n")


@pytest.mark.parametrize("text", [EDGES, ROWS, "Prices\n" + ROWS, "a,b,5,5\nb,c,5,5\n", "1 2 3.5\n2 3 1\n", "7\n8\n"])
def test_a_table_without_a_header_is_one_fault(text, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(cosim.InputError, match=r"it has no header.*header = \[") as caught:
        cosim.inspect(tmp_path / "t.csv")
    assert len(caught.value.faults) == 1


@pytest.mark.parametrize("names", ["id,from,to,length_km", '["", "from", "to", "length_km"]'])
def test_columns_are_named_on_the_command_line(names, command, tmp_path):
    (tmp_path / "t.csv").write_text(EDGES)
    facts = json.loads(command("inspect", tmp_path / "t.csv", "--set", f"header={names}", "--json")[1])
    assert (facts["kind"], facts["rows"], facts["length_km"]) == ("roads", 13, 26)


@pytest.mark.parametrize("top", ["", "Prices\n", "Wann,Preis\n"])
def test_columns_are_named_in_a_case(top, tmp_path):
    prices = {"path": "p.csv", "header": ["time", "price (c/kWh)"]}
    case = small_case(tmp_path, {"tariff.prices": prices}, p=top + ROWS)
    assert case.system.price_per_kwh == pytest.approx([0.035, 0.035, 0.045, 0.045])


def test_too_few_names(tmp_path):
    (fault,) = faults(tmp_path, {"tariff.prices": {"path": "p.csv", "header": ["time"]}}, p=ROWS)
    assert "the table has 2 column(s)" in fault


@pytest.mark.parametrize("corner", ["", "zone", "0"])
def test_numbers_head_a_square_table(corner, tmp_path):
    (tmp_path / "t.csv").write_text(f"{corner},1,2,3\n1,0,5,6\n2,5,0,7\n3,6,7,0\n")
    assert cosim.inspect(tmp_path / "t.csv").summary["total"] == 36
