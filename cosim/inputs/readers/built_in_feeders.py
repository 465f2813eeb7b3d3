"""Networks that come with pandapower, by name."""

import inspect
import logging
import random
import warnings
from typing import Any

from cosim.core.faults import refusal, suggestion

_SHORT = {
    "cigre_mv": "cigre_network_mv",
    "cigre_lv": "cigre_network_lv",
    "oberrhein": "mv_oberrhein",
    "ieee33": "case33bw",
}


def built_in(name: str) -> Any:
    """A function of `pandapower.networks`, with or without its "create_"."""
    import pandapower.networks

    makers = {
        key.removeprefix("create_"): maker
        for key, maker in vars(pandapower.networks).items()
        if inspect.isfunction(maker)
        and maker.__module__.startswith("pandapower.networks.")
        and not key.startswith("_")
        and all(
            p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in inspect.signature(maker).parameters.values()
        )
    }
    key = name.lower().replace("-", "_").removeprefix("create_")
    maker = {key.lower(): maker for key, maker in makers.items()}.get(_SHORT.get(key, key))
    if maker is None:
        raise refusal(name, f"this is no file and no built-in network; {suggestion(name, [*_SHORT, *makers], 6)}")
    state = random.getstate()
    logger = logging.getLogger("pandapower")
    level = logger.level
    try:
        random.seed(0)  # the Kerber networks draw their cables at random
        logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about pandapower's own stored data
            net = maker()
    finally:
        random.setstate(state)
        logger.setLevel(level)
    if maker.__module__.endswith("power_system_test_cases"):  # converted from MATPOWER, which has no lengths
        net.line["length_assumed"] = net.line.length_km == 1
    if key == "ieee33":  # numbered from 1, as in the literature
        net.bus["label"] = (net.bus.index + 1).astype(str)
        # The published feeder has no generator limits; these are MATPOWER's stand-ins.
        net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = float("nan")
    return net
