"""Turn a list of two-ended elements into a depth-first forest, or say why it is not radial."""

from collections.abc import Sequence

import numpy as np

from grids.arrays import Ints
from grids.balanced.feeder import FeederError


def radial_order(ends: Ints, sources: Sequence[int], names: dict[int, str]) -> tuple[Ints, dict[int, int]]:
    """The points fed from `sources`, depth first, and each one's parent (-1 at a source).

    `ends` is (element, 2). `names` holds the points that are the user's buses; all of them must be fed.
    """
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from([*sources, *names])
    graph.add_edges_from(ends.tolist())
    graph.add_edges_from((-1, source) for source in sources)
    fed = nx.node_connected_component(graph, -1)
    if island := [name for point, name in names.items() if point not in fed]:
        raise FeederError(
            f"no closed path leads from a source to {_buses(island)}; connect this island or take it out of service"
        )
    try:
        loop = [edge[0] for edge in nx.find_cycle(graph, -1)]
    except nx.NetworkXNoCycle:
        walk = list(nx.dfs_edges(graph, -1))
        return np.array([child for _, child in walk]), {child: parent for parent, child in walk}
    what = "joins two sources" if -1 in loop else "forms a loop"
    raise FeederError(
        f"the closed path through {_buses([names[point] for point in loop if point in names])} {what}; "
        "only radial feeders can be modelled, so open a switch or a line on it"
    )


def _buses(names: list[str], most: int = 40) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"bus{'es' if len(names) > 1 else ''} {', '.join(names[:most])}{more}"
