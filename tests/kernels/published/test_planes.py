import numpy as np

from streamfuse_kernels.published import planes

from .cases import any_case, close, run


def backwards(plane):
    """The same values with negative and doubled strides."""
    return np.repeat(plane[::-1], 2, axis=1)[::-1, ::2]


@any_case()
def test_load_and_project_scale_counts(case):
    terms = np.array([0.3, -0.6, 0.1, 5], np.float32)
    for dtype in np.uint8, np.uint16:
        a, b, c = (case.counts(dtype) for _ in range(3))
        close(run(planes.load, a, 0.25, -16.0, case.blank()), a / 4 - 16)
        close(run(planes.project, a, b, c, terms, case.blank()), 0.3 * a - 0.6 * b + 0.1 * c + 5, 0.01)
    close(run(planes.load, backwards(a), 0.25, -16.0, case.blank()), a / 4 - 16)


@any_case()
def test_the_highest_score_is_taken_and_the_earliest_on_a_tie(case):
    scores = [np.rint(case.plane(3, -3)) for _ in range(3)]
    sources = [case.counts(np.uint8) for _ in range(3)]
    best = case.blank()
    winners = case.blank(np.uint16)
    out = case.blank(np.uint8)
    for source, score in enumerate(scores):
        run(planes.keep_best, score, source, best, winners)
    for source, plane in enumerate(sources):
        run(planes.take, backwards(plane) if source else plane, source, winners, out)
    assert np.array_equal(winners, np.argmax(scores, axis=0))
    assert np.array_equal(out, np.choose(winners, sources))


@any_case()
def test_mixing_by_running_shares_is_a_weighted_mean(case):
    sources = [case.plane() for _ in range(3)]
    weights = [case.plane(9, 0.1) for _ in range(3)]
    total = np.zeros(case.shape, np.float32)
    out = case.blank()
    for plane, share in zip(sources, np.array(weights), strict=True):
        run(planes.running_share, share, total)
        run(planes.mix, plane, share, out)
    close(out, np.average(sources, axis=0, weights=weights))


@any_case()
def test_means_are_exact_and_round_halves_to_even(case):
    for dtype in np.uint8, np.uint16:
        sources = [case.counts(dtype) for _ in range(6)]
        total = case.blank(np.uint32)
        for source, plane in enumerate(sources):
            run(planes.add_up, plane, source == 0, total)
        assert np.array_equal(run(planes.divide, total, 6, case.blank(dtype)), np.rint(np.mean(sources, axis=0)))
        assert np.array_equal(run(planes.midway, *sources[:2], case.blank(dtype)), np.rint(np.mean(sources[:2], 0)))
