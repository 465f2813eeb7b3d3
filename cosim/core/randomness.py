"""Seeded random draws."""

import numpy as np


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """Each purpose has its own stream, so that a change to one leaves the others' draws alone."""
    return np.random.default_rng([seed, *purpose.encode()])
