"""The public data that a case names."""

import sys
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

from pydantic import BaseModel

from cosim.inputs.case.case import origin_of
from cosim.inputs.case.settings import File
from cosim.inputs.public.filling import fill
from cosim.inputs.public.folders import data_name
from cosim.inputs.public.plan import Plan, make_plan


def fetch_data(
    case: str | PathLike[str],
    *,
    overrides: Mapping[str, object] | None = None,
    data: str | PathLike[str] | None = None,
    download: bool = True,
) -> dict[str, Any]:
    """Download the `data:` files that a case lacks, into the cache or else the folder `data`.

    Sizes, credits and terms go to standard error first. Returns what `cosim data --json` prints.
    """
    plan = plan_data(case, overrides, data)
    print(plan, file=sys.stderr)
    return (fill(plan) if download else plan).summary


def plan_data(
    case: str | PathLike[str], overrides: Mapping[str, object] | None, data: str | PathLike[str] | None
) -> Plan:
    origin = origin_of(case, overrides, None, data)
    document = origin.document()
    # A faulty key may hide a file. The controller's keys name none, and may be those of a user's own controller.
    faults = document.diagnostics.faults
    faults[:] = [fault for fault in faults if not fault.place.rpartition(", ")[2].startswith("controller.")]
    document.diagnostics.raise_faults()
    names = (data_name(file.path) for file in _files(document.settings))
    return make_plan(document.name, dict.fromkeys(filter(None, names)), origin.data)


def _files(value: object) -> Iterator[File]:
    if isinstance(value, File):
        yield value
    elif isinstance(value, BaseModel):
        yield from _files(dict(value))
    elif isinstance(value, dict):
        yield from _files(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _files(item)
