"""MATPOWER cases, as .m or .mat."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.core.faults import listing, refusal
from cosim.inputs.readers import matlab
from cosim.inputs.readers.pandapower_settings import counted
from cosim.inputs.readers.pi_models import build_network
from cosim.inputs.tables.source import Source

MAX_MB = 20
_BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
_READ = ("bus", "branch", "gen", "baseMVA")
_DESCRIPTIVE = re.compile(
    r"version|areas|.*cost|.*name.*|.*coord.*|(order|om|raw|var|mu|lin|nl.|qdc)(\..*)?|[fx]|et|success|iterations"
)


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What each of MATPOWER's index functions returns, in the order in which it returns them.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE") | _numbered(_BUS),
    "idx_brch": _numbered(_BRANCH)
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered(_GEN)
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}


def read_m(source: Source) -> tuple[Any, list[str]]:
    """The network, and what the case states that is not honoured."""
    try:
        values = matlab.evaluate(source.read_text(MAX_MB), _INDEX_FUNCTIONS)
    except matlab.NotUnderstood as error:
        mend = "write the values out, or save the case from MATPOWER as .mat"
        raise refusal(source, f"{error}; {mend}", f"line {error.line}") from None
    return _convert(source, values)


def read_mat(source: Source) -> tuple[Any, list[str]]:
    from scipy.io import loadmat

    data = source.read_bytes(MAX_MB)
    try:
        content = loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception as error:  # scipy raises many kinds for a damaged or a version 7.3 file
        raise refusal(source, f"it cannot be read as a MATLAB file ({error}); save it with -v7") from None
    for name, value in list(content.items()):
        content |= {f"{name}.{key}": field for key, field in value.items()} if isinstance(value, dict) else {}
    arrays = {
        name: np.atleast_2d(value) for name, value in content.items() if isinstance(value, np.ndarray | int | float)
    }
    return _convert(
        source, {name: value.real.astype(float) for name, value in arrays.items() if value.dtype.kind in "iufc"}
    )


def _convert(source: Source, values: dict[str, Floats]) -> tuple[Any, list[str]]:
    cases = [name.removesuffix("bus") for name in values if name.endswith(".bus") and name.count(".") == 1] or [""]
    if len(cases) > 1:
        raise refusal(source, f"it holds several cases ({listing(name[:-1] for name in cases)}); keep one")
    case = {name.removeprefix(cases[0]): value for name, value in values.items() if name.startswith(cases[0])}
    bus, branch, gen = (
        _table(source, case, name, columns.split()[:needed])
        for name, columns, needed in (("bus", _BUS, 13), ("branch", _BRANCH, 11), ("gen", _GEN, 8))
    )
    base_mva = case.get("baseMVA", np.zeros(1)).ravel()
    if base_mva.size != 1 or not base_mva[0] > 0:
        raise refusal(source, "it needs a baseMVA above zero")
    for name in ("dcline", "bus3p", "line3p"):
        if case.get(name, np.zeros(0)).size:
            raise refusal(source, f"its {name} table cannot be modelled; remove it")
    label = bus.BUS_I.map("{:.15g}".format)
    if label.duplicated().any():
        raise refusal(source, f"bus {label[label.duplicated()].iloc[0]} is listed twice; give each its own number")
    number = pd.Index(bus.BUS_I)
    if unknown := sorted({*branch.F_BUS, *branch.T_BUS, *gen.GEN_BUS} - {*number}):
        raise refusal(
            source, f"branches or generators name bus {listing(f'{n:g}' for n in unknown)}, which it does not list"
        )

    gen = gen[gen.GEN_STATUS > 0]
    at_bus = gen.groupby("GEN_BUS").agg({"PG": "sum", "QG": "sum", "VG": "last"}).reindex(number).reset_index()
    if (holding := (bus.BUS_TYPE == 2) & at_bus.VG.notna()).any():
        mend = "make it type 1, so that its generator gives a fixed PG and QG"
        raise refusal(source, f"bus {listing(label[holding])} holds a voltage (type 2), which DistFlow cannot; {mend}")
    if (bus.BASE_KV <= 0).any():
        source.note("buses without a base voltage are taken at 1 kV: per-unit results hold, but amperes do not")
    kv = bus.BASE_KV.where(bus.BASE_KV > 0, 1.0).to_numpy()
    is_source = bus.BUS_TYPE == 3
    start = number.get_indexer(branch.F_BUS)
    end = number.get_indexer(branch.T_BUS)
    ohms = kv[end] ** 2 / base_mva[0]
    buses = {
        "label": label,
        "kv": kv,
        "in_service": bus.BUS_TYPE != 4,
        "source_pu": at_bus.VG.fillna(bus.VM).where(is_source),
        "min_pu": bus.VMIN,
        "max_pu": bus.VMAX,
        "load_kva": 1000 * (bus.PD + 1j * bus.QD),
        "generation_kva": 1000 * (at_bus.PG + 1j * at_bus.QG).where(~is_source).fillna(0),
        "shunt_kva": 1000 * (bus.GS - 1j * bus.BS),
    }
    branches = {
        "start": start,
        "end": end,
        "closed": branch.BR_STATUS != 0,
        "ohms": (branch.BR_R + 1j * branch.BR_X) * ohms,
        "siemens": branch.BR_B / ohms,
        "tap": branch.TAP.where(branch.TAP != 0, 1.0),
        "shift": branch.SHIFT,
        "is_transformer": (kv[start] != kv[end]) | ~branch.TAP.isin([0, 1]) | (branch.SHIFT != 0),
        "rating_a": np.nan,
        "rating_kva": 1000 * branch.RATE_A.where((branch.RATE_A > 0) & np.isfinite(branch.RATE_A)),
    }
    ignored = [*_branch_limits(case["branch"], branch), *_generator_limits(case["gen"], gen, bus.BUS_I[is_source])]
    if cases[0]:  # without a struct, the case's tables cannot be told from a script's other variables
        others = [name for name in case if case[name].size and name not in _READ and not _DESCRIPTIVE.fullmatch(name)]
        ignored += [f"{cases[0]}{name} is not applied" for name in others]
    return build_network(pd.DataFrame(buses), pd.DataFrame(branches)), ignored


def _branch_limits(values: Floats, branch: pd.DataFrame) -> list[str]:
    """Those beside RATE_A. An angle limit of 0, or of a whole turn, is none."""
    closed = branch.BR_STATUS != 0
    rates = branch[["RATE_B", "RATE_C"]]
    differing = ((rates > 0) & rates.ne(branch.RATE_A, axis=0)).any(axis=1)
    angles = np.abs(values[:, 11:13]) if len(branch) else np.zeros((0, 2))
    return [
        *counted(
            (closed & differing).sum(),
            "branch's short-term and emergency ratings (RATE_B, RATE_C) are not checked",
            "branches' short-term and emergency ratings (RATE_B, RATE_C) are not checked",
        ),
        *counted(
            (closed & ((angles > 0) & (angles < 360)).any(axis=1)).sum(),
            "branch's angle limits (ANGMIN, ANGMAX) are not checked",
            "branches' angle limits (ANGMIN, ANGMAX) are not checked",
        ),
    ]


def _generator_limits(values: Floats, running: pd.DataFrame, source_buses: pd.Series) -> list[str]:
    """They bound a dispatch. At a source, distribution cases fill them with stand-ins, even below their own load."""
    limits = pd.DataFrame(values).reindex(index=running.index, columns=[3, 4, 8, 9])
    at_source = running.GEN_BUS.isin(source_buses)
    found = counted(
        (~at_source).sum(),
        "generator gives its PG and QG, whatever its limits",
        "generators give their PG and QG, whatever their limits",
    )
    if np.isfinite(limits[at_source].to_numpy()).any():
        found.append("the source generator's limits (PMAX, PMIN, QMAX, QMIN) are not checked")
    return found


def _table(source: Source, case: dict[str, Floats], name: str, columns: list[str]) -> pd.DataFrame:
    if name not in case or (name == "bus" and not case[name].size):
        raise refusal(source, f"it has no {name} table, so it is not a MATPOWER case")
    values = case[name] if case[name].size else np.zeros((0, len(columns)))
    if values.ndim != 2 or values.shape[1] < len(columns):
        raise refusal(source, f"its {name} table needs at least {len(columns)} columns, up to {columns[-1]}")
    table = pd.DataFrame(values[:, : len(columns)], columns=columns)
    used = table.drop(columns=["QMAX", "QMIN", "MBASE", "RATE_A", "RATE_B", "RATE_C", "VMAX"], errors="ignore")
    for row, column in np.argwhere(~np.isfinite(used.to_numpy()))[:1]:
        raise refusal(source, f"{used.columns[column]} is not a finite number", f"{name} row {row + 1}")
    return table
