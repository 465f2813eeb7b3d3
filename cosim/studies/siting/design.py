"""`site`, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Ints
from cosim.core.faults import refusal
from cosim.inputs.case.case import Case, Origin, origin_of
from cosim.outputs.recording.summary import versions
from cosim.outputs.results.plotting import Plots
from cosim.outputs.results.results import FORMAT_VERSION
from cosim.outputs.results.staging import Staging
from cosim.outputs.results.writing import as_csv, write_summary
from cosim.outputs.text.siting import describe_design
from cosim.studies.siting.annealing import Chain
from cosim.studies.siting.load import SitingCase, check_budget, load_siting
from cosim.studies.siting.search import search
from transport.replay import Day

CHOICES = ("closest", "shortest-wait")
MAX_BUDGETS = 100
_FILES = [f"{name}.csv" for name in ("stations", "sites", "trials", "budgets", "search", "drop_offs")]


@dataclass(frozen=True, repr=False)
class Design(Plots):
    """`stations` is what to build. The other tables say how it was found, and how it fares."""

    summary: dict[str, Any]
    stations: pd.DataFrame
    sites: pd.DataFrame
    trials: pd.DataFrame
    budgets: pd.DataFrame
    search: pd.DataFrame
    path: Path
    _keeps_alive: object = field(default=None, compare=False)

    def __repr__(self) -> str:
        return describe_design(self.summary, self.trials, self.budgets)

    def _repr_html_(self) -> str:
        from cosim.outputs.text.openings import for_notebook

        return for_notebook(self.summary, self.stations)


def site(
    case: Case | str | PathLike[str],
    *,
    overrides: Mapping[str, object] | None = None,
    seed: int | None = None,
    data: str | PathLike[str] | None = None,
    budgets: Sequence[float] = (),
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Design:
    """Choose where to build which chargers. `budgets` are searched as well, for a curve of service against budget.

    The case needs no roads or stations, so it may be given as `load_case` takes it. After Ctrl-C, the best design
    so far is written and returned, with `summary["interrupted"]` set.
    """
    origin: Origin = case.origin if isinstance(case, Case) else origin_of(case, None, None, None)
    if data is not None:
        origin = replace(origin, data=Path(data))
    siting = load_siting(origin.changed({**(overrides or {}), **({} if seed is None else {"seed": seed})}).document())
    limits = siting.problem.limits
    if len(budgets) > MAX_BUDGETS or not all(
        isinstance(each, int | float | np.number) and 0 < each < np.inf for each in budgets
    ):
        raise refusal("budgets", f"give at most {MAX_BUDGETS} positive numbers, such as 100,200,400")
    wanted = list(dict.fromkeys([limits.budget, *map(float, budgets)]))
    check_budget(siting.document, "budgets", replace(limits, budget=min(wanted)))
    siting.document.diagnostics.raise_faults()
    with Staging(out, overwrite, _FILES) as staging:
        return _finish(siting, wanted, *search(siting, wanted, workers, scheduler, progress), staging)


def _finish(
    siting: SitingCase, wanted: list[float], chains: list[list[Chain]], rules: dict[str, Ints], staging: Staging
) -> Design:
    """`chains` are those of each budget in `wanted`."""
    limits = siting.problem.limits
    interrupted = any(chain.left for group in chains for chain in group)
    best = [max(group, key=lambda chain: (chain.best_objective, -limits.price(chain.best))).best for group in chains]
    designs = {"annealing": best[0], **rules}
    tables = {
        "stations": _stations(siting, best[0]),
        "sites": _sites(siting, best[0]),
        "trials": _trials(siting, designs),
        "budgets": _curve(siting, dict(zip(wanted, best, strict=True))),
        "search": _progress(chains[0]),
    }
    summary = _summary(siting, best[0]) | {
        "simulations": sum(chain.simulations for chain in chains[0]),
        "search_days": len(chains[0][0].problem.days),
        "interrupted": interrupted,
        "files": _FILES,
    }
    for name, table in (tables | {"drop_offs": _drop_offs(siting)}).items():
        (staging.path / f"{name}.csv").write_text(as_csv(table), "utf-8", newline="")
    summary = write_summary(staging.path, summary)
    return Design(summary, **tables, path=staging.commit(), _keeps_alive=staging)


def _judge(case: SitingCase, design: Ints, days: Sequence[Day], choice: str) -> dict[str, float]:
    taxis = case.problem.taxis._replace(shortest_wait=choice == CHOICES[1])
    tariff = case.document.settings.tariff.price_per_kwh
    prices = np.array([tariff if each.price_per_kwh is None else each.price_per_kwh for each in case.settings.chargers])
    problem = replace(case.problem, days=tuple(days), taxis=taxis)
    return problem.indicators(design, prices, tariff)


def _places(case: SitingCase) -> pd.DataFrame:
    candidates = case.candidates
    feeder = case.problem.limits.feeder
    frame = pd.DataFrame(
        {"station": candidates.label, "lon": candidates.position[:, 0], "lat": candidates.position[:, 1]}
    )
    if feeder is None:
        return frame
    connections = feeder.grid.connections
    buses = feeder.grid.elements.buses.label[connections.bus]
    nodes = [connections.phases_of(at).replace(",", ".") for at in range(len(buses))]
    return frame.assign(bus=[f"{bus}.{own}" if own else bus for bus, own in zip(buses.tolist(), nodes, strict=True)])


def _stations(case: SitingCase, design: Ints) -> pd.DataFrame:
    sites, kinds = np.nonzero(design)
    rows = _places(case).iloc[sites].reset_index(drop=True)
    return rows.assign(plugs=design[sites, kinds], plug_kw=case.problem.limits.kw[kinds])


def _sites(case: SitingCase, design: Ints) -> pd.DataFrame:
    limits = case.problem.limits
    outcomes = case.problem.outcomes(design)
    return _places(case).assign(
        max_chargers=limits.max_chargers,
        max_kw=np.where(np.isinf(limits.max_kw), np.nan, limits.max_kw),
        chargers=design.sum(axis=1),
        kw=design @ limits.kw,
        cost=design @ limits.cost,
        charged_kwh=np.mean([day.plug_kwh.sum(axis=1) for day in outcomes], axis=0),
    )


def _drop_offs(case: SitingCase) -> pd.DataFrame:
    """On the design days, in cells of about 300 m."""
    legs = case.traces.legs
    ends = legs.destination[
        legs.occupied & np.isin(case.traces.days(case.settings.day_starts_hour).astype(str), list(case.design_days))
    ]
    cells = pd.DataFrame((ends / 0.003).round() * 0.003, columns=["lon", "lat"]).round(3)
    return cells.value_counts().head(5000).rename("fares").reset_index()


def _trials(case: SitingCase, designs: dict[str, Ints]) -> pd.DataFrame:
    return pd.DataFrame(
        {"design": name, "day": date, "use": use, "choice": choice, **_judge(case, design, [day], choice)}
        for name, design in designs.items()
        for use, days in (("design", case.design_days), ("test", case.test_days))
        for date, day in days.items()
        for choice in CHOICES
    )


def _curve(case: SitingCase, designs: dict[float, Ints]) -> pd.DataFrame:
    return pd.DataFrame(
        {"budget": budget, "use": use, **_judge(case, design, list(days.values()), case.settings.choice)}
        for budget, design in sorted(designs.items())
        for use, days in (("design", case.design_days), ("test", case.test_days))
        if days and design.any()
    )


def _progress(chains: list[Chain]) -> pd.DataFrame:
    rows = [(number, *entry) for number, chain in enumerate(chains) for entry in chain.history]
    frame = pd.DataFrame(rows, columns=["chain", "simulations", "objective", "best_objective"])
    return frame.replace(-np.inf, np.nan)


def _summary(case: SitingCase, design: Ints) -> dict[str, Any]:
    settings = case.settings
    limits = case.problem.limits
    document = case.document
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "study": "site",
        "case": case.name,
        "seed": document.settings.seed,
        **_judge(case, design, case.problem.days, settings.choice),
        "budget": limits.budget,
        "choice": settings.choice,
        "days": list(case.design_days),
        "test_days": list(case.test_days),
        "sites": len(design),
        "stations": design.any(axis=1).sum(),
        "chargers": [{"kw": kw, "count": count} for kw, count in zip(limits.kw, design.sum(axis=0), strict=True)],
        "chains": settings.chains,
        "grid": None,
        "unchecked": case.unchecked,
        "settings": document.settings.model_dump(mode="json", exclude_none=True),
        "assumptions": document.settings.assumptions,
        "notes": document.diagnostics.notes,
        "versions": versions(),
        "input_files": document.fingerprints(),
    }
    if limits.feeder is not None:
        elements = limits.feeder.grid.elements
        flows = limits.feeder.flows(limits.grid_per_kw * (design @ limits.kw))
        ratings = np.ones(elements.ratings)
        loading = np.append(flows.branch_percent(elements, ratings), flows.source_percent(elements, ratings))
        summary["grid"] = {
            "min_voltage_pu": flows.every_voltage_pu.min(),
            "max_loading_percent": np.fmax.reduce(loading),
        }
    return summary
