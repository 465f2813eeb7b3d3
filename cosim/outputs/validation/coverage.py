"""What the verdict on the grid's limits does not cover, counted from the tables."""

import numpy as np

from cosim.outputs.validation.books import Books


def audit_coverage(books: Books) -> list[str]:
    """Equipment is unrated if it has no loading in any step. Only the run knows what it ignored in the network."""
    summary = books.summary
    stated = [str(sentence) for sentence in summary.get("unchecked", [])]
    if "unchecked" not in summary:
        stated.append("these results do not record whether a setting of the network was ignored")
    if np.isnan(books.numbers("buses", "voltage_pu")).all():
        return ["no step has a power flow solution, so no rating was checked", *stated]
    branches = np.isnan(books.by_step("branches", "branch", "loading_percent")).all(axis=0)
    substations = books.frame("regions").groupby("region").loading_percent.count().to_numpy() == 0
    if "unrated_branches" in summary:
        books.figure("unrated_branches", branches.sum())
    counted = [
        f"{unrated.sum():,} of {len(unrated):,} {name} are unrated"
        for name, unrated in (("branches", branches), ("substations", substations))
        if unrated.any()
    ]
    if branches.any() and "unchecked" in summary and not any(sentence.startswith(counted[0]) for sentence in stated):
        books.mismatches.append(f"the summary's unchecked does not say that {counted[0]}")
    return [*(own for own in counted if not any(sentence.startswith(own) for sentence in stated)), *stated]
