import numpy as np
from scipy import ndimage

from streamfuse_kernels.published import filters, measures, recursive
from streamfuse_kernels.simd import TILE
from tests.methods.published import plain

from .cases import any_case, close, run, shifted


@any_case()
def test_correlate_mirrors_edges_even_for_taps_wider_than_the_picture(case):
    plane = case.plane()
    for size, stride in (1, 1), (5, 2), (33, 1):
        taps = case.random.uniform(0, 2 / size, size).astype(np.float32)
        expected = plain.separable(plane, taps)[::stride, ::stride]
        close(run(filters.correlate, plane, taps, stride, np.empty(expected.shape, np.float32)), expected)


@any_case()
def test_fitted_lines_give_the_guided_filter(case):
    guide, value = case.plane(), case.plane()
    means = [plain.mean(plane, 5).astype(np.float32) for plane in (guide, value, guide * guide, guide * value)]
    slope = run(filters.fit_lines, *means, 100.0)
    lift = means[1]
    close(plain.mean(slope, 5) * guide + plain.mean(lift, 5), plain.guided_filter(guide, value, 2, 100), 0.02)


@any_case()
def test_measures_of_detail(case):
    plane = case.plane()
    exact = plane.astype(float)
    sobel = sum(ndimage.sobel(exact, axis, mode="nearest") ** 2 for axis in (0, 1))
    left = shifted(plane, 0, -1)
    above = shifted(plane, -1, 0)
    corner = shifted(plane, -1, -1)
    steps = (exact - left) ** 2 + (exact - above) ** 2 + (exact - corner) ** 2 + (above - left) ** 2
    close(run(measures.tenengrad, plane, case.blank()), sobel, 0.1)
    close(run(measures.squared_steps, plane, case.blank()), steps)
    close(run(measures.roughness, plane, case.blank()), plain.separable(plane, [1, -2, 1], "nearest") ** 2 / 36, 0.01)
    close(run(measures.log_energy, plane, case.blank()), exact**2 * np.log1p(exact**2))


@any_case(rows=140, columns=30)
def test_variability_is_the_rms_difference_from_the_neighbours(case):
    plane = case.plane()
    for radius in 1, 7:
        ours = run(measures.variability, plane, radius, case.blank(), step=measures.RESTART)
        close(ours, plain.variability(plane, radius))


@any_case()
def test_softmax_shares_never_overflow(case):
    for reach in 5, 255:
        scores = [case.plane(reach) for _ in range(3)]
        highest = case.blank()
        total = case.blank()
        for source, share in enumerate(np.array(scores)):
            run(measures.softmax_share, share, source == 0, highest, total)
            weights = np.exp(np.array(scores[: source + 1], float))
            close(share, weights[-1] / weights.sum(axis=0), 1e-5)


@any_case()
def test_disbelief_is_one_minus_the_plausibility_of_blur(case):
    score = case.plane(60, 10)
    distance = 1 - (score - 10) / 50
    doubt = 0.2
    close(run(measures.disbelief, score, 10.0, 50.0, doubt), 1 - ((1 - doubt) * distance + doubt))


@any_case()
def test_detail_and_first_weights(case):
    plane = case.plane()
    sums = case.plane(6000)
    close(run(recursive.distance_from, plane, 25, sums.copy()), abs(sums - 25 * plane))
    own = np.rint(case.plane(2))
    best = np.maximum(own, np.rint(case.plane(2)))
    for first in True, False:
        marked = run(recursive.mark, own, best, first, case.blank(np.uint16))
        assert np.array_equal(marked, np.where((own == best) & (first | (own > 0)), 65535, 1))


@any_case()
def test_recursive_filter(case):
    guide = case.plane(8)
    (rows, columns) = case.shape
    padded = rows + -rows % TILE, columns + -columns % TILE
    weight, down = np.zeros(padded, np.uint16), np.zeros(padded, np.uint16)
    across = np.zeros((padded[0] // TILE, padded[1], TILE), np.uint16)
    weight[:rows, :columns] = start = case.counts(np.uint16)
    flat = 2**0.5 / (40 * 3**0.5 * 4 / 63**0.5)
    run(recursive.feedback, guide, flat, flat * 40 / (255 * 0.2), across, down, step=TILE)
    for iteration in range(3):
        run(recursive.filter_rows, across, iteration, weight, step=TILE)
        run(recursive.filter_columns, down, iteration, weight, rows=padded[1], step=TILE)
    close(weight[:rows, :columns], plain.recursive_filter(start, guide), 8)
