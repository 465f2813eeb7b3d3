"""How each demand response went, and what it changed from the same run without such events."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.events import Event
from cosim.core.plain import plain
from cosim.inputs.case.case import Case
from cosim.outputs.results.results import Results

KIND = "demand_response"
_MARGIN_SHARE = 1e-3  # of the figure, as for a connection agreement
_LEAST_MARGIN_KW = 1e-3


@dataclass(frozen=True)
class Baseline:
    """The same case, controller and seed with no demand response."""

    missing: str | None = None  # why there is none
    net_kw: Floats | None = None  # per step
    served: float = np.nan
    profit: float = np.nan
    fleet_end_kwh: float = np.nan
    storage_end_kwh: float = np.nan
    unsure_solves: int = 0  # that hit the time limit or fell back

    @staticmethod
    def of(results: Results) -> "Baseline":
        summary = results.summary
        if summary["failed"]:
            return Baseline("no window was solved in the run without demand response")
        return Baseline(
            net_kw=results.steps.stations_kw.to_numpy(float),
            served=summary["served"],
            profit=summary["profit"],
            fleet_end_kwh=summary["fleet_end_kwh"],
            storage_end_kwh=summary["storage_end_kwh"],
            unsure_solves=summary["time_limited_solves"] + summary["fallback_solves"],
        )


STEPPED_FROM_OUTSIDE = Baseline("a simulation that is stepped from outside cannot be run a second time")


def response_figures(case: Case, net_kw: Floats, summary: Mapping[str, Any], baseline: Baseline) -> dict[str, Any]:
    """For the summary. `net_kw` is the stations' net load in each step."""
    events = [event for event in case.scenario.events if event.kind == KIND]
    if not events:
        return {"responses": []}
    step_minutes = case.system.clock.step_s / 60
    short_kw = np.max([_short_kw(event, net_kw) for event in events], axis=0)  # events may overlap
    figures = {
        "responses": [_entry(event, net_kw, baseline, step_minutes) for event in events],
        "response_missed_minutes": np.count_nonzero(short_kw) * step_minutes,
        "response_short_kwh": short_kw.sum() * step_minutes / 60,
        "response_served_change": summary["served"] - baseline.served,
        "response_profit_change": summary["profit"] - baseline.profit,
        "response_fleet_end_change_kwh": summary["fleet_end_kwh"] - baseline.fleet_end_kwh,
        "response_storage_end_change_kwh": summary["storage_end_kwh"] - baseline.storage_end_kwh,
        "response_baseline": {name: value for name, value in vars(baseline).items() if name != "net_kw"},
    }
    return dict(plain(figures))


def _short_kw(event: Event, net_kw: Floats) -> Floats:
    """Per step of the run; zero where the figure is met or does not apply."""
    over_kw = net_kw - event.limit_kw
    margin_kw = max(_MARGIN_SHARE * abs(event.limit_kw), _LEAST_MARGIN_KW)
    return np.where(event.holds(np.arange(len(net_kw))) & (over_kw > margin_kw), over_kw, 0.0)


def _entry(event: Event, net_kw: Floats, baseline: Baseline, step_minutes: float) -> dict[str, Any]:
    steps = slice(event.first, event.end)
    kw = net_kw[steps]
    short_kw = _short_kw(event, net_kw)[steps]
    minutes = len(kw) * step_minutes
    baseline_kw = np.nan if baseline.net_kw is None else baseline.net_kw[steps].mean()
    return {
        "first_step": event.first,
        "end_step": event.end,
        "limit_kw": event.limit_kw,
        "minutes": minutes,
        "met": not short_kw.any(),
        "met_minutes": np.count_nonzero(short_kw == 0) * step_minutes,
        "short_kwh": short_kw.sum() * step_minutes / 60,
        "mean_kw": kw.mean(),
        "highest_kw": kw.max(),
        "baseline_mean_kw": baseline_kw,
        "delivered_kwh": (baseline_kw - kw.mean()) * minutes / 60,
    }
