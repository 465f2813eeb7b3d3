"""Several chains, side by side, for each budget."""

import sys
from collections.abc import Sequence
from dataclasses import replace

from cosim.studies.executor import Executor
from cosim.studies.siting.annealing import ALL_MOVES, PAPERS_MOVES, Chain, anneal
from cosim.studies.siting.load import SitingCase

_STRETCH = 1000  # days replayed between two looks at a chain; an interrupt loses no more


def search(
    case: SitingCase, budgets: Sequence[float], workers: int | None, scheduler: str | None, progress: bool
) -> list[list[Chain]]:
    """The chains of each budget. After Ctrl-C they are returned as far as they have come."""
    from tqdm import tqdm

    settings = case.settings
    problem = case.problem
    moves = ALL_MOVES if settings.moves == "all" else PAPERS_MOVES
    chains = [
        Chain.start(
            replace(problem, limits=replace(problem.limits, budget=budget, _cuts=[])),
            settings.repeats,
            moves,
            case.document.random(f"chain {number}"),
        )
        for budget in budgets
        for number in range(settings.chains)
    ]
    total = sum(chain.left for chain in chains)
    interval = 0.1 if sys.stderr.isatty() else 10.0
    stretch = max(_STRETCH // len(problem.days), 50)
    try:
        with (
            Executor(len(chains), workers, scheduler) as executor,
            tqdm(total=total, unit="design", disable=not progress, mininterval=interval) as bar,
        ):
            while chains[0].left:
                for position, chain in executor.map(anneal, [(chain, stretch) for chain in chains]):
                    if isinstance(chain, Exception):
                        raise chain
                    chains[position], done = chain, chain.simulations - chains[position].simulations
                    bar.set_postfix(best=f"{max(each.best_objective for each in chains):,.1f} h", refresh=False)
                    bar.update(done)
    except KeyboardInterrupt:
        if not any(chain.best.any() for chain in chains[: settings.chains]):
            raise
    return [chains[first : first + settings.chains] for first in range(0, len(chains), settings.chains)]
