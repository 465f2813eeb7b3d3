"""The `cosim` command: a thin layer over the package's public functions."""

import argparse
import gc
import io
import json
import os
import re
import sys
import tomllib
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import cosim
from cosim.faults import InputError, refusal

DONE, VIOLATION, BAD_INPUT, FAILED, INTERRUPTED = 0, 1, 2, 3, 130
Arguments = argparse.Namespace


def start() -> int:
    """The command's own process: tuned before numpy loads, and ended without sweeping up."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and idle threads spin
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    try:
        status = int(arguments.command(arguments))
        sys.stdout.flush()
        return status
    except InputError as error:
        heading = "error: " if len(error.faults) == 1 else f"{len(error.faults)} faults:\n"
        print(f"{heading}{error}", file=sys.stderr)
        if getattr(arguments, "json", False):
            _print_json({"faults": [vars(fault) for fault in error.faults]})
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # whoever was reading has stopped
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except Exception as error:
        if os.environ.get("COSIM_DEBUG"):
            raise
        print(f"failed: {type(error).__name__}: {error}\n(set COSIM_DEBUG=1 for a traceback)", file=sys.stderr)
        return FAILED


def _cases(arguments: Arguments) -> int:
    cases = cosim.list_cases()
    if arguments.json:
        _print_json(cases)
    else:
        print("\n".join(f"{name:{max(map(len, cases)) + 2}}{text}" for name, text in cases.items()))
    return DONE


def _init(arguments: Arguments) -> int:
    path = cosim.init_case(arguments.name, arguments.dir)
    print(f"Wrote {path}. Edit it, then: cosim run {path.parent}")
    return DONE


def _check(arguments: Arguments) -> int:
    case = _load(arguments)
    if arguments.json:
        _print_json({"case": case.name, "faults": [], "notes": case.notes})
    else:
        print(f"{case}\nNo faults.")
    return DONE


def _inspect(arguments: Arguments) -> int:
    hints: dict[str, Any] = {}
    for key, value in map(_override, arguments.set):
        if key.startswith("columns."):
            hints.setdefault("columns", {})[key.removeprefix("columns.")] = str(value)
        else:
            hints[key] = value
    inspection = cosim.inspect(arguments.file, **hints)
    _show(arguments, inspection, inspection.summary)
    return DONE


def _run(arguments: Arguments) -> int:
    chosen = {"controller.name": arguments.controller, "controller.solver": arguments.solver}
    case = _load(arguments, {key: value for key, value in chosen.items() if value is not None})
    out = arguments.out or _default_folder(f"{case.name}-{case.settings.controller.name}", arguments.overwrite)
    results = cosim.run(case, out=out, overwrite=arguments.overwrite, csv=arguments.csv, progress=True)
    if arguments.json:
        _print_json(results.summary)
    else:
        print(f"{results}\n")
    print(f"Results are in {results.path}", file=sys.stderr if arguments.json else sys.stdout)
    return DONE


def _compare(arguments: Arguments) -> int:
    case, names = _load(arguments), [name.strip() for name in arguments.controllers.split(",")]
    options = _study_options(arguments, f"{case.name}-compare")
    return _show_study(arguments, cosim.compare(case, names, baseline=arguments.baseline, **options))


def _sweep(arguments: Arguments) -> int:
    vary: dict[str, list[object]] = {}
    for text in arguments.vary:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not key or not values or key in vary:
            raise refusal("--vary", f"'{text}' should be KEY=V1,V2, such as fleet.size=10,20, once for each key")
        vary[key] = _values(values)
    case = _load(arguments)
    return _show_study(arguments, cosim.sweep(case, vary, **_study_options(arguments, f"{case.name}-sweep")))


def _tariff(arguments: Arguments) -> int:
    case, starts, prices = _load(arguments), _values(arguments.starts), _values(arguments.prices)
    options = _study_options(arguments, f"{case.name}-tariff")
    return _show_study(arguments, cosim.search_tariff(case, starts, prices, lowest=arguments.lowest, **options))


def _values(text: str) -> list[Any]:
    """V1,V2, where each is TOML or else plain text."""
    values = _override(f"values=[{text}]")[1]
    return values if isinstance(values, list) else [_override(f"value={each}")[1] for each in text.split(",")]


def _study_options(arguments: Arguments, name: str) -> dict[str, Any]:
    out = arguments.out or _default_folder(name, arguments.overwrite)
    return {name: getattr(arguments, name) for name in ("seeds", "overwrite", "workers")} | {
        "out": out,
        "progress": True,
    }


def _show_study(arguments: Arguments, study: "cosim.Study") -> int:
    _show(arguments, f"{study}\n", study.summary)
    print(f"Results are in {study.path}", file=sys.stderr if arguments.json else sys.stdout)
    return DONE if study.ok else FAILED


def _validate(arguments: Arguments) -> int:
    validation = cosim.validate(arguments.dir)
    _show(arguments, validation, validation.to_dict())
    return DONE if validation.ok else VIOLATION


def _powerflow(arguments: Arguments) -> int:
    loads: dict[str, float] = {}
    for text in arguments.load:
        bus, _, kw = text.rpartition("=")
        try:
            loads[bus.strip()] = loads.get(bus.strip(), 0.0) + float(kw if bus else "")
        except ValueError:
            raise refusal("--load", f"'{text}' should be BUS=KW, such as 16=250") from None
    flow = cosim.powerflow(arguments.feeder, loads=loads)
    _show(arguments, flow, flow.summary)
    return DONE if flow.summary["solved"] else FAILED


def _load(arguments: Arguments, extra: dict[str, object] | None = None) -> "cosim.Case":
    overrides = dict(map(_override, arguments.set)) | (extra or {})
    case = cosim.load_case(arguments.case, overrides=overrides, seed=arguments.seed, data=arguments.data)
    _notes(case.notes)
    return case


def _override(text: str) -> tuple[str, object]:
    """KEY=VALUE, where the value is TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise refusal("--set", f"'{text}' should be KEY=VALUE, such as fleet.size=20")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


