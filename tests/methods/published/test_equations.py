"""Whole methods against their papers' equations, and what each paper's correction is for."""

import numpy as np
import pytest

from streamfuse.context import Context
from streamfuse.methods.published.msvd import shared_basis
from streamfuse.methods.published.sparse_coding import overcomplete_dct
from streamfuse.methods.published.variability import radius_for_blur
from streamfuse.methods.published.workspace import HAAR, Workspace, estimate_noise
from tests.support import pictures

from . import plain
from .scenes import fuse, noisy, partly_sharp, photograph, rmse


def sources(shape=(64, 96), count=3):
    """With noise, so that no two tie."""
    return noisy(partly_sharp(photograph("astronaut", shape), count), 2)


def share_wrong(ours, expected):
    return np.mean(abs(ours - np.clip(expected, 0, 255)) > 0.51)


def test_recursive():
    given = sources((61, 83))
    detail = np.array([plain.mean(abs(plain.mean(one, 5) - one), 7) for one in given])
    weights = map(plain.recursive_filter, detail >= detail.max(axis=0) - 1e-9, given)
    assert share_wrong(fuse(given, "recursive"), plain.pick(given, list(weights))) < 0.001


def test_variability():
    assert share_wrong(fuse(sources(), "variability"), plain.variability_fusion(sources())) == 0


def test_pyramid_variability():
    expected = plain.in_pyramid(plain.variability_fusion, sources((61, 83)))
    assert share_wrong(fuse(sources((61, 83)), "pyramid-variability"), expected) == 0


def test_pyramid_wavelet():
    given = sources(count=2)
    expected = plain.in_pyramid(lambda bands: plain.wavelet_fusion(bands, 2), given, 3)
    assert share_wrong(fuse(given, "pyramid-wavelet", levels=3, wavelet_levels=2), expected) < 0.001


def test_pyramid_wavelet_orders_sources_by_their_focused_area():
    truth = photograph("astronaut", (64, 96))
    strips = partly_sharp(truth, 6)
    given = [np.where(strips[0] == truth, truth, strips[1]), strips[2], partly_sharp(truth)[1]]
    assert np.array_equal(fuse(given, "pyramid-wavelet"), fuse(given[::-1], "pyramid-wavelet"))


def test_evidence_as_printed():
    scores = [plain.variability(one, 7) for one in sources()]
    distances = [1 - (score - score.min()) / np.ptp(score) for score in scores]
    plausibility = np.array([(1 - distance.std()) * distance + distance.std() for distance in distances])
    assert share_wrong(fuse(sources(), "evidence", own_range=True), plain.pick(sources(), -plausibility)) < 0.001


def test_evidence_is_not_misled_by_one_strong_edge():
    truth = photograph("brick") // 2
    truth[100:140, 40:80] = 255
    given = partly_sharp(truth)
    assert rmse(fuse(given, "evidence"), truth) < rmse(fuse(given, "evidence", own_range=True), truth) / 2


def test_sparse():
    given = sources((14, 17), 2)
    atoms = overcomplete_dct(8)
    sums, counts = np.zeros((2, 14, 17))
    for top, left in np.ndindex(7, 10):
        window = np.s_[top : top + 8, left : left + 8]
        offers = []
        for patch in (one[window].ravel() for one in given):
            chosen, weights = plain.pursuit(patch - patch.mean(), atoms, 1.15 * 5 * 8)
            offers.append((abs(weights).sum(), weights @ atoms[chosen] + patch.mean()))
        sums[window] += max(offers, key=lambda offer: offer[0])[1].reshape(8, 8)
        counts[window] += 1
    assert rmse(fuse(given, "sparse", noise=5), np.clip(sums / counts, 0, 255)) < 0.35


@pytest.mark.parametrize("method", ["sparse", "variational"])
@pytest.mark.parametrize("noise", [15, "auto"])
def test_noise_is_removed_from_colour_too(method, noise):
    truth = photograph("coffee", (400, 600), colour=True)[40:136, 200:328]
    given = noisy([truth, truth], 15)
    assert rmse(fuse(given, method, noise=noise), truth) < 0.7 * rmse(fuse(given, "average"), truth)


@pytest.mark.parametrize("sigma", [5, 13, 30])
def test_noise_is_estimated(sigma):
    (picture,) = noisy([photograph("moon")], sigma)
    assert estimate_noise(Workspace(Context()), picture.astype(np.float32)) == pytest.approx(sigma, rel=0.1)


@pytest.mark.full
def test_variational_does_not_overshoot_on_sharp_text():
    pair = [(one // 2 + 64).astype(np.uint8) for one in pictures("focus/newspaper")]
    fused = fuse(pair, "variational", noise=0, beta=10).astype(int)
    assert (fused >= np.minimum(*pair) - 2).all()
    assert (fused <= np.maximum(*pair) + 2).all()


def test_msvd_ignores_the_signs_and_order_of_singular_vectors():
    turned = HAAR[[0, 2, 1, 3]] * np.float32([[-1], [1], [-1], [-1]])
    np.testing.assert_allclose(shared_basis([turned, HAAR, -HAAR]), HAAR, atol=1e-6)


@pytest.mark.parametrize("levels", [1, 3])
def test_msvd_gives_back_a_source_that_wins_everywhere(levels):
    sharp = photograph("grass", (96, 128))
    assert np.array_equal(fuse([plain.mean(sharp, 9).astype(np.uint8), sharp], "msvd", levels=levels), sharp)


def test_the_radius_for_the_papers_blur_is_the_papers():
    assert radius_for_blur(10, 5) in (5, 6)
    assert radius_for_blur(10, 8) == pytest.approx(2.1096 * np.log(10) + 2.8689, abs=1)
    assert radius_for_blur(1, 1) >= 1
