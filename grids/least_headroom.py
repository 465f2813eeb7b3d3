"""Each probe's least headroom over a long record of base load, without a search at every step.

1. The base load of every distinct step is solved exactly. For each limit, the steps that leave it the least slack are
   kept: apart for each position of the controls, and for each direction of its flow.
2. Every probe is searched exactly at the heaviest step. That also gives each limit's rise per kW.
3. Slack over rise estimates the headroom at each kept step. Wherever that comes near to the least found so far, the
   exact search is run at that step too.
4. No slope foretells what a tap will do. So where controls switch, each result is also tried by one exact flow at each
   of the steps that the caller names, and lowered until it fits at them all. If asked, a search takes the place of that
   flow, which also finds a limit that only some smaller load would meet.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from grids.arrays import Floats, Ints
from grids.capacity import COLLAPSE
from grids.headroom import FAR_BEYOND_KW, UNLIMITED, Progress, Search
from grids.loads import BaseLoad

_DOUBT = 1.5  # how many times steeper than at the heaviest step a limit may rise at another
_KEPT = 4  # steps per limit, as one with a little more slack may have a steeper rise
_KEPT_WITH_CONTROLS = 1  # for each of their positions
_NUDGE = 1e-3  # of each load's size: enough to tell which way a flow runs
_LEAST_KW = 1.0  # a rise over less would be lost in the error of the power flow
_FLOWS_PER_SEARCH = 8
_BLOCK = 256  # steps whose loads are worked out at once


@dataclass(frozen=True)
class LeastHeadroom:
    """Per probe."""

    kw: Floats
    limit: np.ndarray
    step: Ints


def least_headroom(
    searches: Sequence[Search],
    base: BaseLoad,
    ratings: int,
    most_kw: Floats,
    tried: Ints,
    progress: Progress,
    *,
    thorough: bool = False,
) -> LeastHeadroom:
    """At full ratings, up to each probe's `most_kw`, and tried at the steps `tried`; searched there, if `thorough`.

    `progress` counts up to `least_headroom_work`.
    """
    count = sum(len(search.probes) for search in searches)
    least = LeastHeadroom(np.zeros(count), np.full(count, COLLAPSE, object), np.zeros(count, np.int64))
    for search in searches:
        own = _Screen(search, base, ratings, progress).run(most_kw[search.probes], tried, thorough)
        least.kw[search.probes] = own.kw
        least.limit[search.probes] = own.limit
        least.step[search.probes] = own.step
    return least


def least_headroom_work(searches: Sequence[Search], base: BaseLoad, tried: Ints) -> int:
    """Each part's steps; and each probe to search it, to confirm it, and to try it, which is quicker."""
    return sum(len(base.factors) + 2 * len(each.probes) + len(tried) * _trial_work(each) for each in searches)


def total_kw(base: BaseLoad) -> Floats:
    """Per step."""
    curve_kw = base.curve_kw()
    return np.asarray(base.factors @ curve_kw)


def _trial_work(search: Search) -> int:
    return len(search.probes) // _FLOWS_PER_SEARCH + 1


class _Tightest:
    """(rank, limit): the least slacks that each limit has had, in order, and their steps."""

    def __init__(self, kept: int, limits: int) -> None:
        self.slack = np.full((kept, limits), np.inf, np.float32)
        self.step = np.zeros((kept, limits), np.int32)

    def add(self, step: int, slack: Floats) -> None:
        at = np.flatnonzero(slack.astype(np.float32) < self.slack[-1])
        self.slack[-1, at] = slack[at]
        self.step[-1, at] = step
        order = np.argsort(self.slack[:, at], axis=0, kind="stable")
        self.slack[:, at] = np.take_along_axis(self.slack[:, at], order, 0)
        self.step[:, at] = np.take_along_axis(self.step[:, at], order, 0)


