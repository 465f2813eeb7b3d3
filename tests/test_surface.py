"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest
from surface import surface

RELEASES = [json.loads(file.read_text("utf-8")) for file in sorted(Path(__file__).parent.glob("stored/*/surface.json"))]


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("part", ["calls", "flags", "keys"])
def test_no_name_flag_or_key_is_lost(today, part):
    assert RELEASES
    assert [name for release in RELEASES for name in release[part] if name not in today[part]] == []


def test_every_call_still_binds(today):
    for name, then in (item for release in RELEASES for item in release["calls"].items()):
        now = today["calls"][name]
        positional = [each[0] for each in then if each[1] != "KEYWORD_ONLY"]
        assert [each[0] for each in now if each[1] != "KEYWORD_ONLY"][: len(positional)] == positional, name
        assert {each[0] for each in then} <= {each[0] for each in now}, name
        assert {each[0] for each in now if each[2]} <= {each[0] for each in then if each[2]}, f"{name} requires more"
