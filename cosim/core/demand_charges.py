"""What a tariff charges for power, as a controller plans with it."""

from dataclasses import dataclass

from cosim.core.arrays import Flags

INTERVAL_S = 900.0  # a meter records means over quarter hours of the clock


@dataclass(frozen=True)
class DemandCharge:
    """A price on each station's highest mean import over the intervals that lie in some steps of one month."""

    steps: Flags  # per step of the run
    price_per_kw: float  # the run's share of the month's price
