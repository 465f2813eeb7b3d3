import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import cosim
from cosim.cli import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    os.environ["COSIM_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("COSIM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("COSIM_DATA does not name the folder of public data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def salt_lake_city():
    return cosim.load_case("salt-lake-city")


@pytest.fixture
def command(capsys):
    """Run `cosim ...` and return its exit status, output and errors."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api")
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@pytest.fixture
def engine(tmp_path, monkeypatch):
    """An empty OpenDSS engine that works in the test's folder."""
    from dss import DSS

    monkeypatch.chdir(tmp_path)  # restores the folder, which compiling may change
    monkeypatch.setattr(DSS, "AllowEditor", False)
    context = DSS.NewContext()
    context.DataPath = str(tmp_path)
    yield context
    context.ClearAll()