class _Screen:
    def __init__(self, search: Search, base: BaseLoad, ratings: int, progress: Progress) -> None:
        self._search = search
        self._base = BaseLoad(base.factors, base.curve[:, search.loads], base.term_kva[:, search.loads])
        self._factor = np.ones(ratings)[search.ratings]
        self._progress = progress
        count = len(search.probes)
        self._least = LeastHeadroom(np.zeros(count), np.full(count, COLLAPSE, object), np.zeros(count, np.int64))
        self._tightest: dict[tuple[bytes, bool], _Tightest] = {}  # by the controls, and whether the flow is reversed

    def run(self, most_kw: Floats, tried: Ints, thorough: bool) -> LeastHeadroom:
        steps = self._distinct_steps()
        self._progress(len(self._base.factors) - len(steps))
        unsolved = self._survey(steps)
        if unsolved is not None:
            self._least.step[:] = unsolved
            self._progress(2 * len(self._search.probes) + len(tried) * _trial_work(self._search))
            return self._least
        self._confirm(self._search_at(int(steps[0]), most_kw))
        if thorough:
            self._search_again_at(tried)
        else:
            self._try_at(tried)
        return self._least

    def _distinct_steps(self) -> Ints:
        """The heaviest first, so that it wins a tie."""
        base = self._base
        used = np.unique(base.curve[base.term_kva != 0])
        steps = np.sort(np.unique(base.factors[:, used], axis=0, return_index=True)[1])
        return np.asarray(steps[np.argsort(-total_kw(base)[steps], kind="stable")])

    def _survey(self, steps: Ints) -> int | None:
        """Returns a step that has no solution, if there is one."""
        for start in range(0, len(steps), _BLOCK):
            block = steps[start : start + _BLOCK]
            for done, (step, load) in enumerate(zip(block.tolist(), self._base.load_kva(block), strict=True), start):
                state = self._search.settle(load, self._factor)
                if state is None:
                    self._progress(len(steps) - done)
                    return int(step)
                # A broken limit has the same margin at every step, and rises fastest where it is furthest passed.
                slack = (state.ceiling - state.usage) / (1 + np.maximum(state.usage - state.limit, 0))
                # A reverse flow that leaves little slack is eased by more load, and must not hide a forward one.
                nudged = self._search.usage_under(load + _NUDGE * np.abs(load)) if load.real.min() < 0 else None
                if nudged is not None:
                    eased = nudged < state.usage
                    self._keep(step, np.where(eased, slack, np.inf), state.controls, eased=True)
                    slack = np.where(eased, np.inf, slack)
                self._keep(step, slack, state.controls, eased=False)
                self._progress(1)
        return None

    def _keep(self, step: int, slack: Floats, controls: bytes, *, eased: bool) -> None:
        if (controls, eased) not in self._tightest:
            self._tightest[controls, eased] = _Tightest(_KEPT_WITH_CONTROLS if controls else _KEPT, len(slack))
        self._tightest[controls, eased].add(step, slack)

    def _search_at(self, first: int, most_kw: Floats) -> dict[int, list[tuple[int, float]]]:
        """Returns, for other steps, the probes that may have less room there, each with a low estimate in kW."""
        search = self._search
        least = self._least
        slack = np.vstack([each.slack for each in self._tightest.values()]).T.copy()
        step = np.vstack([each.step for each in self._tightest.values()]).T.copy()
        self._tightest.clear()
        least_slack = slack.min(axis=1)
        self._settle(first)
        least.step[:] = first
        suspects: dict[int, list[tuple[int, float]]] = {}
        for probe in range(len(search.probes)):
            kw, least.limit[probe] = search.find(probe, most_kw[probe])
            least.kw[probe] = kw
            self._progress(1)
            if kw == 0:
                continue
            reach_kw = min(kw, FAR_BEYOND_KW)
            rise = search.rise(probe, max(reach_kw, _LEAST_KW))
            # With no flow to go by, every kept step is in doubt. A rise may have the other sign at another step.
            steep = np.full(len(slack), FAR_BEYOND_KW) if rise is None else _DOUBT * np.abs(rise)
            near = np.flatnonzero(steep * reach_kw > least_slack)
            estimate = np.full(len(self._base.factors), np.inf)
            np.minimum.at(estimate, step[near].ravel(), (slack[near] / steep[near, None]).ravel())
            estimate[first] = np.inf
            for other in np.flatnonzero(estimate < reach_kw).tolist():
                suspects.setdefault(other, []).append((probe, float(estimate[other])))
        return suspects

    def _confirm(self, suspects: dict[int, list[tuple[int, float]]]) -> None:
        """The likeliest steps go first, as what they find may clear the others."""
        least = self._least
        order = sorted(suspects, key=lambda step: min(kw / least.kw[probe] for probe, kw in suspects[step]))
        shares = np.diff(np.linspace(0, len(least.kw), len(order) + 2).astype(np.int64)).tolist()
        self._progress(shares.pop())
        for step, share in zip(order, shares, strict=True):
            probes = [probe for probe, kw in suspects[step] if kw < least.kw[probe]]
            if probes:
                self._settle(step)
            for probe in probes:
                self._lower(probe, step)
            self._progress(share)

    def _search_again_at(self, steps: Ints) -> None:
        for step in steps.tolist():
            self._settle(step)
            for probe in np.flatnonzero(self._least.kw).tolist():
                self._lower(probe, step)
            self._progress(_trial_work(self._search))

    def _try_at(self, steps: Ints) -> None:
        """A smaller load may fail where a larger one moved a tap, so a result that is lowered goes round again."""
        kw = self._least.kw
        untried = np.full(len(kw), len(steps))  # per probe, the steps that its present result has yet to pass
        for turn, step in enumerate(cycle(steps.tolist())):
            if turn < len(steps):
                self._progress(_trial_work(self._search))
            elif not untried.any():
                break
            untried[(kw == 0) | np.isinf(kw)] = 0
            if untried.any():
                self._settle(step)
            for probe in np.flatnonzero(untried).tolist():
                if not self._search.fits(probe, kw[probe]) and self._lower(probe, step):
                    untried[probe] = len(steps)
                untried[probe] -= 1

    def _lower(self, probe: int, step: int) -> bool:
        """To its headroom at the step that is settled. Returns whether that is less."""
        least = self._least
        kw, limit = self._search.find(probe, least.kw[probe])
        if limit == UNLIMITED or kw >= least.kw[probe]:
            return False
        least.kw[probe] = kw
        least.limit[probe] = limit
        least.step[probe] = step
        return True

    def _settle(self, step: int) -> None:
        self._search.settle(self._base.under(self._base.factors[step]), self._factor)
