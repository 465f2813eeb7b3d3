"""Values as JSON holds them."""

from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """As JSON holds it: Python's own types, and null for NaN."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value
