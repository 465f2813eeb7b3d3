"""What a feeder's files state is never left out in silence, and `validate` notices an edited verdict."""

import copy
import json
import shutil

import pandapower as pp
import pandas as pd
import pytest
from builders import EMPTY

import cosim
from cosim.core.faults import InputError
from cosim.inputs.readers.feeders import read_feeder
from cosim.inputs.tables.source import Source

BUSES = {"bus": ["A", "B"], "kv": 11, "load_kw": [0, 800], "load_kvar": [0, 600]}
LINES = {"from_bus": ["A"], "to_bus": "B", "r_ohm": 1.0, "x_ohm": 2.0}


def read(path):
    return read_feeder(Source(path), str(path))


def tables(folder, buses=None, lines=None, prefix=""):
    pd.DataFrame(BUSES | (buses or {})).to_csv(folder / f"{prefix}buses.csv", index=False)
    pd.DataFrame(LINES | (lines or {})).to_csv(folder / f"{prefix}lines.csv", index=False)
    return folder


def load_kw(network):
    return 1000 * pp.from_json_string(network.pandapower_json).load.p_mw.sum()


@pytest.mark.parametrize(
    ("buses", "lines", "message"),
    [
        ({"load_kva": [0, 5000]}, {}, "'load_kva' contradicts"),
        ({"PF": [1, 0.3]}, {}, "'PF' contradicts"),
        ({"load_p_pu": [0, 0.5], "base_mva": 10}, {}, "'load_p_pu' contradicts"),
        ({}, {"r_ohm_per_km": 1, "length_km": 30}, "'r_ohm_per_km' contradicts"),
        ({}, {"x_pu": 1, "base_mva": 10}, "'x_pu' contradicts"),
        ({"source_kva": [None, 500]}, {}, "is no source"),
        ({}, {"vk_percent": 6}, "this is a transformer"),
        ({}, {"Switch": "N.O."}, "'Switch' is not understood"),
        ({}, {"State": "Normally open"}, "'State' is not understood"),
        ({}, {"Phases": "A"}, "fewer than three phases"),
        ({"Phasing": ["ABC", "BN"]}, {}, "fewer than three phases"),
    ],
)
def test_a_value_that_would_be_dropped_is_refused(tmp_path, buses, lines, message):
    with pytest.raises(InputError, match=message):
        read(tables(tmp_path, buses, lines))


def test_values_that_agree_but_for_rounding_are_read(tmp_path):
    buses = {"load_kva": [0, 1001], "power_factor": [1, 0.81], "Phases": "ABC"}
    lines = {"r_ohm_per_km": 0.33, "length_km": 3, "Phases": 3, "note_phases": "A"}
    assert load_kw(read(tables(tmp_path, buses, lines))) == pytest.approx(800)


@pytest.mark.parametrize("prefix", ["", "north_"])
def test_a_table_of_loads_beside_the_feeder_is_refused(tmp_path, prefix):
    buses = tables(tmp_path, prefix=prefix) / f"{prefix}buses.csv"
    (tmp_path / "south_loads.csv").write_text("bus,load_kw\nB,9000\n")
    (tmp_path / f"{prefix}load.csv").write_text("from,to,factor\n00:00,01:00,1\n")
    assert load_kw(read(buses)) == pytest.approx(800)
    loads = tmp_path / f"{prefix}loads.csv"
    loads.write_text("bus,load_kw\nB,9000\n")
    with pytest.raises(InputError, match="seems to be part of the feeder"):
        read(buses)
    loads.rename(tmp_path / f"note_{loads.name}")
    assert load_kw(read(buses)) == pytest.approx(800)


def test_a_sheet_of_transformers_is_refused(tmp_path):
    with pd.ExcelWriter(tmp_path / "feeder.xlsx") as book:
        for name, table in {"Buses": BUSES, "Lines": LINES, "Transformers": {"HV bus": ["A"], "kVA": 90}}.items():
            pd.DataFrame(table).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(InputError, match="the sheet 'Transformers'"):
        read(tmp_path / "feeder.xlsx")


@pytest.mark.parametrize(
    ("table", "column", "value", "phrase"),
    [
        ("line", "df", 0.0, "df of zero"),
        ("line", "rating_mva", 1.0, "the column rating_mva of the line table"),
        ("sgen", "sn_mva", 0.5, "above its own sn_mva"),
        ("sgen", "max_p_mw", 0.5, "above its own sn_mva or max_p_mw"),
        ("sgen", "sn_mva", 1.0, None),
    ],
)
def test_a_pandapower_rating_that_is_not_held_is_named(tmp_path, table, column, value, phrase):
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.3, 0.1, 0, 0.2)
    pp.create_sgen(net, 1, 1)
    net[table][column] = value
    pp.to_json(net, str(tmp_path / "net.json"))
    assert [phrase in each for each in read(tmp_path / "net.json").ignored] == ([True] if phrase else [])


def run_on(folder, grid):
    (folder / "roads.csv").write_text("from,to,length_km,minutes,two_way\n1,2,2,4,1\n")
    (folder / "trips.csv").write_text("minute,origin,destination\n0,1,2\n")
    (folder / "stations.csv").write_text("station,node,bus,plugs,plug_kw\nQ,1,B,2,50\n")
    (folder / "case.toml").write_text(
        'format_version = 1\ntime = { start = 2024-05-14T08:00:00, steps = 3 }\nroads.file = "roads.csv"\n'
        'demand.file = "trips.csv"\nfleet = { size = 2, start_soc = 0.15 }\nstations.file = "stations.csv"\n'
        f'controller.name = "greedy"\n{grid}\n'
    )
    return cosim.run(cosim.load_case(folder), out=folder / "out").path


@pytest.fixture(scope="module")
def unrated_run(tmp_path_factory):
    out = run_on(tables(tmp_path_factory.mktemp("case")), 'grid.feeder = "buses.csv"')
    assert cosim.validate(out).ok
    return out


@pytest.mark.parametrize(
    "edit", [{"solved": False}, {"violated": True}, {"min_voltage_pu": 1.0}, {"max_loading_percent": 5.0}]
)
def test_an_edited_table_of_steps_is_a_mismatch(unrated_run, tmp_path, edit):
    out = shutil.copytree(unrated_run, tmp_path / "out")
    pd.read_parquet(out / "steps.parquet").assign(**edit).to_parquet(out / "steps.parquet")
    assert any(f"a step's {next(iter(edit))} " in each for each in cosim.validate(out).mismatches)


def test_a_summary_that_hides_unrated_branches_is_a_mismatch(unrated_run, tmp_path):
    path = shutil.copytree(unrated_run, tmp_path / "out") / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"unchecked": []}))
    mismatches = cosim.validate(path.parent).mismatches
    assert "the summary's unchecked does not say that 1 of 1 branches are unrated" in mismatches


def test_a_grid_of_sources_alone_validates_without_warnings(tmp_path, caplog):
    (tmp_path / "one").mkdir()
    (tmp_path / "one/buses.csv").write_text("bus,kv,load_kw\nA,11,0\nB,11,100\n")
    (tmp_path / "one/lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\nA,B,0,0\n")
    assert cosim.validate(run_on(tmp_path, 'grid.feeder = "one"')).ok
    assert "recycle" not in caplog.text
