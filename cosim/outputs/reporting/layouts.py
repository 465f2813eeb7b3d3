"""Where to draw a network's nodes."""

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints
from cosim.inputs.geo import Plane

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # its multiples never point the same way
_PIVOTS = 50
_REFINED = 400  # nodes, up to which every pair's distance is fitted


def road_layout(degrees: Floats, tail: Ints, head: Ints, km: Floats) -> tuple[Floats, bool]:
    """Positions in km, and whether they are real. Nodes without one go among their neighbours."""
    known = ~np.isnan(degrees).any(axis=1)
    if known.mean() < 0.5:
        return _from_distances(len(degrees), tail, head, km), False
    xy = Plane(degrees[known], 1.0)(degrees)
    ends = np.append(tail, head)
    others = np.append(head, tail)
    for _ in range(20 * (not known.all())):
        near = pd.DataFrame(xy[others]).groupby(ends).mean().reindex(range(len(xy))).to_numpy()
        xy = np.where(np.isnan(xy), near, xy)
    return np.nan_to_num(xy), True


def _from_distances(size: int, tail: Ints, head: Ints, km: Floats) -> Floats:
    """Multidimensional scaling from a few pivots, refined by stress majorisation where the network is small."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    if size < 3:
        return np.column_stack([np.arange(size) * km.max(initial=1.0), np.zeros(size)])
    links = pd.Series(np.maximum(km, 1e-3)).groupby([tail, head]).min()
    ends = tuple(links.index.get_level_values(level).to_numpy(np.int32) for level in (0, 1))
    pivots = np.arange(size) if size <= _REFINED else np.linspace(0, size - 1, _PIVOTS).astype(int)
    far = dijkstra(sparse.csr_array((links.to_numpy(), ends), shape=(size, size)), directed=False, indices=pivots).T
    far = np.where(np.isinf(far), 1.3 * max(far[np.isfinite(far)].max(), 1.0), far)
    centred = far**2 - (far**2).mean(axis=0) - (far**2).mean(axis=1, keepdims=True) + (far**2).mean()
    vectors, strengths, _ = np.linalg.svd(centred, full_matrices=False)
    xy = vectors[:, :2] * np.sqrt(strengths[:2])
    xy *= far.sum() / np.linalg.norm(xy[:, None] - xy[pivots], axis=2).sum()
    weight = np.where(far > 0, 1 / np.maximum(far, 1e-3) ** 2, 0)
    for _ in range(100 * (size <= _REFINED)):
        apart = xy[:, None] - xy
        wanted = xy + far[..., None] * apart / np.maximum(np.linalg.norm(apart, axis=2, keepdims=True), 1e-9)
        xy = (xy + (weight[..., None] * wanted).sum(axis=1) / weight.sum(axis=1, keepdims=True)) / 2
    return np.asarray(xy)


def feeder_layout(parent: Ints) -> Floats:
    """A one-line diagram: the longest run goes straight on, and each spur drops to a row of its own.

    Feeders stand below one another, in as many columns as makes the whole about square.
    """
    children: list[list[int]] = [[] for _ in parent]
    for bus in np.flatnonzero(parent >= 0).tolist():
        children[parent[bus]].append(bus)
    order = np.flatnonzero(parent < 0).tolist()
    roots = len(order)
    for bus in order:
        order.extend(children[bus])
    reach = np.zeros(len(parent), np.int64)
    rows = np.ones(len(parent), np.int64)
    for bus in reversed(order):
        if children[bus]:
            reach[bus] = reach[children[bus]].max() + 1
            rows[bus] = rows[children[bus]].sum()
    xy = np.zeros((len(parent), 2))
    width = reach.max() + 1
    total = rows[order[:roots]].sum()
    height = max(rows.max(), np.ceil(total / max(round(np.sqrt(total / width) / 1.5), 1)))
    x = 0
    y = 0
    for root in order[:roots]:
        if y + rows[root] > height and y:
            x = x + width
            y = 0
        xy[root] = (x, -y)
        y = y + rows[root]
    for bus in order:
        below = 0
        for child in sorted(children[bus], key=lambda child: -reach[child]):
            xy[child] = xy[bus] + (1, -below)
            below = below + rows[child]
    return xy


def beside_neighbours(xy: Floats, links: Ints) -> Floats:
    """Each point that has no position goes beside a neighbour that has one. At least two must lie apart."""
    xy = xy.copy()
    placed = np.asarray(np.isfinite(xy).all(axis=1))
    corner = xy[placed].min(axis=0)
    span = np.ptp(xy[placed], axis=0).max()
    lengths = np.linalg.norm(xy[links[:, 0]] - xy[links[:, 1]], axis=1)
    lengths = lengths[lengths > 0]
    pitch = min(0.04 * span, 0.4 * np.median(lengths) if len(lengths) else np.inf)
    angle = _GOLDEN_ANGLE * np.arange(len(xy))
    offset = pitch * np.column_stack([np.cos(angle), np.sin(angle)])
    neighbours: list[list[int]] = [[] for _ in xy]
    for one, other in links.tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)

    def spread(queue: list[int]) -> None:
        for point in queue:
            for other in neighbours[point]:
                if not placed[other]:
                    xy[other] = xy[point] + offset[other]
                    placed[other] = True
                    queue.append(other)

    spread(np.flatnonzero(placed).tolist())
    while not placed.all():  # an island with no position at all goes below the rest
        point = int(placed.argmin())
        xy[point] = corner - (0, 0.1 * span)
        placed[point] = True
        corner = corner + np.array([0.1 * span, 0])
        spread([point])
    return xy


def distinct_links(first: Ints, second: Ints) -> Ints:
    """(link, 2): each pair once, whichever way round. An end of -1 leaves its link out."""
    ends = np.sort(np.column_stack([first, second]), axis=1).astype(np.int64)
    ends = ends[ends[:, 0] >= 0]
    size = ends.max(initial=0) + 1
    return np.column_stack(np.divmod(np.unique(ends[:, 0] * size + ends[:, 1]), size))


def longest(paths: Floats, most: int) -> Floats:
    """Of (path, end, 2)."""
    lengths = np.linalg.norm(paths[:, 0] - paths[:, 1], axis=1)
    return paths[np.argsort(-lengths)[:most]]


def clipped(paths: Floats, low: Floats, high: Floats) -> Floats:
    """The parts of (path, end, 2) that lie in the box between two corners."""
    start = paths[:, 0]
    along = paths[:, 1] - start
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = np.stack([(low - start) / along, (high - start) / along])
    enters = crossings.min(axis=0).max(axis=1).clip(min=0)
    leaves = crossings.max(axis=0).min(axis=1).clip(max=1)
    inside = enters < leaves
    shares = np.column_stack([enters, leaves])[inside]
    return np.asarray(start[inside, None] + shares[..., None] * along[inside, None])


def elbows(xy: Floats, first: Ints, second: Ints) -> Floats:
    """(link, 3, 2): down from the end nearer the source, then across."""
    near, far = np.where((xy[first, 0] <= xy[second, 0])[:, None], [xy[first], xy[second]], [xy[second], xy[first]])
    return np.stack([near, np.column_stack([near[:, 0], far[:, 1]]), far], axis=1)


def strokes(paths: Floats) -> tuple[Floats, Floats]:
    """x and y of (path, point, 2) as one broken line."""
    x, y = np.concatenate([paths, np.full((len(paths), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
    return x, y
