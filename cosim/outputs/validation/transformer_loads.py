"""The transformers' loads and sizes, as pandapower's replay has them."""

import numpy as np

from cosim.outputs.validation import heating
from cosim.outputs.validation.replay import Replay, Replayed


def replayed_loads(replay: Replay, flow: Replayed, twin: Replayed) -> heating.Replayed:
    """Heat carries over from step to step, so `twin`, the grid without its stations, must hold all of them."""
    books = replay.books
    kva = np.array([np.hstack([each.apparent_kva, each.substation_kva]) for each in (flow, twin)])
    branch_kva = np.full(len(replay.branches), np.nan)
    for at in np.flatnonzero(replay.branches.element == "trafo"):
        row = replay.net.trafo.loc[replay.branches["index"][at]]
        stated_kva = float(row.get("nameplate_kva", np.nan))
        branch_kva[at] = 1000 * row.sn_mva * row.parallel if np.isnan(stated_kva) else stated_kva
    source_kva = replay.sources.drop_duplicates("bus").reindex(columns=["nameplate_kva"]).to_numpy(float)
    derated_kva = np.append(replay.rating_kva[0], replay.substation_ratings()[0])
    limit_kva = derated_kva / books.factors("derating", len(derated_kva))[0]
    return heating.Replayed(kva, np.append(branch_kva, source_kva), limit_kva, 1e-2 + float(replay.rounding().loss_kw))
