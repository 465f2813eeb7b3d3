"""Cases and results as each release stored them. Every later release must open them; never rewrite them."""

import shutil
from pathlib import Path

import pytest
from builders import mismatches

import cosim

STORED = Path(__file__).parent / "stored/format-1"


def test_the_stored_results_open_whole(tmp_path):
    results = cosim.Results(shutil.copytree(STORED / "results", tmp_path / "results"))
    tables = (
        "vehicles",
        "requests",
        "stations",
        "buses",
        "branches",
        "regions",
        "solves",
        "violations",
        "steps",
        "moves",
    )
    assert [len(getattr(results, name)) for name in tables] == [12, 2, 6, 18, 12, 6, 6, 0, 6, 4]
    assert cosim.validate(results).ok
    assert "2 of 2 passengers were served" in cosim.report(results).read_text("utf-8")


def test_the_stored_case_still_runs():
    now, then = cosim.run(cosim.load_case(STORED / "case")).summary, cosim.Results(STORED / "results").summary
    assert (now["served"], now["charged_kwh"]) == (2, pytest.approx(then["charged_kwh"], rel=0.01))


@pytest.mark.parametrize(
    ("old", "new", "caught"),
    [
        ("load_scale = ", "load_scale = 7", "grid.load_scale"),
        ("price_per_kwh = ", "price_per_kwh = 7", "tariff.price_per_kwh"),
        ("[fleet]\n", "[fleet]\nsize = 3\n", "fleet.size"),
    ],
)
def test_the_stored_results_are_held_against_their_settings(tmp_path, old, new, caught):
    file = shutil.copytree(STORED / "results", tmp_path / "results") / "case.toml"
    file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
    assert f"case.toml's {caught} is" in mismatches(file.parent)


def test_a_setting_that_the_stored_results_cannot_show_is_named():
    unchecked = "\n".join(cosim.validate(STORED / "results").unchecked)
    assert "fleet.start_soc is 0.8 and could not be held" in unchecked


SECOND = Path(__file__).parent / "stored/release-0.2"
ROWS = {
    "balanced": {"vehicles": 24, "stations": 8, "solves": 8, "bills": 5, "transformers": 8},
    "opendss": {
        "vehicles": 24,
        "stations": 8,
        "solves": 8,
        "bills": 4,
        "transformers": 8,
        "phases": 120,
        "taps": 8,
        "capacitors": 8,
    },
}


@pytest.mark.parametrize("name", ROWS)
def test_the_second_release_opens_whole(name, tmp_path):
    results = cosim.Results(shutil.copytree(SECOND / name / "results", tmp_path / "results"))
    assert {table: len(getattr(results, table)) for table in ROWS[name]} == ROWS[name]
    assert cosim.validate(results).ok
    assert "2 of 2 passengers were served" in cosim.report(results).read_text("utf-8")


@pytest.mark.parametrize("name", ROWS)
@pytest.mark.long
def test_the_second_release_still_runs(name):
    now = cosim.run(cosim.load_case(SECOND / name / "case")).summary
    then = cosim.Results(SECOND / name / "results").summary
    assert (now["served"], now["bill"]) == (2, pytest.approx(then["bill"], rel=0.02))
