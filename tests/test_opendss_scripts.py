"""The reader of OpenDSS scripts, held against the engine's own reading of the same text."""

import contextlib
import re

import numpy as np
import pytest
from dss import DSSException

from cosim.core.faults import InputError
from cosim.inputs.readers.opendss import policy, vocabulary
from cosim.inputs.readers.opendss.properties import NATIVE_CODE
from cosim.inputs.readers.opendss.script import read_script
from cosim.inputs.tables.source import Source

CIRCUIT = """New Circuit.c basekv=12.47
New Line.l1 sourcebus a
New Load.a 3 a 12.47 500
"""


def write(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def read(folder, text, files=None):
    """The script, and the notes as one text."""
    write(folder, {"master.dss": text, **(files or {})})
    source = Source(folder / "master.dss")
    return read_script(source), "\n".join(source.diagnostics.notes)


def texts(script):
    return [command.text for command in script.commands]


def added(folder, text, files=None):
    """The commands that come of `text` after a small circuit."""
    return texts(read(folder, CIRCUIT + text, files)[0])[3:]


def refused(folder, text, files=None):
    with pytest.raises(InputError) as caught:
        read(folder, text, files)
    return caught.value.faults[0]


def run(engine, commands):
    engine.Text.Command = "clear"
    engine.Text.Command = "set defaultbasefrequency=60"
    for command in commands:
        engine.Text.Command = command


def ask(engine, path):
    engine.Text.Command = f"? {path}"
    return engine.Text.Result


def read_back(folder, script):
    write(folder, {"saved/model.dss": "\n".join(texts(script))})
    return texts(read_script(Source(folder / "saved/model.dss")))


def test_the_vocabulary_is_the_engines(engine):
    executive = engine.Executive
    commands = [executive.Command(index + 1).lower() for index in range(executive.NumCommands)]
    options = [executive.Option(index + 1).lower() for index in range(executive.NumOptions)]
    assert commands == list(vocabulary.COMMANDS.names)
    assert options == list(vocabulary.OPTIONS.names)
    assert [kind.lower() for kind in engine.Classes] == list(vocabulary.CLASSES)
    run(engine, ["new circuit.c", "new line.x"])
    for kind, sizes in vocabulary.BUILT_IN.items():
        engine.SetActiveClass(kind)
        assert list(sizes) == list(engine.ActiveClass.AllNames)
    for kind in vocabulary.CLASSES:
        with contextlib.suppress(DSSException):  # a control with nothing to control is still created
            engine.Text.Command = f"new {kind}.x"
        engine.SetActiveClass(kind)
        engine.ActiveClass.Name = "x"
        names = [name.lower() for name in engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames]
        assert names == list(vocabulary.properties_of(kind).names)
        for name in names:
            if re.search("user|dll|shaft", name):
                assert name in NATIVE_CODE


def test_every_command_of_the_engine_has_a_verdict(tmp_path):
    assert set(vocabulary.OPTIONS.names) >= {*policy.PASSED_OPTIONS, *policy.IGNORED_OPTIONS, *policy.SKIPPED_OPTIONS}
    for command in vocabulary.COMMANDS.names:
        try:
            added(tmp_path, command)
        except InputError as error:
            assert "no OpenDSS command" not in str(error)


@pytest.mark.parametrize("kind", ["load", "generator", "line", "transformer", "pvsystem", "storage"])
def test_abbreviations_are_resolved_as_by_the_engine(engine, kind):
    words = vocabulary.properties_of(kind)
    checked = 0
    for prefix in sorted({name[:length] for name in words.names for length in (1, 2, 3, 5)}):
        full = words.full(prefix)
        if full in NATIVE_CODE or full in ("debugtrace", "like", "dynout", "wdgcurrents"):
            continue
        run(engine, ["new circuit.c", f"new {kind}.x"])
        before = ask(engine, f"{kind}.x.{full}")
        if not re.fullmatch(r"[\d.]+", before) or "." not in before:
            continue
        outcomes = []
        for word in (prefix, full):
            run(engine, ["new circuit.c", f"new {kind}.x {word}=0.77"])
            outcomes.append(ask(engine, f"{kind}.x.{full}"))
        assert outcomes[0] == outcomes[1]
        checked += outcomes[0] != before
    assert checked > 3


def test_commands_are_rebuilt_with_their_place(tmp_path):
    text = """cle
N Circuit.Town 12.47 1.02
New object=Line.L1 SourceBus, A len=(1 2 +) ! r1=5
/* New Load.hidden
doscmd x */ New Load.hidden
~ r1 = 0.3 0.6 // x1=9
Line.l1.un=km
New "Load.My Load" 1 'A.1'
Select Line.L1
M normamps=200
op Line.L1 2
Disable Load.*
Set voltageb=[12.47] loadmu=0.5
calcv
Solve maxcon=20
"""
    script, _ = read(tmp_path, text)
    assert [(command.line, command.text) for command in script.commands] == [
        (2, "new circuit.town basekv=12.47 pu=1.02"),
        (3, "new line.l1 bus1=SourceBus bus2=A length=[1 2 +]"),
        (6, "edit line.l1 r1=0.3 x1=0.6"),
        (7, "edit line.l1 units=km"),
        (8, "new [load.my load] phases=1 bus1=[A.1]"),
        (10, "edit line.l1 normamps=200"),
        (11, "open line.l1 term=2"),
        (12, "disable load.*"),
        (13, "set voltagebases=[12.47]"),
        (13, "set loadmult=0.5"),
        (14, "calcvoltagebases"),
        (15, "set maxcontroliter=20"),
        (15, "solve"),
    ]
    assert {command.file for command in script.commands} == {str(tmp_path / "master.dss")}


@pytest.mark.parametrize(
    "text",
    [
        "new load.b like=a\n~ kw=9",
        "new load.b kw=(1) , kv=3",
        "new load.b kw=1 , kv=3",
        "new load.b kw='' kv=3",
        "new load.b kw=(2 3 *",
        "new load.b\ndisable load.a\n~ kw=9",
        "new load.b\n? load.a.kw\n~ kw=9",
        "new load.b\nset object=load.a\nkw=9 0.8",
        "new load.b\na.kw=9",
        "var @x=5 @y=(1 2 +) @z=@x @n=b\nvar @x=6\nnew load.@n kw=@y kv=(@z @x *) bus1=@n.1.2.3",
        "new load.b\nbatchedit load.^A$ kw=7",
    ],
)
def test_the_engines_quirks_are_followed(tmp_path, engine, text):
    script, _ = read(tmp_path, CIRCUIT + text)
    answers = []
    for commands in ((CIRCUIT + text).splitlines(), texts(script)):
        run(engine, commands)
        answers.append([ask(engine, f"load.{name}.{what}") for name in "ab" for what in ("kw", "kv", "pf", "bus1")])
    assert answers[0] == answers[1]


@pytest.mark.parametrize(
    "text",
    [
        "loadshape.s npts=9 mult=(file=t.csv)",
        "loadshape.s npts=2 mult=[file=h.csv, col=3, head=y] qmult=(file='t.csv' column=2) action=n",
        "loadshape.s npts=9 csvfile=t.csv",
        "loadshape.s npts=9 interval=0 csvfile=t.csv",
        "loadshape.s npts=3 minterval=0\n~ pqcsvfile=t.csv",
        "loadshape.s npts=3 hour=[1 2 4] csvfile=blanks.txt",
        "loadshape.s npts=9 sngfile=p.sng",
        "loadshape.s npts=3 interval=0 dblfile=p.dbl",
        "loadshape.s npts=4 pmult=(dbl=p.dbl) qmult=(sngfile=p.sng)",
        "tshape.s npts=9 interval=0 csvfile=t.csv",
        "tshape.s npts=9 temp=(file=t.csv)",
        "priceshape.s npts=6 dblfile=p.dbl",
        "xycurve.s npts=9 csvfile=t.csv",
        "xycurve.s npts=3 sngfile=p.sng",
        "growthshape.s npts=3 csvfile=t.csv",
        "spectrum.s numharm=9 csvfile=t.csv",
        "capacitor.s numsteps=3 kvar=(file=t.csv col=2)",
    ],
)
def test_data_files_are_written_out_as_the_engine_reads_them(tmp_path, engine, text):
    table = "1,0.1234567890123,7\r\n2, 20,8\r\n4,30,9\r\n"
    packed = np.array([1, 0.1, 2, 1 / 3, 4, 0.7])
    files = {
        "t.csv": table,
        "h.csv": "hour of day,p,q\n" + table,
        "blanks.txt": table.replace(",", "\t"),
        "p.sng": packed.astype("<f4").tobytes(),
        "p.dbl": packed.tobytes(),
    }
    script, _ = read(tmp_path, f"{CIRCUIT}new {text}", files)
    kind = text.partition(".")[0]
    names = "npts numharm interval mult qmult hour temp price xarray yarray year harmonic %mag angle kvar"
    answers = []
    for commands in (f"{CIRCUIT}new {text}".splitlines(), texts(script)):
        run(engine, commands)
        wanted = [name for name in names.split() if name in vocabulary.properties_of(kind).names]
        answers.append(" ".join(ask(engine, f"{kind}.s.{name}") for name in wanted).translate({91: " ", 93: " "}))
    original, rebuilt = (np.array(answer.split(), float) for answer in answers)
    assert rebuilt == pytest.approx(original, rel=1e-7 if "sng" in text else 1e-15)
    assert "file" not in "".join(texts(script))
    assert read_back(tmp_path, script) == texts(script)


def test_many_shapes_can_share_one_wide_table(tmp_path):
    table = "\n".join(",".join(str(100 * row + column) for column in range(50)) for row in range(3))
    text = "\n".join(f"new loadshape.s{n} npts=3 mult=(file=t.csv col={n + 1})" for n in range(50))
    assert added(tmp_path, text, {"t.csv": table})[49] == "new loadshape.s49 npts=3 mult=[49 149 249]"


def test_a_curves_points_become_its_arrays(tmp_path):
    assert added(tmp_path, "new xycurve.e points=[0,1 2,3]") == ["new xycurve.e npts=2 xarray=[0 2] yarray=[1 3]"]


def test_a_bad_cell_is_refused_without_being_shown(tmp_path):
    fault = refused(tmp_path, CIRCUIT + "new loadshape.s npts=5 csvfile=t.csv", {"t.csv": "1\nsecret\n"})
    assert (fault.file, fault.place) == (str(tmp_path / "t.csv"), "line 2")
    assert "secret" not in fault.message


def test_includes_are_found_as_on_windows(tmp_path):
    text = r"""Compile (model\MAIN)
Redirect "..\Shared Parts\codes.DSS"
Redirect loads.dss
cd ..
LatLongCoords C:\Users\me\study\GIS\buses.csv
SetBusXY B 3 y=4
"""
    files = {
        "Model/Main.dss": CIRCUIT,
        "Model/Loads.dss": "new load.b",
        "shared parts/Codes.dss": "redirect more.txt",
        "shared parts/More.txt": "\nnew linecode.k",
        "gis/buses.csv": "bus,lat,lon\nA, 40.5, -111.25\n",
    }
    script, notes = read(tmp_path, text, files)
    assert texts(script)[3:] == ["new linecode.k", "new load.b"]
    assert (script.commands[3].file, script.commands[3].line) == (str(tmp_path / "shared parts/More.txt"), 2)
    assert script.files[0] == tmp_path / "master.dss"
    assert sorted(script.files[1:]) == sorted(tmp_path / name for name in files)
    assert script.coordinates == {"a": (-111.25, 40.5), "b": (3, 4)}
    assert "another computer" in notes


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r", "\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    script, _ = read(tmp_path, (CIRCUIT + "! 20 °C\nnew load.café\n").replace("\n", ending).encode(encoding))
    assert (script.commands[-1].text, script.commands[-1].line) == ("new load.café", 5)


def test_only_the_last_circuit_is_kept(tmp_path):
    first = "set defaultbasefreq=50\n" + CIRCUIT + "new linecode.k\n~ r1=1\nset year=3\n"
    script, notes = read(tmp_path, first + "clear\nnew circuit.d")
    assert texts(script) == ["set defaultbasefrequency=50", "new circuit.d"]
    assert "discarded: c" in notes
    assert script.ignored == ()
    script, _ = read(tmp_path, first + "new circuit.d pu=1.1")
    assert texts(script)[1:] == [
        "new circuit.d",
        "new linecode.k",
        "edit linecode.k r1=1",
        "edit vsource.source pu=1.1",
    ]
    assert read_back(tmp_path, script) == texts(script)


@pytest.mark.parametrize("text", ["", "new linecode.k", "new line.l a b", "solve", CIRCUIT + "clear"])
def test_a_script_without_a_circuit_asks_for_the_master(tmp_path, text):
    assert "master file" in refused(tmp_path, text).message


def test_studies_and_reports_are_skipped_with_one_note_of_each_kind(tmp_path):
    text = """new monitor.m line.l1
~ mode=1
new energymeter.m line.l1
show voltages
show powers
export currents
solve mode=yearly number=8760
set year=2 maxiter=1e6
solve
solve mode=snap
"""
    script, notes = read(tmp_path, CIRCUIT + text)
    assert texts(script)[3:] == ["set maxiterations=500", "solve"]
    assert script.ignored == ("load growth by `Set year`",)
    assert notes.count("show, plot, export or save: show, export") == 1


def test_commands_that_need_a_meter_keep_it(tmp_path, engine):
    text = """new linecode.k
new line.l2 a b
new line.l3 b c
new load.x bus1=b xfkva=100
new energymeter.m line.l1 peakcurrent=[40 40 40] action=save
set voltagebases=[12.47]
calcv
setloadandgenkv
allocateloads
reconductor l1 l2 k edit="norma=123"
remove line.l3 keepload=no
"""
    script, _ = read(tmp_path, CIRCUIT + text)
    run(engine, texts(script))
    assert float(ask(engine, "load.x.allocationfactor")) > 0.9  # from 0.5
    assert ask(engine, "line.l2.normamps") == "123"
    assert ask(engine, "line.l3.enabled") == "No"
    assert read_back(tmp_path, script) == texts(script)


def voltages(engine):
    engine.Text.Command = "set tolerance=1e-8 maxiterations=100 mode=snap"
    engine.Text.Command = "solve"
    return list(engine.ActiveCircuit.AllNodeNames), np.array(engine.ActiveCircuit.AllBusVolts)


QUICK = "ieee/13Bus/IEEE13Nodeckt.dss ieee/123Bus/Run_IEEE123Bus.DSS sfo_p4u/Master.dss iowa240/Master.dss"
SLOW = """
ieee/123Bus/IEEE123Master.dss ieee/123Bus/IEEE123Switches.dss ieee/8500-Node/Master.dss ieee/8500-Node/Master-unbal.dss
ieee/8500-Node/Run_8500Node.dss ieee/8500-Node/Run_8500Node_Unbal.dss ieee/LVTestCase/Master.dss
ieee/LVTestCaseNorthAmerican/Master.dss ieee/LVTestCaseNorthAmerican/SecPar.dss epri/ckt5/Master_ckt5.dss
epri/ckt5/Run_ckt5.dss epri/ckt5/Run_Master_ckt5.dss epri/J1/Master_noPV.dss epri/J1/Master_withPV.dss
sfo_p4u/p4uhs0_4/Master.dss sfo_p4u/p4uhs0_4/p4uhs0_4--p4udt0/Master.dss
sfo_p4u/p4uhs0_4/p4uhs0_4--p4udt4/Master.dss sfo_p4u/p4uhs0_4/p4uhs0_4--p4udt6/Master.dss
"""
NOT_A_SNAPSHOT = re.compile(
    rb"(?im)^[ \t]*(show|plot|export|help|fileedit|summary|closedi|get|wait|newactor"
    rb"|set +(mode|cpu|activeactor|demand|diverbose|voltexc|casename|totaltime|showexport)).*"
)


@pytest.mark.parametrize(
    "name", [*QUICK.split(), *(pytest.param(name, marks=pytest.mark.long) for name in SLOW.split())]
)
def test_public_models_give_the_voltages_of_the_original(data, tmp_path, engine, name):
    original = data / "opendss" / name
    script = read_script(Source(original))
    for path in script.files:
        copy = tmp_path / path.relative_to(data)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(NOT_A_SNAPSHOT.sub(b"", path.read_bytes()))
    for path in script.files:  # the engine minds the letter case, which the scripts do not
        for word in re.findall(r"(?im)^\s*(?:redirect|compile|buscoords)\W+([\w.-]+)", path.read_text("latin-1")):
            link = tmp_path / path.parent.relative_to(data) / word
            matches = [other for other in link.parent.iterdir() if other.name.lower() == word.lower()]
            if matches and not link.exists():
                link.symlink_to(matches[0])
    run(engine, [f'compile "{tmp_path / "opendss" / name}"'])
    nodes, expected = voltages(engine)
    run(engine, texts(script))
    rebuilt_nodes, volts = voltages(engine)
    assert rebuilt_nodes == nodes
    np.testing.assert_allclose(volts, expected, rtol=1e-7, atol=1e-3)
    assert read_back(tmp_path, script) == texts(script)
