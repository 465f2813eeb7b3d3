"""What a controller's own settings are built on. Each field is a key of `[controller]`."""

from typing import Annotated

from pydantic import Field

from cosim.core.schema import Positive, Section


class ControllerSettings(Section):
    """Subclass this, and name the subclass `Settings` in the controller's class."""

    period_minutes: Positive | None = None
    horizon: Annotated[int, Field(ge=1, le=288)] = 6


class SolverSettings(ControllerSettings):
    solver: str = "auto"
    time_limit_s: Positive = 60.0
