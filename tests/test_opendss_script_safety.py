"""A model is data: it writes no file, loads no library, and cannot exhaust the machine."""

import os

import pytest
from dss import DSS
from hypothesis import given, settings
from hypothesis import strategies as st
from test_opendss_scripts import CIRCUIT, added, read, read_back, refused, run, texts

from cosim.core.faults import InputError
from cosim.inputs.readers.opendss import limits, vocabulary
from cosim.inputs.readers.opendss.properties import NATIVE_CODE
from cosim.inputs.readers.opendss.tokens import quote, scan, split

SHAPE = "new loadshape.s npts=2 mult=[1 2]"
METER = "new energymeter.m line.l1\nsolve\nallocateloads\n"
WRITERS = [
    "export voltages",
    "solve\nexp currents out.csv",
    "sa circuit",
    "du load.a",
    "var @c=save\n@c circuit",
    "set datap=made\nsave circuit",
    "set rec=yes",
    "set tracec=yes",
    "set controlmode=static yes",
    "solve queryl=yes\n? load.a.kw",
    METER + "set demand=yes\nsolve mode=daily number=1\nclosedi",
    METER + "edit energymeter.m action=zonedump",
    METER + "energymeter.m.terminal=1 save",
    SHAPE + " action=dblsave",
    SHAPE + " a=s",
    SHAPE + "\n~ act=d",
    SHAPE + "\nnew load.b bus1=a\nselect loadshape.s\nm act=d",
    SHAPE + "\nloadshape.s.ac=d",
    SHAPE + "\nbatchedit loadshape.s action=d",
    SHAPE + "\nvar @a=dblsave\n~ action=@a",
    "new tshape.t npts=1 temp=[1] minterval=1 dblsave",
    "new priceshape.t npts=1 price=[1] action=sngsave",
    "new generator.g bus1=a debugtrace=yes",
    "new generator.g bus1=a dutystart=0 yes",
    "new storage.g bus1=a\nmore deb=true",
    "new pvsystem.g bus1=a\nbatchedit pvsystem..* deb=y",
    "new transformer.t buses=[a b]\nnew regcontrol.r transformer=t tapdelay=2 y",
]


@pytest.mark.parametrize("text", WRITERS)
def test_a_model_writes_no_file(tmp_path, engine, text):
    script, notes = read(tmp_path, f"{CIRCUIT}solve\n{text}")
    run(engine, [*texts(script), "solve"])
    engine.Text.Command = "clear"
    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]
    assert notes
    run(engine, f"{CIRCUIT}solve\n{text}".splitlines())
    assert len(list(tmp_path.iterdir())) > 1, "the engine itself does write for this script"


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (kind, name)
        for kind in vocabulary.CLASSES
        for name in vocabulary.properties_of(kind).names
        if name in NATIVE_CODE
    ],
)
def test_a_model_loads_no_library(tmp_path, kind, name):
    words = vocabulary.properties_of(kind)
    position = words.names.index(name)
    spellings = [name[:length].upper() for length in range(1, len(name) + 1) if words.full(name[:length]) == name]
    lines = [
        *(f"edit {kind}.x {spelling}=lib.so" for spelling in spellings),
        f"~ {name} = 'lib.so'",
        f"more {words.names[position - 1]}=none lib.so",
        f"{kind}.x.{name}=lib.so",
        f"{name}=@library",
        f'm "{name}"=(lib.so)',
        f"batchedit {kind}..* {name}=lib.so",
    ]
    for line in lines:
        fault = refused(tmp_path, f"{CIRCUIT}var @library=lib.so\nnew {kind}.x\n{line}")
        assert fault.place == "line 6"
        assert "native code" in fault.message


def test_a_value_cannot_break_out_of_its_quotes(tmp_path):
    assert "=" in refused(tmp_path, CIRCUIT + 'new generator.g\nbus1=[a" usermodel=lib.so "]').message
    assert added(tmp_path, 'new generator.g\nbus1=(a" ] b)')[1] == 'edit generator.g bus1=(a" ] b)'


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("DOScmd echo", "run a program"),
        ("dos echo", "run a program"),
        ("connect", "another program"),
        ("reduce", "rewrites the circuit"),
        ("frobnicate", "no OpenDSS command"),
        ("new laod.b", "did you mean 'load'"),
        ("new load.b kvv=1", "no property of a load"),
        ("set colour=red", "no option"),
        ("new load.b kw=@lastfile", "has no value"),
        ("new load.b bus1=a\x01b", "control character"),
        ("new load.b zipv=(other=1)", "does not start with file="),
        (r"redirect C:\models\lines.dss", "another computer"),
        ("redirect missing", "no file 'missing'"),
        ("redirect .", "not a regular file"),
        ("redirect master.dss", "loop"),
        ("new loadshape.s npts=2e9", "npts must be from"),
        ("new loadshape.s npts=(2 31 ^)", "npts must be from"),
        ("new loadshape.s 2000000000", "npts must be from"),
        ("edit loadshape.default npts=9000", "give mult again"),
        ("new line.b ph=100000", "phases must be from"),
        ("new load.b phases=6", "phases must be from"),
        ("new transformer.t windings=0", "windings must be from"),
        ("new capacitor.c numsteps=1e9", "numsteps must be from"),
        ("new fuse.f line.l1 0", "monitoredterm must be from"),
        ("new linegeometry.g cond=3 x=1", "nconds before"),
        ("new linegeometry.g nconds=2 cncables=[a b]", "no cndata named"),
        ("new line.b bus1=a" + ".1" * 300, "more than 40 nodes"),
        ("batchedit load.(a+)+b kw=1", "too long to match"),
        ("batchedit load." + ".*" * 40 + "b kw=1", "BatchEdit patterns"),
    ],
)
def test_refusals_name_the_file_and_line(tmp_path, line, words):
    fault = refused(tmp_path, "redirect part.dss", {"part.dss": CIRCUIT + line})
    assert (fault.file, fault.place) == (str(tmp_path / "part.dss"), "line 4")
    assert words in fault.message


