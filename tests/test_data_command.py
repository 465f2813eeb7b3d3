"""`cosim data`, against a server on loopback and a wheel made here."""

import gzip
import hashlib
import io
import json
import os
import sys
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import unquote

import pytest
import tomli_w

import cosim
from cosim.inputs.case.bundled import FOLDER
from cosim.inputs.public import derivations, downloads, origins

pytestmark = pytest.mark.long

STATIONS = (FOLDER / "salt-lake-city/stations.csv").read_bytes()
MODEL = {"model/Master.dss": b"redirect parts/Lines.dss\n", "model/parts/Lines.dss": b"! lines\n"}
WEEK = b"dow,trips\r\n1,5\r\n2,6\r\n22,7\r\n2,8\r\n"
WEEKDAY = b"dow,trips\r\n2,6\r\n2,8\r\n"
NODES = b'osmid,x,y,ref\n1,-122.52,37.7,"a,b"\n2,-122.4,37.812,\n3,-122.4,37.7,\n4,-122.3,37.7,\n'
EDGES = b"id,u,v\n0,1,2\n1,2,1\n2,2,3\n3,3,4\n4,4,1\n"  # 3 leads back only by way of 4, which is outside
CITY = {"nodes.csv": b"".join(NODES.splitlines(True)[:3]), "edges.csv": b"".join(EDGES.splitlines(True)[:3])}
CABS = {
    "new_a.txt": b"1 2 0 1211526000\n1 2 0 1211525999\n1 2 1 1211266800\n1 2 0 1211266799\n",
    "new_b.txt": b"1 2 0 1211000000\n",
}


def sha(contents):
    return hashlib.sha256(contents).hexdigest()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return stream.getvalue()


def files_in(folder):
    return sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())


MONTH = zipped({"day.csv": b"load\n1\n", "../../escaped.csv": b"x"})
SERVED = {"own stations.csv": STATIONS, "month.zip": MONTH, "nodes.csv": NODES, "edges.csv": EDGES, **MODEL}
SERVED |= {f"cabs/{name}": fixes for name, fixes in CABS.items()}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = unquote(self.path).removeprefix("/some/where/abc/")
        self.server.asked.append(path)
        if path not in self.server.files:
            self.send_error(404)
            return
        body = self.server.files[path]
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        dropped = path in self.server.drops
        if dropped:
            self.server.drops.remove(path)
        self.wfile.write(body[:3] if dropped else body)

    def log_message(self, *_):
        pass


