"""The search for the largest fleet that passes, which does not trust that smaller is always easier."""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np

NO_LIMIT = "none up to the largest size tried"
SERVICE = "service"
RESPONSE = "response"
ENERGY = "energy"
FAILED = "a run failed"
_BEYOND = 3  # sizes tried just above the answer
_ROUNDING = 1e-6  # percent of the starting energy


def largest_passing(start: int, least: int, most: int) -> Generator[list[int], dict[int, bool], None]:
    """Yields sizes to try, and is sent every verdict so far. The answer is the largest that passed.

    A ladder in steps of √2 finds the region, halving narrows it to one vehicle or 1%, and the next few sizes are
    tried too. If one of those passes, the search goes on from there.
    """
    ladder = np.round(start * np.sqrt(2) ** np.arange(-40, 41)).clip(least, most).astype(int).tolist()
    ladder = sorted(set(ladder))
    verdicts = yield [size for size in ladder if start / 2 <= size <= 2 * start] or [ladder[-1]]
    while True:
        best = max((size for size, passed in verdicts.items() if passed), default=0)
        fine = max(best // 100, 1)
        above = [size for size in ladder if size > max(best, start)][:2]
        failed = min((size for size in verdicts if size > best), default=most + 1)
        options = [
            above,
            [size for size in ladder if size < start and size not in verdicts][-2:] * (best == 0),
            sorted({round(start * share / 10) for share in range(1, 10)}) * (best == 0),
            [(best + failed) // 2] * (best > 0 and failed - best > fine),
            [best + fine * k for k in range(1, _BEYOND + 1)] * (best > 0),
        ]
        fresh = ([size for size in sizes if size not in verdicts and least <= size <= most] for sizes in options)
        if not (sizes := next(filter(None, fresh), None)):
            return
        verdicts = yield sizes


def shortfall(run: Mapping[str, Any], service: float, end_energy: float, *, has_demand: bool) -> str:
    """What a run that breaks no limit fails by, or "". A fleet whose share of the demand rounds to none serves none."""
    if 100 * run["served"] < service * max(run["requests"], has_demand):
        return SERVICE
    if run.get("response_missed_minutes"):
        return RESPONSE
    return "" if restores_energy(run, end_energy) else ENERGY


def restores_energy(run: Mapping[str, Any], percent: float) -> bool:
    """Whether the fleet ends with this much of its starting energy, less any that the stations' batteries have lost."""
    lost_kwh = np.fmax(run.get("storage_start_kwh", 0) - run.get("storage_end_kwh", 0), 0)
    return bool(not percent or run["fleet_end_kwh"] - lost_kwh >= (percent - _ROUNDING) / 100 * run["fleet_start_kwh"])
