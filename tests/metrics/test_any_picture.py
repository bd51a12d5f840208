import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfuse import Colour, InputError
from streamfuse.media.convert import convert, from_array
from streamfuse.metrics.registry import METRICS, grey, measure, metric_names
from tests.metrics.scoring import sample, scores

pytestmark = pytest.mark.filterwarnings("error")
SIDES = st.sampled_from([1, 2, 6, 7, 8, 11, 40, 41, 175, 176])
KINDS = st.sampled_from(["black", "flat", "white", "dot", "noise"])


def picture(kind, shape, dtype, random):
    peak = np.iinfo(dtype).max
    if kind == "noise":
        return random.integers(peak + 1, size=shape, dtype=dtype)
    made = np.full(shape, {"flat": peak // 3, "white": peak}.get(kind, 0), dtype)
    if kind == "dot":
        made[0, 0] = peak
    return made


@settings(derandomize=True, deadline=None, max_examples=150)
@given(SIDES, SIDES, st.lists(KINDS, min_size=4, max_size=6), st.sampled_from([np.uint8, np.uint16]), st.booleans())
def test_any_pictures_give_finite_scores(rows, columns, kinds, dtype, colour):
    random = np.random.default_rng(0)
    shape = (rows, columns, 3)[: 2 + colour]
    made = [picture(kind, shape, dtype, random) for kind in kinds]
    values = measure(METRICS, sample(made[0], made[2:], made[1]), sample(made[1], made[2:], made[0]))
    assert set(values) == {name for name, metric in METRICS.items() if metric.smallest_side <= min(rows, columns)}
    assert all(type(value) is float and np.isfinite(value) for value in values.values()), values
    assert all(-1.001 <= values.get(name, 0) <= 1.001 for name in ("qabf", "qy", "qcb", "q", "qw", "qe", "ssim"))


@pytest.mark.parametrize("kind", ["black", "flat", "noise"])
def test_a_copy_gets_the_best_scores(kind):
    same = picture(kind, (180, 180), np.uint8, np.random.default_rng(0))
    best = dict.fromkeys(["qy", "qcb", "q", "qw", "qe", "ncc", "ssim", "ms_ssim", "vif"], 1) | {"qsf": 0, "rmse": 0}
    assert scores(same, [same, same], same, best) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("matrix", ["bt601", "bt709"])
@pytest.mark.parametrize("bits", [8, 10])
def test_video_levels_and_matrices_give_the_same_grey(matrix, bits):
    frame = from_array(picture("noise", (32, 32, 3), np.uint8, np.random.default_rng(0)))
    video = convert(frame, Colour(model="yuv", full_range=False, matrix=matrix, bits=bits))
    assert np.abs(grey(video).astype(float) - grey(frame)).max() <= 1


def test_names_are_taken_as_papers_print_them():
    assert metric_names(["Qabf, MS-SSIM", "qabf"]) == ["qabf", "ms_ssim"]
    with pytest.raises(InputError, match="did you mean 'qabf'"):
        metric_names(["qafb"])