def write_table(folder):
    def entry(path, result=None, contents=None, **more):
        contents = contents or SERVED[path]
        derived = {"result_sha256": sha(result)} if result else {}
        return {"path": path, "bytes": len(contents), "sha256": sha(contents), **derived, **more}

    (folder / "cabs.sha256").write_text("".join(f"{sha(fixes)}  {name}\n" for name, fixes in CABS.items()))
    kept = b"new_a.txt 1 2 0 1211525999\nnew_a.txt 1 2 1 1211266800\n"
    plain = {
        "stations.csv": entry("own stations.csv"),
        "day.csv": entry("month.zip", b"load\n1\n", derive="zip_member"),
        "wrong/day.csv": entry("month.zip", b"another day", derive="zip_member"),
        "nodes.csv": entry("nodes.csv", CITY["nodes.csv"], derive="city_nodes", with_file="edges.csv"),
        "edges.csv": entry("edges.csv", CITY["edges.csv"], derive="city_edges", with_file="nodes.csv"),
        "cabs.tar.gz": entry("cabs/", kept, b"".join(CABS.values()), derive="three_days", listing="cabs.sha256"),
    }
    packed = {
        "week.csv.gz": entry("toy/week.csv", WEEK, WEEK, derive="gzip"),
        "weekday.csv.gz": entry("toy/week.csv", WEEKDAY, WEEK, derive="one_weekday"),
    }
    about = {"credit": "A. Surveyor", "terms": "For tests only"}
    repository = {"repository": "some/where", "commit": "abc", **about}
    table = [
        {**repository, "files": plain},
        {**repository, "one_model": True, "files": {name: entry(name) for name in MODEL}},
        {"package": "cosim-toy==1.0", **about, "files": packed},
    ]
    (folder / "origins.toml").write_text(tomli_w.dumps({"origin": table}))
    return folder / "origins.toml"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Every origin is on this machine, and the user has no data yet."""
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.files = dict(SERVED)
    server.asked = []
    server.drops = []
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(downloads, "GITHUB_FILES", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(downloads, "RETRIES", 0)
    monkeypatch.setattr(origins, "TABLE", write_table(tmp_path))
    monkeypatch.delenv("COSIM_DATA", raising=False)
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path / "wheels"))
    monkeypatch.chdir(tmp_path)
    Path("wheels").mkdir()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def cached(server, tmp_path):
    return tmp_path / "cache/data"


def case_reading(*names):
    """Each name stands at another depth of the settings."""
    keys = ["siting.traces", "grid.feeders.north", "grid.load.path", "roads.nodes", "tariff.rate"]
    lines = [f'{key} = "data:{name}"' for key, name in zip(keys, names, strict=False)]
    Path("case.toml").write_text("\n".join(["format_version = 1", *lines]))
    return "case.toml"


def runnable_case():
    file = cosim.init_case("salt-lake-city", "mine")
    file.write_text(file.read_text("utf-8").replace('"stations.csv"', '"data:stations.csv"'), "utf-8")
    return file


def make_wheel(week):
    about = "cosim_toy-1.0.dist-info"
    members = {
        "toy/week.csv": week,
        f"{about}/METADATA": "Metadata-Version: 2.1\nName: cosim-toy\nVersion: 1.0\n"
        "Requires-Python: <3\nRequires-Dist: cosim-absent\n",
        f"{about}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    Path("wheels/cosim_toy-1.0-py3-none-any.whl").write_bytes(zipped(members))


def test_a_run_names_the_command_and_works_after_it(server, command):
    case = runnable_case()
    run = ("run", case, "--controller", "greedy", "--no-report")
    status, _, errors = command(*run)
    assert (status, server.asked) == (2, [])
    assert f"`cosim data {case}`" in errors
    status, output, errors = command("data", case)
    assert status == 0
    assert all(words in output for words in ("kB", "A. Surveyor", "For tests only"))
    assert "100%" in errors
    assert command(*run)[0] == 0
    assert "already here" in command("data", case)[1]
    assert server.asked == ["own stations.csv"]


def test_a_bundled_case_is_named_as_the_user_would(command, monkeypatch):
    monkeypatch.delenv("COSIM_DATA", raising=False)
    assert "`cosim data sioux-falls`" in command("check", "sioux-falls")[2]


def test_a_list_or_a_case_without_data_writes_nothing(server, command):
    assert command("data", "salt-lake-city")[:2] == (0, "salt-lake-city needs no public data.\n")
    listed = json.loads(command("data", case_reading("nodes.csv"), "--list", "--json")[1])
    assert listed["download_bytes"] == len(NODES + EDGES)
    assert listed == cosim.fetch_data("case.toml", download=False)
    assert not server.asked and not Path("cache").exists()


@pytest.mark.parametrize(
    ("typed", "flags", "status"), [("n\n", [], 130), ("", [], 130), ("\n", [], 0), ("", ["--yes"], 0)]
)
def test_a_terminal_is_asked_first(server, command, monkeypatch, typed, flags, status):
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert command("data", case_reading("day.csv"), *flags)[0] == status
    assert bool(server.asked) == (status == 0)


def test_files_are_derived_and_a_model_comes_whole(server, cached, tmp_path):
    cosim.fetch_data(case_reading("cabs.tar.gz", "model/Master.dss", "./day.csv", "nodes.csv", "edges.csv"))
    assert files_in(cached) == sorted(["cabs.tar.gz", "day.csv", *CITY, *MODEL])
    assert {name: (cached / name).read_bytes() for name in CITY | MODEL} == CITY | MODEL
    with tarfile.open(cached / "cabs.tar.gz") as archive:
        [member] = archive
        assert member.name == "cabspottingdata/new_a.txt"
        assert archive.extractfile(member).read() == b"1 2 0 1211525999\n1 2 1 1211266800\n"
    assert len(server.asked) == len(set(server.asked))
    assert not files_in(tmp_path / "cache/downloads") and not list(tmp_path.rglob("escaped.csv"))


def test_a_file_with_no_origin_is_named_and_the_rest_fetched(cached, command):
    status, _, errors = command("data", case_reading("day.csv", "private.csv"))
    assert (status, files_in(cached)) == (2, ["day.csv"])
    assert "data:private.csv: no origin is known" in errors


def test_a_faulty_key_is_refused_unless_it_is_a_controllers(server, command):
    assert command("data", case_reading("day.csv"), "--set", "roads.fiel=data:nodes.csv")[0] == 2
    assert command("data", "case.toml", "--set", "controller.my_own=1")[0] == 0


def test_the_users_folder_comes_first_and_then_the_cache(cached, command, monkeypatch):
    case = runnable_case()
    command("data", case)
    Path("own").mkdir()
    monkeypatch.setenv("COSIM_DATA", "own")
    assert cosim.load_case(case)
    Path("own/stations.csv").write_bytes(STATIONS + b"\n")
    mine = {"file": "stations.csv", "sha256": sha(STATIONS + b"\n")}
    assert mine in cosim.load_case(case).input_files
    monkeypatch.setenv("COSIM_DATA", str(cached))
    assert mine in cosim.load_case(case, data="own").input_files


def test_a_folder_is_filled_and_nothing_in_it_replaced(server, cached, command, monkeypatch):
    command("data", case_reading("day.csv"))
    Path("own/model").mkdir(parents=True)
    Path("own/model/Master.dss").write_text("mine")
    case = case_reading("day.csv", "model/Master.dss")
    monkeypatch.setenv("COSIM_DATA", "own")
    assert "your own copy of the model lacks" in command("data", case)[2]
    status, output, _ = command("data", case, "--data", "own")
    assert (status, files_in(Path("own"))) == (0, ["day.csv", *MODEL])
    assert "yours differs" in output and Path("own/model/Master.dss").read_text() == "mine"
    assert server.asked == ["month.zip", "model/parts/Lines.dss"]
    assert "cannot be written" in command("data", case, "--data", "case.toml")[2]


def test_a_damaged_cache_is_mended(cached, command):
    case = case_reading("day.csv", "model/Master.dss")
    command("data", case)
    (cached / "day.csv").write_text("damaged")
    (cached / "model/parts/Lines.dss").unlink()
    assert "model/Master.dss; download it" in command("check", case)[2]
    assert command("data", case)[0] == 0
    assert (files_in(cached), (cached / "day.csv").read_text()) == (["day.csv", *MODEL], "load\n1\n")


@pytest.mark.parametrize(
    ("mishap", "words"),
    [("changed", "SHA-256 differs"), ("longer", "SHA-256 differs"), ("gone", "404"), ("dropped", "dropped")],
)
def test_a_failure_leaves_no_data_and_can_be_taken_up(server, cached, command, mishap, words):
    last = "model/Master.dss"
    if mishap == "dropped":
        server.drops.append(last)
    elif mishap == "gone":
        del server.files[last]
    else:
        server.files[last] = MODEL[last].upper() * (1 if mishap == "changed" else 9)
    status, _, errors = command("data", case_reading(last))
    assert (status, list(cached.iterdir())) == (3, [])
    assert words in errors and last in errors
    server.files = SERVED
    assert command("data", "case.toml")[0] == 0
    assert server.asked == ["model/parts/Lines.dss", last, last]


def test_a_dropped_connection_is_tried_again(server, command, monkeypatch):
    monkeypatch.setattr(downloads, "RETRIES", 1)
    server.drops.append("month.zip")
    assert command("data", case_reading("day.csv"))[0] == 0


def test_a_wrong_result_is_discarded(cached, command):
    status, _, errors = command("data", case_reading("wrong/day.csv"))
    assert (status, files_in(cached)) == (3, [])
    assert "once derived" in errors


def test_ctrl_c_leaves_nothing(cached, command, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(downloads._Counting, "flush", interrupt)
    assert command("data", case_reading("day.csv"))[0] == 130
    assert list(cached.iterdir()) == files_in(Path("cache/downloads")) == []


def test_pip_brings_the_wheel_alone_and_its_files_are_checked(cached, command):
    case = case_reading("week.csv.gz", "weekday.csv.gz")
    make_wheel(WEEK.upper())
    assert "SHA-256 differs" in command("data", case)[2]
    make_wheel(WEEK)
    assert command("data", case)[0] == 0
    assert [gzip.decompress((cached / name).read_bytes()) for name in files_in(cached)] == [WEEK, WEEKDAY]
    assert files_in(Path("cache/downloads")) == []


def test_a_source_package_is_not_built(cached, command, monkeypatch, tmp_path):
    monkeypatch.setenv("PIP_NO_BINARY", ":all:")
    Path("setup.py").write_text(f"open({str(tmp_path / 'built')!r}, 'w')")
    with tarfile.open("wheels/cosim-toy-1.0.tar.gz", "w:gz") as archive:
        archive.add("setup.py", "cosim-toy-1.0/setup.py")
    status, _, errors = command("data", case_reading("week.csv.gz"))
    assert (status, files_in(cached), Path("built").exists()) == (3, [], False)
    assert "No matching distribution" in errors


@pytest.mark.parametrize("name", cosim.list_cases())
def test_every_bundled_case_has_an_origin_for_its_data(name, monkeypatch):
    monkeypatch.delenv("COSIM_DATA", raising=False)
    files = cosim.fetch_data(name, download=False)["files"]
    assert [file["name"] for file in files if not (file["origin"] and file["credit"] and file["terms"])] == []
    assert bool(files) == ('"data:' in (FOLDER / name / "case.toml").read_text("utf-8"))


def test_a_listing_is_the_pinned_one():
    [file] = [file for file in origins.public_files().values() if file.listing]
    assert sha(origins.TABLE.with_name(file.listing).read_text("utf-8").encode()) == file.sha256


def test_the_real_files_follow_from_their_like(data, tmp_path):
    """Each original is rebuilt from the real file, with rows added that must be dropped."""

    def original(name, contents):
        (tmp_path / name).write_bytes(contents)
        return {name: tmp_path / name}

    def real(name):
        contents = (data / name).read_bytes()
        return gzip.decompress(contents) if name.endswith(".gz") else contents

    nodes = original("n", real("san-francisco/road_nodes.csv") + b"1,-122.2,37.8,,\n2,-122.4,37.7,,\n")
    links = b"0,1,4353687911,9,1,25\n0,4353687911,1,9,1,25\n0,4353687911,2,9,1,25\n"
    edges = original("e", real("san-francisco/road_edges.csv") + links)
    (tmp_path / "made").mkdir()
    for name, file in origins.public_files().items():
        if file.derive == "three_days":
            with tarfile.open(data / name) as archive:
                cabs = {Path(member.name).name: archive.extractfile(member).read() for member in archive}
            inputs = {}
            for cab in (Path(each.path).name for each in file.originals()):
                inputs |= original(cab, b"1 2 0 1211526000\n" + cabs.get(cab, b"") + b"1 2 0 1211266799\n")
        elif file.with_file:
            inputs = nodes | edges if file.derive == "city_nodes" else edges | nodes
        elif file.derive == "zip_member":
            inputs = original("one", zipped({"other.csv": b"", Path(name).name: real(name)}))
        else:
            inputs = original("one", real(name) + b"3,0,4,4,29\r\n" * (file.derive == "one_weekday"))
        made = tmp_path / "made" / Path(name).name
        derivations.derive(file, inputs, made)
        assert derivations.is_intact(file, made) and derivations.is_intact(file, data / name), name