def test_a_load_added_on_no_bus_after_a_solve_is_refused(tmp_path):
    assert refused(tmp_path, CIRCUIT + "solve\nnew load.b kw=1\nsolve").place == "line 5"
    assert added(tmp_path, "solve\nnew load.b\n~ bus1=a\nsolve")[-1] == "solve"


def test_a_file_that_is_no_script_is_not_echoed(tmp_path):
    fault = refused(tmp_path, "redirect keys.txt", {"keys.txt": "k" * 500 + " private"})
    assert "k" * 30 not in fault.message
    assert "private" not in fault.message


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "regular file" in refused(tmp_path, "redirect pipe").message


@pytest.mark.parametrize(
    ("text", "files", "words"),
    [
        ("redirect 0", {f"{n}": f"redirect {n + 1}\n" * 2 * (n < 25) for n in range(26)}, "more than 100 times"),
        ("redirect 0", {f"{n}": f"redirect {n + 1}" for n in range(50)}, "nested"),
        ("solve\n" * 100, {}, "solve or rebuild"),
        ("new load.x\n" * (limits.ELEMENTS.most + 1), {}, "elements"),
        ("\n" * limits.LINES.most, {}, "lines"),
        ("".join(f"new loadshape.s{n} npts=2e6\n" for n in range(20)), {}, "points"),
        ("var @a=(@a @a)\nload.a.kw=@a", {}, "refers to itself"),
        ("".join(f"var @v{n}=({f'@v{n + 1} ' * 99})\n" for n in range(6)) + "var @v6=1\nkw=@v0", {}, "too much"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 and "\n" not in value else "",
)
def test_oversized_models_are_refused(tmp_path, text, files, words):
    assert words in refused(tmp_path, CIRCUIT + text, files).message


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "large.dss").open("wb") as stream:
        stream.truncate(limits.BYTES_READ.most + 1)
    assert "bytes" in refused(tmp_path, "redirect large.dss").message


def engine_params(line, count):
    parser = DSS.Parser
    parser.CmdString = line
    return [(parser.NextParam, parser.StrValue) for _ in range(count)]


AWKWARD = st.text("ab1. \t,=!/|\"'()[]{}", max_size=24)


@settings(max_examples=500)
@given(AWKWARD)
def test_a_line_is_split_as_by_the_engine(line):
    ours = [(param.name, param.value) for param in scan(line)]
    assert [*ours, ("", "")] == engine_params(line, len(ours) + 1)


@settings(max_examples=300)
@given(AWKWARD.filter(lambda value: not set("\"')]}") <= set(value)), st.booleans())
def test_a_quoted_value_is_one_value_to_the_engine(value, quoted):
    assert engine_params(f"a={quote(value, quoted)} b=1", 3) == [("a", value), ("b", "1"), ("", "")]


@st.composite
def script_lines(draw):
    kind = draw(st.sampled_from(["generator", "storage", "loadshape", "energymeter", "line", "xycurve", "monitor"]))
    names = vocabulary.properties_of(kind).names
    risky = [name for name in names if name in NATIVE_CODE or "file" in name or name in ("action", "debugtrace")]
    word = st.builds(lambda name, length: name[:length], st.sampled_from([*names, *risky * 4]), st.integers(1, 12))
    value = st.sampled_from(["1", "2", "yes", "d", "n", "t.csv", "(file=t.csv)", "[1 2]", "@v"]) | AWKWARD
    params = st.lists(st.builds("{}={}".format, word, value) | value, max_size=3).map(" ".join)
    starts = ["~", "m", f"edit {kind}.x", f"batchedit {kind}..*", "set", "solve"]
    start = st.sampled_from(starts) | st.sampled_from(vocabulary.COMMANDS.names)
    first = f"new {kind}.x" + (" npts=2" if "npts" in names else "")
    return [f"{first} {draw(params)}", *draw(st.lists(st.builds("{} {}".format, start, params), max_size=2))]


SAFE_COMMANDS = """
new edit batchedit open close enable disable set solve calcvoltagebases setkvbase makebuslist reprocessbuses buildy init
setloadandgenkv allocateloads reset reconductor remove
"""


@settings(max_examples=300)
@given(script_lines())
def test_any_script_is_refused_or_comes_out_safe_and_stable(tmp_path_factory, lines):
    folder = tmp_path_factory.getbasetemp() / "generated"
    try:
        script, _ = read(folder, CIRCUIT + "var @v=(file=t.csv)\n" + "\n".join(lines), {"t.csv": "1,2,3\n4,5,6\n"})
    except InputError as error:
        assert error.faults[0].place.startswith("line ") or "no circuit" in str(error)
        return
    for text in texts(script):
        (_, verb), *params = engine_params(text, len(split(text)))
        assert verb in SAFE_COMMANDS.split()
        for name, value in params[1:] if verb in ("new", "edit", "batchedit") else []:
            assert name in vocabulary.properties_of(params[0][1].partition(".")[0].replace("circuit", "vsource")).names
            assert name not in {*NATIVE_CODE, "debugtrace", "memorymapping"}
            assert "file" not in name
            assert "=" not in value
            assert name != "action" or value == "normalize"
    assert read_back(folder, script) == texts(script)
