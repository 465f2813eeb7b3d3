"""A case and its results as format 1 stored them. Every later release must open both; never rewrite them."""

import shutil
from pathlib import Path

import pytest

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
