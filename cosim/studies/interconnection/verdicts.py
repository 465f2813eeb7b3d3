"""Whether one run passes, and if not, what stopped it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cosim.outputs.results.results import Results, read_table
from cosim.studies.fleet_size import ENERGY, FAILED, RESPONSE, SERVICE, shortfall
from cosim.studies.heating import heating_of
from cosim.studies.interconnection.envelope import PLUGS, Envelope
from grids.capacity import COLLAPSE

VIOLATION = "violation"
EXPORT = "export"  # a violation while the stations mostly export
_BINDING_SHARE = 0.3  # of the energy: what must be drawn at a limit for that limit to be the cause


@dataclass(frozen=True)
class Verdict:
    fails_by: str = ""  # SERVICE, ENERGY, RESPONSE, VIOLATION, EXPORT or FAILED; "" if it passes
    limit: str = ""  # a limit of the grid, PLUGS, or `fails_by` if nothing held the stations back
    when: str = ""  # the hours of the day at which it bound
    held: tuple[tuple[str, str], ...] = ()  # stations and their limits, by time held times their plugs' power
    import_kwh: float = 0.0
    bill: float = np.nan
    end_energy_percent: float = np.nan
    heating: dict[str, float] = field(default_factory=dict)  # of the transformers, if the case follows it

    @property
    def is_chance(self) -> bool:
        """A failure that says nothing of the grid's room. A larger fleet may well pass."""
        return self.limit in (SERVICE, ENERGY, RESPONSE, FAILED)


@dataclass(frozen=True)
class Standard:
    """What a run must do, in percent."""

    service: float
    end_energy: float

    def judge(
        self, run: dict[str, Any], results: Results | None, envelope: Envelope | None, *, has_demand: bool
    ) -> Verdict:
        """`run` is a row of the study's runs. `envelope` is the one that it ran under, by hour alone."""
        if results is None:
            return Verdict(FAILED, FAILED)
        stations = _with_limits(results, envelope)
        bound = stations[stations.limit != ""]
        held = bound.groupby(["station", "limit"]).plugs_kw.sum().sort_values(ascending=False)
        figures = {
            "held": tuple((str(station), limit) for station, limit in held.index),
            "import_kwh": run["grid_import_kwh"],
            "bill": run["bill"],
            "end_energy_percent": 100 * run["fleet_end_kwh"] / (run["fleet_start_kwh"] or np.nan),
            "heating": heating_of(run),
        }
        if run["fleet_violation_steps"]:
            worst = results.summary["violations"][0]
            broken = results.violations[
                (results.violations.kind == worst["kind"]) & (results.violations.element == worst["element"])
            ]
            name = COLLAPSE if worst["kind"] == "no_solution" else f"{worst['kind']} {worst['element']}"
            kw = results.stations.grid_kw[results.stations.step.isin(broken.step)]
            fails_by = EXPORT if kw.clip(upper=0).abs().sum() > kw.clip(lower=0).sum() else VIOLATION
            return Verdict(fails_by, name, _spans(results.steps.time.dt.hour[broken.step]), **figures)
        if run["unsolved_steps"]:
            hours = results.steps.time.dt.hour[~results.steps.solved]
            return Verdict(VIOLATION, COLLAPSE, _spans(hours), **figures)
        if not (fails_by := shortfall(run, self.service, self.end_energy, has_demand=has_demand)):
            return Verdict(**figures)
        by_limit = held.groupby("limit").sum()
        by_grid = by_limit.drop(PLUGS, errors="ignore")
        if bound.empty or bound.kwh.sum() < _BINDING_SHARE * stations.kwh.sum():
            return Verdict(fails_by, fails_by, **figures)
        limit = PLUGS if by_grid.empty or by_limit.get(PLUGS, 0) > by_grid.sum() else str(by_grid.idxmax())
        steps = bound[bound.limit == limit].drop_duplicates("step").hour.value_counts()
        share = steps / stations.drop_duplicates("step").hour.value_counts()
        return Verdict(fails_by, limit, _spans(share.index[share >= min(0.5, share.max())]), **figures)


def _with_limits(results: Results, envelope: Envelope | None) -> pd.DataFrame:
    """Per step and station: the kWh drawn, and what kept it from drawing more, or ""."""
    stations = results.stations
    count = stations.station.nunique()
    hour = np.repeat(results.steps.time.dt.hour.to_numpy(), count)
    chargers = read_table(results.path, "inputs/chargers")
    plugs = chargers.groupby("station").plugs.sum()
    plugs_kw = (chargers.plugs * chargers.plug_kw).groupby(chargers.station).sum()
    limit = stations.held_back_by.fillna("").to_numpy(object)
    if envelope is not None:
        set_by = envelope.set_by[np.searchsorted(envelope.hour, hour), np.arange(len(hour)) % count]
        limit = np.where((limit != "") | (stations.connection_kw < 0.1), set_by, "")
    is_full = stations.plugged.to_numpy() >= np.ceil(0.9 * plugs[stations.station].to_numpy())
    return pd.DataFrame(
        {
            "step": stations.step,
            "station": stations.station,
            "hour": hour,
            "plugs_kw": plugs_kw[stations.station].to_numpy(),
            "kwh": stations.grid_kw.clip(0) * results.summary["step_minutes"] / 60,
            "limit": np.where((limit == "") & is_full, PLUGS, limit),
        }
    )


def _spans(hours: Any) -> str:
    """Such as "06:00-09:00, 17:00-22:00"."""
    marked = np.isin(np.arange(24), hours)
    if marked.all():
        return "all day"
    if marked.sum() >= 18:
        return f"all day but {_spans(np.flatnonzero(~marked))}"
    starts = np.flatnonzero(marked & ~np.roll(marked, 1))
    ends = np.flatnonzero(marked & ~np.roll(marked, -1)) + 1
    ends = np.roll(ends, -1) if marked[0] and marked[-1] else ends
    return ", ".join(f"{start:02}:00-{end:02}:00" for start, end in zip(starts, ends, strict=True))
