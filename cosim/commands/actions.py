"""What each command does: a thin layer over the package's public functions."""

import argparse
import json
import sys
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import cosim
from cosim.commands.destination import destination
from cosim.core.faults import refusal

DONE = 0
VIOLATION = 1
BAD_INPUT = 2
FAILED = 3
INTERRUPTED = 130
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


def data(arguments: Arguments) -> int:
    from cosim.commands.consent import agrees
    from cosim.inputs.case.public_data import plan_data
    from cosim.inputs.public.downloads import DownloadError
    from cosim.inputs.public.filling import fill

    plan = plan_data(arguments.case, dict(map(_override, arguments.set)), arguments.data)
    if arguments.list or not plan.needs:
        _show(arguments, plan, plan.summary)
        return DONE
    print(plan, file=sys.stderr if arguments.json else sys.stdout, flush=True)
    if plan.having("download") and not arguments.yes and not agrees("Download?"):
        print("Nothing was downloaded.", file=sys.stderr)
        return INTERRUPTED
    try:
        plan = fill(plan)
    except DownloadError as error:
        print(f"failed: {error}\nNo file was added to {plan.folder}; repeat the command to go on.", file=sys.stderr)
        if arguments.json:
            print_json(plan.summary | {"failed": str(error)})
        return FAILED
    flag = f", with --data {arguments.data}" if arguments.data else ""
    _show(arguments, f"\n{plan.case} has all its data, and is ready to run{flag}.", plan.summary)
    return DONE


def check(arguments: Arguments) -> int:
    from cosim.inputs.case.case import origin_of
    from cosim.studies.checking import check

    overrides = dict(map(_override, arguments.set))
    if arguments.controller:
        overrides["controller.name"] = arguments.controller
    case = check(origin_of(arguments.case, overrides, arguments.seed, arguments.data))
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
    with destination(arguments, name) as out:
        results = cosim.run(case, out=out, progress=True, **options)
    _show_results(arguments, results)
    if failure := results.summary.get("failed"):
        print(f"failed: {failure}", file=sys.stderr)
        return FAILED
    return DONE


def compare(arguments: Arguments) -> int:
    names = _names(arguments.controllers)
    case = _load(arguments, controllers=names)
    with destination(arguments, f"{case.name}-compare") as out:
        study = cosim.compare(case, names, baseline=arguments.baseline, out=out, **_study_options(arguments))
    return _show_study(arguments, study)


def sweep(arguments: Arguments) -> int:
    vary: dict[str, list[object]] = {}
    for text in arguments.vary:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not key or not values or key in vary:
            raise refusal("--vary", f"'{text}' should be KEY=V1,V2, such as fleet.size=10,20, once for each key")
        vary[key] = _values(values)
    offered = [str(name) for name in vary.get("controller.name", [])]
    late = None  # a controller that is whole only with a varied key, so that the case cannot be loaded under it
    if arguments.controller and not offered and _needs_any(arguments.controller, vary):
        late = arguments.controller
    chosen = {"controller.name": arguments.controller} if arguments.controller and not late else {}
    case = _load(arguments, chosen, [late] if late else offered)
    with destination(arguments, f"{case.name}-sweep") as out:
        study = cosim.sweep(case, vary, controller=late, out=out, **_study_options(arguments))
    return _show_study(arguments, study)


def tariff(arguments: Arguments) -> int:
    case = _load(arguments)
    starts = _values(arguments.starts)
    prices = _values(arguments.prices)
    with destination(arguments, f"{case.name}-tariff") as out:
        study = cosim.search_tariff(case, starts, prices, lowest=arguments.lowest, out=out, **_study_options(arguments))
    return _show_study(arguments, study)


def hosting(arguments: Arguments) -> int:
    names = _names(arguments.controllers) if arguments.controllers else None
    case = _load(arguments, controllers=names or ())
    options = {key: getattr(arguments, key) for key in ("service", "end_energy", "max_vehicles", "upgrades", "every")}
    options |= {key: getattr(arguments, key) for key in ("days", "grow_plugs", "upgrade_costs", "target_vehicles")}
    options |= _study_options(arguments) | {"connections": arguments.connections and _names(arguments.connections)}
    with destination(arguments, f"{case.name}-hosting") as out:
        study = cosim.hosting(case, [] if arguments.headroom_only else names, out=out, **options)
    return _show_study(arguments, study)


def site(arguments: Arguments) -> int:
    name = Path(arguments.case).resolve()
    with destination(arguments, f"{(name.parent if name.is_file() else name).name}-site") as out:
        design = cosim.site(
            arguments.case,
            overrides=dict(map(_override, arguments.set)),
            seed=arguments.seed,
            data=arguments.data,
            budgets=_values(arguments.budgets) if arguments.budgets else (),
            out=out,
            **_study_options(arguments),
        )
    _notes(design.summary["notes"])
    _show_results(arguments, design)
    return INTERRUPTED if design.summary["interrupted"] else DONE


def _needs_any(controller: str, keys: Iterable[str]) -> bool:
    from cosim.control import plugins

    return not {key for key, _ in plugins.find(controller).faults({})}.isdisjoint(keys)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _values(text: str) -> list[Any]:
    """V1,V2, where each is TOML or else plain text."""
    values = _override(f"values=[{text}]")[1]
    return values if isinstance(values, list) else [_override(f"value={each}")[1] for each in text.split(",")]


def _study_options(arguments: Arguments) -> dict[str, Any]:
    given = {
        name: getattr(arguments, name) for name in ("seeds", "overwrite", "workers", "scheduler") if name in arguments
    }
    return given | {"progress": True}


def _show_study(arguments: Arguments, study: "cosim.Study | cosim.Hosting") -> int:
    _show_results(arguments, study)
    if failed := study.summary["failed"]:
        print(f"failed: {len(failed):,} run(s); the first: {failed[0]['error']}", file=sys.stderr)
        return FAILED
    return DONE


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
    validation = cosim.validate(arguments.dir, progress=True)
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
    controls = None if arguments.controls is None else arguments.controls == "on"
    flow = cosim.powerflow(arguments.feeder, loads=loads, controls=controls)
    _show(arguments, flow, flow.summary)
    return DONE if flow.summary["solved"] else FAILED


def _load(
    arguments: Arguments, extra: dict[str, object] | None = None, controllers: Sequence[str] = ()
) -> "cosim.Case":
    overrides = dict(map(_override, arguments.set)) | (extra or {})
    case = cosim.load_case(
        arguments.case, overrides=overrides, seed=arguments.seed, data=arguments.data, controllers=controllers
    )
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
