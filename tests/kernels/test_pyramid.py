"""The pyramid kernels, and the two fusions built of them, against plain numpy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamfuse
from streamfuse_kernels import pyramid_output, pyramid_scene

quick = settings(derandomize=True, deadline=None, max_examples=25)
shapes = st.tuples(st.integers(1, 90), st.integers(1, 90))


def filtered(plane, taps, step):
    """Each way: the taps, centred on every run of `step` samples, with the edges repeated."""
    for _ in range(2):
        starts = np.arange(0, len(plane), step) - (len(taps) - step) // 2
        plane = sum(tap * plane.take(starts + at, 0, mode="clip") for at, tap in enumerate(taps)).T / sum(taps)
    return plane


def enlarged(plane, shape, factor):
    for side in shape:
        places = (np.arange(side) + 0.5) / factor - 0.5
        plane = np.array([np.interp(places, np.arange(len(line)), line) for line in plane.T])
    return plane


def blurred(plane):
    return filtered(plane, (1, 2, 1), 1)


def activity(plane, step):
    rows = -len(plane) % step
    wide = np.pad(plane, ((1, 1 + rows), (1, 1)), "edge")
    slopes = abs(wide[2:, 1:-1] - wide[:-2, 1:-1]) + abs(wide[1:-1, 2:] - wide[1:-1, :-2])
    return filtered(slopes / 2, (1,) * step, step)


def levels_of(cells, top_side, fewest):
    levels = [cells]
    while len(levels) < fewest or min(levels[-1].shape) > top_side:
        levels.append(filtered(levels[-1], (1, 3, 3, 1), 2))
    return levels


def cells_of(plane):
    return filtered(plane, (1, 3, 5, 7, 7, 5, 3, 1), 4)


def sources_of(shape, count):
    """Pictures with detail at several scales."""
    random = np.random.default_rng(shape)
    return [
        np.rint(enlarged(random.uniform(0, 200, (9, 9)), shape, 10) + random.uniform(0, 55, shape))
        for _ in range(count)
    ]


def fused_by(method, sources):
    return streamfuse.fuse([source.astype(np.uint8) for source in sources], mode=method, align="off")


@quick
@given(shapes)
def test_the_pair_fusion_matches_numpy(shape):
    sources = sources_of(shape, 2)
    first, second = ([source, *levels_of(cells_of(source), 4, 3)] for source in sources)
    differences = [b - a for a, b in zip(first, second, strict=True)]
    fused = np.maximum(differences[-1], 0)
    for level in reversed(range(len(first) - 1)):
        step, power = (2, 4) if level else (4, 8)
        if level == 0:
            fused = fused + blurred(np.maximum(np.maximum(differences[1], 0) - fused, 0))
        ours, theirs = ((blurred(activity(side[level], step)) + 0.2) ** power for side in (first, second))
        weight, size = theirs / (ours + theirs), first[level].shape
        rest = fused - weight * differences[level + 1]
        fused = enlarged(weight, size, step) * differences[level] + enlarged(rest, size, step)
    assert np.abs(fused_by("medical", sources) - np.clip(sources[0] + fused, 0, 255)).max() < 0.8


@quick
@given(shapes, st.integers(2, 4))
def test_the_exposure_fusion_matches_numpy(shape, count):
    sources = sources_of(shape, count)
    cells = [levels_of(cells_of(source), 2, 2) for source in sources]
    scores = [
        (blurred(activity(source, 4)) + 1) ** 2 * (1 + ((own[0] - 127.5) / 51) ** 2 / 16) ** -8
        for source, own in zip(sources, cells, strict=True)
    ]
    weights = [levels_of(score / sum(scores), 2, 2) for score in scores]
    pyramids = [[source, *own] for source, own in zip(sources, cells, strict=True)]
    rest = np.zeros_like(cells[0][-1])
    for level in reversed(range(len(cells[0]))):
        step, size = 2 if level else 4, pyramids[0][level].shape
        pairs = list(zip(weights, pyramids, strict=True))
        fused = enlarged(rest, size, step) + sum(enlarged(w[level], size, step) * own[level] for w, own in pairs)
        rest = fused - sum(w[level - 1] * own[level] for w, own in pairs) if level else None
    assert np.abs(fused_by("exposure", sources) - np.clip(fused, 0, 255)).max() < 0.9


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("hold", "drift"), [(0, 0), (3, 0), (3, 1), (16, 0)])
def test_steadying_matches_numpy(dtype, hold, drift):
    random, peak = np.random.default_rng(0), np.iinfo(dtype).max
    level = (peak + 1) // 256
    hold, drift = hold * level, drift * level
    before = random.choice([0, 2, 100, peak - 2, peak], (3, 999))
    now = np.clip(before + random.integers(-6 * level, 7 * level, before.shape) * [[1], [1], [3]], 0, peak)
    allowed, most = np.maximum(abs(now - before)[:2].max(0) - level, drift), np.minimum(hold, abs(now[0] - now[1]))
    expected = np.clip(np.clip(now[2], before[2] - allowed, before[2] + allowed), now[2] - most, now[2] + most)
    past, (first, second, out) = before.astype(dtype), now.astype(dtype)
    pyramid_output.steady_row(first, second, past, np.array([0, peak, hold, drift], dtype), out)
    assert np.array_equal(out, expected)
    assert np.array_equal(past, [first, second, expected])


def test_quantiles_match_numpy_where_the_sources_differ():
    cells = np.random.default_rng(0).normal(100, 20, (60, 80)).astype(np.float32)
    other = np.where(cells < 90, cells, np.float32(0))
    expected = np.quantile(cells[cells >= 90], (0.5, 0.99))
    assert pyramid_scene.two_quantiles(cells, other, 0.5, 0.99) == pytest.approx(expected, abs=1)
