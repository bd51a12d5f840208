"""Every published method, on every kind of picture and in every mode."""

from contextlib import closing

import numpy as np
import pytest

import streamfuse
from streamfuse.context import Context
from streamfuse.frame import GREY, RGB, Colour
from streamfuse.media.convert import convert, from_array, to_array
from streamfuse.methods import METHODS
from streamfuse.pipeline.fusion import Fusion
from streamfuse.settings.fusion import FusionSettings
from streamfuse.util.workers import Workers

from .scenes import PUBLISHED, fuse, partly_sharp, photograph, rmse

pytestmark = [pytest.mark.parametrize("method", PUBLISHED), pytest.mark.filterwarnings("error::RuntimeWarning")]

VIDEO = Colour(model="yuv", full_range=False, subsampling=(2, 2))
COLOURS = {
    "grey": GREY,
    "grey16": Colour(model="grey", bits=16),
    "rgb": RGB,
    "rgb16": Colour(model="rgb", bits=16),
    "yuv420": VIDEO,
    "yuv422p10": Colour(model="yuv", bits=10, full_range=False, subsampling=(1, 2)),
}
TRUTH = photograph("astronaut", (400, 400), colour=True)[40:93, 130:221]
NOT_FOR_FOCUS = "average", "segment-graph"


def started(method, threads=1, **parameters):
    kind = METHODS.load(method)
    return kind(kind.Parameters(**parameters), Context(workers=Workers(threads)))


def framed(pictures, colour):
    return [convert(from_array(picture), colour) for picture in pictures]


def levels(frame):
    return np.concatenate([plane.ravel() for plane in frame.planes]) * (255 / frame.colour.peak)


@pytest.mark.parametrize("colour", COLOURS.values(), ids=COLOURS)
@pytest.mark.parametrize("count", [2, pytest.param(3, marks=pytest.mark.full)])
def test_every_format_comes_out_sharper_than_any_source(method, colour, count):
    truth, *sources = framed([TRUTH, *partly_sharp(TRUTH, count)], colour)
    before = [levels(source) for source in sources]
    fused = started(method).fuse(sources)
    assert [(p.shape, p.dtype) for p in fused.planes] == [(p.shape, p.dtype) for p in truth.planes]
    assert all(map(np.array_equal, before, map(levels, sources)))
    mean_error = np.mean([rmse(source, levels(truth)) for source in before])
    assert rmse(levels(fused), levels(truth)) < mean_error * (0.9 if method in NOT_FOR_FOCUS else 0.6)


@pytest.mark.full
@pytest.mark.parametrize("colour", COLOURS.values(), ids=COLOURS)
def test_a_picture_with_itself_comes_back(method, colour):
    sources = framed([TRUTH] * 2, colour)
    parameters = {"alpha": 0} if method == "variational" else {}  # which otherwise denoises
    assert abs(levels(started(method, **parameters).fuse(sources)) - levels(sources[0])).max() < 0.1


def test_sixteen_bits_are_kept(method):
    ramp = (30000 + np.arange(40 * 50).reshape(40, 50) // 10).astype(np.uint16)
    assert abs(fuse([ramp, ramp], method).astype(int) - ramp).max() <= 8


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (3, 5), (17, 33)], ids=str)
def test_flat_black_and_tiny_pictures(method, shape):
    random = np.random.default_rng(0)
    for colour in GREY, RGB, VIDEO:
        for level in 0, 100, 255:
            flat = framed([np.full((*shape, 3), level, np.uint8)] * 3, colour)
            assert np.array_equal(levels(started(method).fuse(flat)), levels(flat[0]))
        # A NaN would come out as black or white.
        rough = framed(random.integers(110, 140, (3, *shape, 3), np.uint8), colour)
        assert abs(levels(started(method).fuse(rough)) - 125).max() < 40


def test_a_black_source_leaves_the_other_visible(method):
    grey = photograph("grass", (40, 50))
    for pair in [grey, 0 * grey], [0 * grey, grey]:
        assert np.corrcoef(fuse(pair, method).ravel(), grey.ravel())[0, 1] > 0.9


@pytest.mark.full
def test_video_frames_depend_on_neither_earlier_frames_nor_threads(method):
    tall = photograph("astronaut", (141, 37), colour=True)
    earlier = framed(partly_sharp(255 - tall[::-1], 3), VIDEO)
    sources = framed(partly_sharp(tall, 3), VIDEO)
    parameters = {"noise": 20} if method == "variational" else {}  # an estimate does carry over
    running = started(method, threads=3, **parameters)
    first = running.fuse(earlier)
    kept = levels(first)
    assert np.array_equal(levels(running.fuse(sources)), levels(started(method, **parameters).fuse(sources)))
    assert np.array_equal(levels(first), kept)


def test_strided_arrays_give_the_same(method):
    views = [source[::-1, ::2, 1] for source in partly_sharp(TRUTH)]
    assert np.array_equal(fuse(views, method), fuse([view.copy() for view in views], method))


def test_winners_name_the_sharp_source(method):
    running = started(method)
    running.fuse(framed(partly_sharp(photograph("grass", (40, 160))), GREY))
    winners = running.winners()
    if method in ("average", "pyramid-wavelet"):
        assert winners is None
    elif method == "segment-graph":  # which prefers the brighter
        assert set(np.unique(winners)) == {0, 1}
    else:
        left, right = np.array_split(winners, 2, axis=1)
        assert left.mean() < 0.2 < 0.8 < right.mean()


@pytest.mark.parametrize("mode", ["focus", "thermal", "exposure", "medical"])
def test_every_mode_on_stills_and_video(method, mode):
    first, second = partly_sharp(TRUTH[:40, :48])
    second = second[..., 1].copy() if mode in ("thermal", "medical") else second
    still = streamfuse.fuse([first, second], mode=mode, method=method, align="off")
    with closing(Fusion(FusionSettings(mode=mode, method=method, align="off"))) as fusion:
        moving = [fusion.push([f.at(time) for f in framed([first, second], VIDEO)]) for time in (0, 0.04)][-1]
    for fused in still, to_array(convert(moving, RGB)):
        assert fused.shape == first.shape
        assert np.corrcoef(fused.ravel(), TRUTH[:40, :48].ravel())[0, 1] > 0.85
