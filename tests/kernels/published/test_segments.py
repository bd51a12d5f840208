import numpy as np
from scipy.sparse import csgraph
from skimage.measure import label

from streamfuse.context import Context
from streamfuse.methods.published.segment_graph import find_superpixels, segment_filter
from streamfuse.methods.published.workspace import Workspace
from streamfuse.util.workers import Workers
from streamfuse_kernels.published import segment_graph

from .cases import any_case, close, run


@any_case(rows=30, columns=30)
def test_pixels_join_the_nearest_centre_and_centres_move_to_their_mean(case):
    plane = case.plane()
    cells = tuple(-(-side // 6) for side in case.shape)
    places = np.dstack([*np.indices(case.shape), plane])
    homes = np.indices(cells).reshape(2, -1).T
    centres = case.random.uniform(0, [6, 6, 255], (len(homes), 3))
    centres[:, :2] += 6 * homes
    labels = run(segment_graph.assign, plane, centres.reshape(*cells, 3), 6, 60.0, case.blank(np.int32))
    distances = (((places[:, :, None] - centres) * [10, 10, 1]) ** 2).sum(axis=3)
    distances[(abs(places[:, :, None, :2] // 6 - homes) > 1).any(axis=3)] = np.inf
    assert np.array_equal(labels, distances.argmin(axis=2))
    means = [places[labels == n].mean(axis=0) if n in labels else old for n, old in enumerate(centres.copy())]
    segment_graph.recentre(plane, labels, centres)
    close(centres, means)


def plain_filter(plane, labels, radius, sigma, tau):
    """Li's equations 2.10 to 2.15, with the distance between every two pixels."""
    values = plane.ravel().astype(float)
    segments = label(labels + 1, connectivity=1).ravel()
    places = np.indices(plane.shape).reshape(2, -1).T
    apart = abs(places[:, None] - places)
    beside = apart.sum(axis=2) == 1
    window = apart.max(axis=2) <= radius
    steps = abs(values[:, None] - values)
    trees = csgraph.minimum_spanning_tree(np.where(beside & (segments[:, None] == segments), steps, 0))
    distances = csgraph.shortest_path(trees, directed=False)
    weights = np.zeros_like(steps)
    members = [np.flatnonzero(segments == segment) for segment in np.unique(segments)]
    for own in members:
        for other in members:
            pairs = np.ix_(own, other)
            distance = distances[pairs]
            bridges = np.where(beside[pairs], steps[pairs], np.inf)
            if other is not own and bridges.min() <= tau:
                near, far = np.unravel_index(bridges.argmin(), bridges.shape)
                distance = distances[own, own[near]][:, None] + bridges.min() + distances[other[far], other]
            weights[pairs] = window[pairs].mean(axis=1, keepdims=True) * np.exp(-distance / sigma)
    return (weights @ values / weights.sum(axis=1)).reshape(plane.shape)


@any_case(rows=14, columns=16)
def test_segment_graph_filter(case):
    plane = case.plane(60)
    workspace = Workspace(Context(workers=Workers(3)))
    labels = find_superpixels(workspace, plane, 4)
    close(
        segment_filter(workspace, plane, labels, radius=3, sigma=30.0, tau=6.0), plain_filter(plane, labels, 3, 30, 6)
    )