def _default_folder(name: str, overwrite: bool) -> Path:
    """results/NAME, or the first of NAME-2, NAME-3 and so on that is free."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[-80:]
    folders = (Path("results", stem if number == 1 else f"{stem}-{number}") for number in count(1))
    return next(folder for folder in folders if overwrite or not folder.exists())


def _notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def _show(arguments: Arguments, readable: object, plain: dict[str, Any]) -> None:
    if arguments.json:
        _print_json(plain)
    else:
        print(readable)


def _print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(version("power-transport-cosim"))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cosim",
        description="Co-simulate an electric robotaxi fleet and the grid that charges it.",
        epilog="example: cosim run salt-lake-city",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, function: Callable[[Arguments], int], job: str, example: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=job, description=job, epilog=f"example: cosim {example}", allow_abbrev=False
        )
        sub.set_defaults(command=function)
        if name != "init":
            sub.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
        return sub

    def takes_case(sub: argparse.ArgumentParser) -> argparse.ArgumentParser:
        sub.add_argument("case", metavar="CASE", help="a bundled name, a folder or a case.toml")
        sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case")
        sub.add_argument("--seed", type=int, metavar="N", help="override the case's seed")
        sub.add_argument("--out", metavar="DIR", help="the folder for any results (default: a new one in results/)")
        sub.add_argument("--data", metavar="DIR", help="the folder of public data sets (default: COSIM_DATA)")
        return sub

    def is_study(sub: argparse.ArgumentParser) -> argparse.ArgumentParser:
        takes_case(sub)
        sub.add_argument("--seeds", type=int, default=1, metavar="N", help="how many, from the case's own on")
        sub.add_argument("--workers", type=int, metavar="N", help="runs at a time (default: one per core)")
        sub.add_argument("--overwrite", action="store_true", help="run again what the folder already holds")
        sub.add_argument("--no-report", action="store_true", help="write no report.html")
        return sub

    command("cases", _cases, "List the bundled cases", "cases")
    sub = command("init", _init, "Copy a bundled case out, to edit", "init salt-lake-city my-case")
    sub.add_argument("name", metavar="NAME")
    sub.add_argument("dir", metavar="DIR")
    takes_case(command("check", _check, "Report every fault in a case, without running it", "check my-case"))
    sub = command(
        "inspect", _inspect, "Say what is understood of an input file", "inspect trips.csv --set day_first=true"
    )
    sub.add_argument("file", metavar="FILE")
    sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a hint, such as crs=EPSG:2263")
    sub = takes_case(command("run", _run, "Run one co-simulation", "run salt-lake-city --controller uncoordinated"))
    sub.add_argument("--controller", metavar="NAME", help="such as coordinated, uncoordinated, greedy or rec")
    sub.add_argument("--solver", metavar="NAME", help="highs, scip, mosek, or another that cvxpy knows")
    sub.add_argument("--overwrite", action="store_true", help="replace results that are already in the folder")
    sub.add_argument("--csv", action="store_true", help="add CSV copies of the tables")
    sub.add_argument("--no-report", action="store_true", help="write no report.html")
    job, example = (
        "Run controllers on the same demand and weather",
        "compare solar-city --controllers rec,sac --seeds 3",
    )
    sub = is_study(command("compare", _compare, job, example))
    sub.add_argument("--controllers", required=True, metavar="A,B")
    sub.add_argument("--baseline", metavar="NAME", help="what changes are measured from (default: the first)")
    job, example = "Run every combination of some keys' values", "sweep salt-lake-city --vary fleet.size=10,20"
    sub = is_study(command("sweep", _sweep, job, example))
    sub.add_argument("--vary", action="append", required=True, metavar="KEY=V1,V2", help="may be given several times")
    job, example = "Find the expensive window with the lowest peak", "tariff metropolis --starts 7,9,11 --prices 0.43"
    sub = is_study(command("tariff", _tariff, job, example))
    sub.add_argument("--starts", required=True, metavar="H1,H2", help="hours of the day")
    sub.add_argument("--prices", required=True, metavar="P1,P2", help="per kWh within the window")
    sub.add_argument("--lowest", default="peak_charging_kw", metavar="FIGURE", help="peak_charging_kw or peak_load_kw")
    sub = command(
        "validate", _validate, "Re-check a run with pandapower and audit its books", "validate results/my-run"
    )
    sub.add_argument("dir", metavar="DIR")
    sub = command("powerflow", _powerflow, "Solve one AC power flow", "powerflow ieee33 --load 16=250")
    sub.add_argument("feeder", metavar="FEEDER", help="ieee33, a pandapower network's name, or a file")
    sub.add_argument("--load", action="append", default=[], metavar="BUS=KW", help="add a load at a bus")
    return parser
