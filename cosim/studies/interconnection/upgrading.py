"""What each upgrade buys, and the cheapest set of them that was found to reach a target."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from cosim.studies.interconnection.catalogue import Upgrade, candidates, with_upgrade
from cosim.studies.interconnection.options import Option, Trials

_MOST_IN_A_SET = 6
_FIRST_TRY = 1.1  # times the size that is hosted without the upgrade


def rank_upgrades(trials: Trials, base: Option, costs: pd.DataFrame, count: int) -> list[dict[str, Any]]:
    """Both sides of a gain are by the first seed on the hardest day."""
    rows = []
    for option in _each_added(trials, base, costs, count):
        gain = _gain(base, option)
        stop = option.sizes.stop(option.sizes.scouted)
        rows.append(
            {
                "controller": base.connection,
                "upgrade": option.upgrades[-1].name,
                "max_vehicles": base.sizes.scouted + gain,
                "gain": gain,
                "limit": stop and stop[1].limit,
                "kind": option.upgrades[-1].kind,
                "cost": option.cost,
                "gain_per_million": 1e6 * gain / max(option.cost, 1.0),
            }
        )
    return sorted(rows, key=lambda row: (-row["gain_per_million"], row["cost"]))


def reach_target(trials: Trials, base: Option, costs: pd.DataFrame, count: int, target: int) -> tuple[Option, bool]:
    """Upgrades are added by their gain for their cost. Then each is taken out again if the others suffice."""
    option = base
    while not _hosts(trials, option, target):
        offered = _each_added(trials, option, costs, count) if len(option.upgrades) < _MOST_IN_A_SET else []
        if not offered:
            return option, False
        enough = sorted((each for each in offered if each.sizes.scouted >= target), key=lambda each: each.cost)
        reaching = next((each for each in enough if _hosts(trials, each, target)), None)
        # Where none gains alone, two limits bind together, so the first is relieved all the same.
        best = max(offered, key=lambda each, now=option: _gain(now, each) / max(each.cost - now.cost, 1.0))  # type: ignore[misc]
        option = reaching or best
    for upgrade in sorted(option.upgrades, key=lambda each: -each.cost):
        without = trials.option(base.connection, [each for each in option.upgrades if each is not upgrade])
        if _hosts(trials, without, target):
            option = without
    return option, True


def _hosts(trials: Trials, option: Option, size: int) -> bool:
    if option.sizes.hosted < size:
        trials.carry_out([(option, option.sizes.confirm(size))])
    return option.sizes.hosted >= size


def _gain(before: Option, after: Option) -> int:
    """Nobody has to use an upgrade, so it loses none."""
    return max(after.sizes.scouted - before.sizes.scouted, 0)


def _each_added(trials: Trials, base: Option, costs: pd.DataFrame, count: int) -> list[Option]:
    stop = base.sizes.stop(base.sizes.scouted) or base.sizes.stop(base.sizes.hosted)
    if stop is None:
        return []
    offered: Sequence[Upgrade] = candidates(base.case, costs, stop[1], base.upgrades)
    offered = [each for each in offered if not (trials.grow_plugs and each.kind == "plugs")]
    options = [trials.option(base.connection, with_upgrade(base.upgrades, each)) for each in offered[:count]]
    for option in options:
        option.sizes.take_as_hosted(base.sizes)
    trials.carry_out(
        [(option, option.sizes.scout(max(stop[0], round(_FIRST_TRY * base.sizes.scouted)))) for option in options]
    )
    return options
