"""What a report holds, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
INK = "#222222"
GREY = "#8C8C8C"
PALE = "#D9D9D9"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK, GREY)
ACTIVITIES = {"carrying": BLUE, "rebalancing": SKY, "charging": ORANGE, "queuing": "#7A2E00", "idle": "#C4C4C4"}
# Upper bound in percent, name, colour and width: the width tells them apart without the colour.
LOADINGS = ((80, "Under 80%", BLUE, 2.5), (100.1, "80 to 100%", ORANGE, 4.5), (np.inf, "Overloaded", RED, 8))
Updates = list[dict[str, Any]]  # per series that changes: its position, and each changing field's value by frame
Style = Literal["line", "dashes", "stack", "dots", "squares", "crosses", "line+dots", "bars"]


@dataclass(frozen=True)
class Scale:
    """Viridis, from `low` to `high`. With `reverse`, low values are the light ones."""

    title: str
    low: float
    high: float
    reverse: bool = False
    logarithmic: bool = False


@dataclass(frozen=True)
class Series:
    """A NaN breaks a line. Bars lie on their side. One without a name stays out of the legend."""

    name: str
    x: Any
    y: Any
    style: Style = "line"
    colour: str = BLUE
    size: Any = None  # a line's width, or the dots' diameters, in pixels
    values: Any = None  # colour the dots by the chart's scale
    text: Sequence[str] | None = None  # per point, on hovering
    labels: Sequence[str] | None = None  # per point, printed
    x_error: Any = None
    y_error: Any = None
    held: bool = False  # a line stays level from each point to the next

    @classmethod
    def stacked(cls, name: str, starts: np.ndarray, end: np.datetime64, values: np.ndarray, shade: str) -> "Series":
        """Each value holds until the next start, and the last until `end`."""
        return cls(name, np.append(starts, end), np.append(values, values[-1]), "stack", shade)

    @classmethod
    def at(cls, name: str, xy: np.ndarray, *rest: Any, **named: Any) -> "Series":
        """From (point, 2) positions."""
        return cls(name, xy[:, 0], xy[:, 1], *rest, **named)


@dataclass(frozen=True)
class Heat:
    """`z` is (row, x). With `classes`, it holds their positions."""

    x: Any
    z: np.ndarray
    classes: dict[str, str] | None = None


@dataclass(frozen=True)
class Chart:
    name: str  # its element's id, and its file's name
    title: str
    x_title: str
    y_title: str
    series: Sequence[Series] = ()
    caption: str = ""
    heat: Heat | None = None
    scale: Scale | None = None
    rows: Sequence[str] | None = None  # names for y = 0, 1, ..., from the top down
    columns: Sequence[str] | None = None  # the same for x
    shape: Literal["plot", "map", "diagram"] = "plot"
    from_zero: bool = False
    height: int = 340
    most_names: int = 14  # along an axis of `rows` or `columns`
    legend_columns: int = 5  # in a figure's file, where a legend does not wrap by itself


@dataclass(frozen=True)
class Section:
    title: str
    charts: Sequence[Chart] = ()
    lines: Sequence[str] = ()
    table: pd.DataFrame | None = None
    frames: dict[str, Any] | None = None  # what the time slider does to the charts


def colour(number: int) -> str:
    return PALETTE[number % len(PALETTE)]


def step_times(summary: dict[str, Any], steps: np.ndarray) -> np.ndarray:
    """On the clock of the run's start, so that a change of clocks does not fold the axis."""
    start = np.datetime64(pd.Timestamp(summary["start"]).tz_localize(None), "s")
    return np.asarray(start + np.round(steps * 60 * summary["step_minutes"]).astype("timedelta64[s]"))


def time_title(summary: dict[str, Any]) -> str:
    zone = pd.Timestamp(summary["start"]).strftime("%z")
    return f"Time (h:min, UTC{zone[:3]}:{zone[3:]})" if zone else "Time (h:min)"


def provenance(summary: dict[str, Any]) -> Section:
    lines = [f"Assumed: {each}" for each in summary["assumptions"]] + summary.get("conditions", [])
    lines = lines or ["The case states no assumptions."]
    lines += [f"Note on {each}" for each in summary.get("notes", [])]
    if "study" in summary:
        lines += [f"Failed: {run['folder']}: {run['error']}" for run in summary.get("failed", [])]
    if versions := summary.get("versions"):
        lines.append("Software: " + ", ".join(f"{name} {version}" for name, version in versions.items()))
    return Section("Assumptions and notes", lines=lines)
