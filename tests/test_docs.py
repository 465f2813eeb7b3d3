"""The manual is in step with the product."""

import re
from pathlib import Path

import pytest
from pydantic import BaseModel

import cosim
from cosim.case import settings

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / name).read_text("utf-8")


@pytest.mark.parametrize("name", ["README.md", "docs/python.md"])
def test_the_python_examples_run(name):
    blocks, names = re.findall(r"```python\n(.*?)```", page(name), re.S), {}
    exec("\n".join(blocks), names)
    assert names["results"].summary["served"] > 0


def test_the_worked_example_runs(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page("docs/input-files.md")
    for name, content in re.findall(r"^`([\w/.]+)`\n\n```\w+\n(.*?)```", text, re.S | re.M):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(content, "utf-8")
    for line in re.search(r"```sh\n(.*?)```", text, re.S)[1].splitlines():
        status, _, errors = command(*line.split()[1:])
        assert status == 0, errors
    summary = cosim.Results("coordinated").summary
    assert (summary["served"], summary["max_loading_percent"]) == (3, pytest.approx(100, abs=0.01))
    assert any("1 with zero coordinates" in note for note in summary["notes"])


def test_every_key_of_the_case_file_is_described():
    sections = [kind for kind in vars(settings).values() if isinstance(kind, type) and issubclass(kind, BaseModel)]
    keys, text = {key for section in sections for key in section.model_fields}, page("docs/case-file.md")
    assert [key for key in keys if f"`{key}`" not in text and f"`[{key}]`" not in text] == []
    assert set(re.findall(r"^\| `(\w+)` \|", text, re.M)) <= keys


def test_every_result_and_public_name_is_described(salt_lake_city):
    results = cosim.run(salt_lake_city, controller="greedy")
    tables = [file.stem for file in results.path.glob("*.parquet")]
    names = [*results.summary, *tables, *(column for table in tables for column in getattr(results, table))]
    assert [name for name in names if f"`{name}`" not in page("docs/results.md")] == []
    assert [name for name in cosim.__all__ if f"`{name}" not in page("docs/python.md")] == []


def test_links_lead_somewhere():
    for file in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", file.read_text("utf-8")):
            assert (file.parent / target).exists(), f"{file.name} links to {target}"
