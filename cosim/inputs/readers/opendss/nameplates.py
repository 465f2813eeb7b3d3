"""The nameplates of an OpenDSS model's transformers, and which of them are voltage regulators."""

import numpy as np

from cosim.inputs.readers.opendss.network import DEFAULT_KVA, stated_properties
from grids.network import Network
from grids.unbalanced.engine import Engine
from grids.unbalanced.equipment import read_equipment
from grids.unbalanced.network import UnbalancedNetwork


def transformer_sizes(network: Network) -> dict[str, tuple[float, bool]]:
    """By class and name: the first winding's kVA, or NaN if the model states none; and whether it is a regulator."""
    assert isinstance(network, UnbalancedNetwork)
    engine = Engine(network.circuit.commands)
    engine.run(["makebuslist"])
    engine.circuit.Solution.BuildYMatrix(2, True)
    codes = {code["name"]: code for code in stated_properties(engine, "xfmrcode")}
    states_kva = {
        f"{kind}.{own['name']}".lower(): "kva" in codes.get(own.get("xfmrcode"), {}) | own
        for kind in ("transformer", "autotrans")
        for own in stated_properties(engine, kind)
    }
    controlled = {str(own.get("transformer")).lower() for own in stated_properties(engine, "regcontrol")}
    sizes = {}
    for each in read_equipment(engine):
        if each.is_transformer:
            name = f"{each.kind}.{each.name}"
            is_stated = states_kva[name] or each.winding_kva[0] != DEFAULT_KVA
            keeps_voltage = bool(np.allclose(each.winding_kv, each.winding_kv[0], rtol=0.1))
            is_regulator = keeps_voltage and bool({name, each.name} & controlled)
            sizes[name] = (each.winding_kva[0] if is_stated else np.nan, is_regulator)
    return sizes
