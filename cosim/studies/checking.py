"""Check a case for every use that it is written for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike

from cosim.control.plugins import Choice
from cosim.core.faults import Diagnostics, Fault, InputError
from cosim.inputs.case.case import Origin, origin_of
from cosim.inputs.case.load import load
from cosim.studies.siting.load import load_siting


@dataclass(frozen=True)
class Checked:
    name: str
    sizes: list[str]
    notes: list[str]


def check_case(
    case: str | PathLike[str],
    *,
    overrides: Mapping[str, object] | None = None,
    seed: int | None = None,
    data: str | PathLike[str] | None = None,
    controllers: Sequence[Choice] = (),
) -> list[Fault]:
    """Every fault in a case; none if it can run. The arguments are those of `load_case`."""
    try:
        check(origin_of(case, overrides, seed, data, controllers))
    except InputError as error:
        return list(error.faults)
    return []


def check(origin: Origin) -> Checked:
    """A case with a [siting] section and no stations is one for siting alone."""
    document = origin.document()
    diagnostics = Diagnostics()
    name = ""
    sizes = []
    notes = list[str]()
    if document.settings.siting is None or document.settings.stations.file is not None:
        with diagnostics.collecting():
            case = load(origin, document)
            name = case.name
            sizes = [repr(case)]
            notes = list(case.notes)
    if document.settings.siting is not None:
        with diagnostics.collecting():
            document.diagnostics.faults.clear()  # those of the run have been collected
            siting = load_siting(document)
            name = siting.name
            notes = list(dict.fromkeys(notes + document.diagnostics.notes))
            sizes.append(
                f"{name}, for siting: {len(siting.traces.legs.edges) - 1:,} taxis, {len(siting.problem.sites):,} "
                f"sites, {len(siting.design_days)} design day(s) and {len(siting.test_days)} test day(s)"
            )
    diagnostics.raise_faults()
    return Checked(name, sizes, notes)
