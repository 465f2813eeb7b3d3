"""What each command does: a thin layer over the package's public functions."""

import argparse
import json
import re
import sys
import tomllib
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

import cosim
from cosim.faults import refusal

DONE, VIOLATION, BAD_INPUT, FAILED, INTERRUPTED = 0, 1, 2, 3, 130
Arguments = argparse.Namespace


def cases(arguments: Arguments) -> int:
    cases = cosim.list_cases()
    if arguments.json:
        print_json(cases)
    else:
        print("\n".join(f"{name:{max(map(len, cases)) + 2}}{text}" for name, text in cases.items()))
    return DONE


def init(arguments: Arguments) -> int:
    path = cosim.init_case(arguments.name, arguments.dir)
    print(f"Wrote {path}. Edit it, then: cosim run {path.parent}")
    return DONE


def check(arguments: Arguments) -> int:
    from cosim.case.load import origin_of
    from cosim.checking import check

    case = check(origin_of(arguments.case, dict(map(_override, arguments.set)), arguments.seed, arguments.data))
    _notes(case.notes)
    _show(arguments, "\n".join([*case.sizes, "No faults."]), {"case": case.name, "faults": [], "notes": case.notes})
    return DONE


def inspect(arguments: Arguments) -> int:
    hints: dict[str, Any] = {}
    for key, value in map(_override, arguments.set):
        if key.startswith("columns."):
            hints.setdefault("columns", {})[key.removeprefix("columns.")] = str(value)
        else:
            hints[key] = value
    inspection = cosim.inspect(arguments.file, **hints)
    _show(arguments, inspection, inspection.summary)
    return DONE


def run(arguments: Arguments) -> int:
    chosen = {"controller.name": arguments.controller, "controller.solver": arguments.solver}
    case = _load(arguments, {key: value for key, value in chosen.items() if value is not None})
    name = f"{case.name}-{case.settings.controller.name}"
    options = {key: getattr(arguments, key) for key in ("overwrite", "csv", "resume", "checkpoint_seconds")}
    results = cosim.run(case, out=arguments.out or _default_folder(name, arguments), progress=True, **options)
    _show_results(arguments, results)
    return DONE


def compare(arguments: Arguments) -> int:
    case, names = _load(arguments), [name.strip() for name in arguments.controllers.split(",")]
    options = _study_options(arguments, f"{case.name}-compare")
    return _show_study(arguments, cosim.compare(case, names, baseline=arguments.baseline, **options))


def sweep(arguments: Arguments) -> int:
    vary: dict[str, list[object]] = {}
    for text in arguments.vary:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not key or not values or key in vary:
            raise refusal("--vary", f"'{text}' should be KEY=V1,V2, such as fleet.size=10,20, once for each key")
        vary[key] = _values(values)
    case = _load(arguments)
    return _show_study(arguments, cosim.sweep(case, vary, **_study_options(arguments, f"{case.name}-sweep")))


def tariff(arguments: Arguments) -> int:
    case, starts, prices = _load(arguments), _values(arguments.starts), _values(arguments.prices)
    options = _study_options(arguments, f"{case.name}-tariff")
    return _show_study(arguments, cosim.search_tariff(case, starts, prices, lowest=arguments.lowest, **options))


def hosting(arguments: Arguments) -> int:
    case = _load(arguments)
    names = arguments.controllers and [name.strip() for name in arguments.controllers.split(",")]
    options = {key: getattr(arguments, key) for key in ("service", "end_energy", "max_vehicles", "upgrades", "every")}
    options |= _study_options(arguments, f"{case.name}-hosting")
    return _show_study(arguments, cosim.hosting(case, [] if arguments.headroom_only else names, **options))


def site(arguments: Arguments) -> int:
    name = Path(arguments.case).resolve()
    design = cosim.site(
        arguments.case,
        overrides=dict(map(_override, arguments.set)),
        seed=arguments.seed,
        data=arguments.data,
        budgets=_values(arguments.budgets) if arguments.budgets else (),
        **_study_options(arguments, f"{(name.parent if name.is_file() else name).name}-site"),
    )
    _notes(design.summary["notes"])
    _show_results(arguments, design)
    return INTERRUPTED if design.summary["interrupted"] else DONE


def _values(text: str) -> list[Any]:
    """V1,V2, where each is TOML or else plain text."""
    values = _override(f"values=[{text}]")[1]
    return values if isinstance(values, list) else [_override(f"value={each}")[1] for each in text.split(",")]


def _study_options(arguments: Arguments, name: str) -> dict[str, Any]:
    out = arguments.out or _default_folder(name, arguments)
    given = {
        name: getattr(arguments, name) for name in ("seeds", "overwrite", "workers", "scheduler") if name in arguments
    }
    return given | {"out": out, "progress": True}


def _show_study(arguments: Arguments, study: "cosim.Study | cosim.Hosting") -> int:
    _show_results(arguments, study)
    return DONE if study.ok else FAILED


def _show_results(arguments: Arguments, results: "cosim.Results | cosim.Study | cosim.Hosting | cosim.Design") -> None:
    _show(arguments, f"{results}\n", results.summary)
    where = f"Results are in {results.path}" + ("" if arguments.no_report else f"; open {cosim.report(results)}")
    print(where, file=sys.stderr if arguments.json else sys.stdout)


def report(arguments: Arguments) -> int:
    path = cosim.report(arguments.dir, figures=arguments.figures)
    also = f" and {path.with_name('figures')}" if arguments.figures else ""
    _show(arguments, f"Wrote {path}{also}", {"report": str(path)})
    return DONE


def validate(arguments: Arguments) -> int:
    validation = cosim.validate(arguments.dir)
    _show(arguments, validation, validation.to_dict())
    return DONE if validation.ok else VIOLATION


def powerflow(arguments: Arguments) -> int:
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


def _default_folder(name: str, arguments: Arguments) -> Path:
    """results/NAME, or the first of NAME-2, NAME-3 and so on that is free; to resume, the last that is not."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[-80:]
    last = Path("results", stem)
    for number in count(2):
        if arguments.overwrite or not last.exists():
            break
        following = Path("results", f"{stem}-{number}")
        if getattr(arguments, "resume", False) and not following.exists():
            break
        last = following
    return last


def _notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def _show(arguments: Arguments, readable: object, plain: dict[str, Any]) -> None:
    if arguments.json:
        print_json(plain)
    else:
        print(readable)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))
