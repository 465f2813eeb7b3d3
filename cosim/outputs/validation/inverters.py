"""The stations' inverters, as the results state them."""

import numpy as np

from cosim.outputs.validation.books import Books


def inverter_kva(books: Books) -> np.ndarray:
    """Per station; NaN where unrated."""
    if not books.knows_support:
        return np.full(len(books.labels("station")), np.nan)
    return books.numbers("inputs/stations", "inverter_kva")


def sets_own_kvar(books: Books) -> np.ndarray:
    """Per station, whether its reactive power is free of a power factor."""
    return np.asarray(np.isfinite(inverter_kva(books)) & (books.settings["stations"].get("reactive") != "fixed"))
