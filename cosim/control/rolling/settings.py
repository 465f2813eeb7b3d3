"""The keys of `[controller]` that the rolling-horizon model takes."""

from typing import Annotated, Literal

from pydantic import Field

from cosim.control.settings import SolverSettings
from cosim.core.schema import Factor, NotNegative, Share
from grids.grid import Grid


class RollingSettings(SolverSettings):
    window: Literal["auto", "itineraries", "moves"] = "auto"
    method: Literal["cuts", "monolithic"] = "cuts"
    gap: Share = 1e-3
    routes: Annotated[int, Field(ge=1, le=50)] = 3
    neighbours: Annotated[int, Field(ge=1)] = 20
    exact_moves: Annotated[int, Field(ge=0)] = 20_000
    groups: Annotated[int, Field(ge=1, le=200)] = 8
    overrun_per_minute: NotNegative = 0.0
    unserved_penalty: NotNegative = 200.0
    waiting_per_minute: NotNegative = 0.2
    shortfall_per_kwh_hour: NotNegative = 0.05
    urgency_per_kwh: NotNegative = 2.0
    urgency_below_soc: Factor = 0.6
    charge_below_soc: Share = 0.2
    cruise_minutes: NotNegative = 30.0
    expected_fares: NotNegative = 3.5
    plug_in_penalty: NotNegative = 8.0
    safety_margin: Share = 0.0
    end_margin_soc: Share = 0.005
    reactive_per_kvarh: NotNegative = 0.002
    response_penalty_per_kwh: NotNegative = 50.0


def no_cones(grid: Grid) -> str | None:
    """Why the monolithic method cannot be used on this grid, if that is so."""
    if not grid.network.has_cones:
        return '"monolithic" needs a balanced feeder, as only that has a cone program; use "cuts"'
    if grid.connections.follows_curve.any():
        return '"monolithic" cannot hold a volt-var curve, which is no cone; use "cuts"'
    return None
