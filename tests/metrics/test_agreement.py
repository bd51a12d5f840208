"""Each metric against an independent implementation, its equations written out, or a published table."""

import cv2
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage import measure as skmeasure
from skimage import metrics as skmetrics
from skimage.transform import downscale_local_mean

import streamfuse
from streamfuse.metrics.registry import METRICS
from tests.metrics.scoring import scores
from tests.support import pictures, read_rgb, tool

WANG = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False, "data_range": 255}
# Li (2019), Table 4.1, the recursive-filter method: QNICE, QCB and the size of QSF.
TABLE = {
    "disk": (0.8390, 0.7841, 0.0187),
    "lab": (0.8414, 0.7379, 0.0203),
    "leaf": (0.8318, 0.7911, 0.0207),
    "newspaper": (0.8229, 0.7352, 0.0268),
    "temple": (0.8364, 0.8103, 0.0055),
}


def mean_of(first, second):
    return cv2.addWeighted(first, 0.5, second, 0.5, 0)


@pytest.mark.full
@pytest.mark.parametrize("folder", ["focus/disk", "focus/newspaper", "focus/book", "medical/ct_mri"])
def test_fusion_metrics_agree_with_the_judge(folder):
    judge = tool("judge")
    sources = pictures(folder, read_rgb)
    fused = streamfuse.fuse(sources, align="off")
    ours = scores(fused, sources, sources[0], ["qabf", "qy", "qmi", "mi", "psnr", "target_contrast"])
    first, second, result = (np.ascontiguousarray(picture[..., ::-1]) for picture in (*sources, fused))
    theirs = {name: getattr(judge, name)(first, second, result) for name in ("qabf", "qy", "qmi", "mi")}
    theirs |= {"psnr": judge.psnr(result, first), "target_contrast": judge.target_contrast(second, result)}
    assert ours == pytest.approx(theirs, abs=1e-5)


@pytest.mark.full
def test_reference_metrics_agree_with_scikit_image():
    reference, other = pictures("focus/lab")
    fused = mean_of(reference, other)
    entropies = skmeasure.shannon_entropy(fused) + skmeasure.shannon_entropy(reference)
    theirs = {
        "rmse": skmetrics.mean_squared_error(reference, fused) ** 0.5,
        "psnr": skmetrics.peak_signal_noise_ratio(reference, fused),
        "ssim": skmetrics.structural_similarity(reference, fused, **WANG),
        "ncc": skmeasure.pearson_corr_coeff(reference, fused)[0],
        "entropy": skmeasure.shannon_entropy(fused),
        "reference_mi": entropies * (1 - 1 / skmetrics.normalized_mutual_information(reference, fused, bins=256)),
    }
    assert scores(fused, [reference, other], reference, theirs) == pytest.approx(theirs, abs=1e-5)


@pytest.mark.full
def test_ms_ssim_is_the_product_of_scikit_images_terms():
    first, second = pair = pictures("focus/lab")
    product = 1
    for scale, weight in enumerate([0.0448, 0.2856, 0.3001, 0.2363, 0.1333]):
        reduced = (downscale_local_mean(picture, 2**scale) for picture in pair)
        # A huge K1 turns the brightness term into 1.
        product *= skmetrics.structural_similarity(*reduced, K1=1e6 if scale < 4 else 0.01, **WANG) ** weight
    assert scores(first, pair, second, ["ms_ssim"])["ms_ssim"] == pytest.approx(product, abs=1e-5)


@pytest.mark.full
@pytest.mark.parametrize(("folder", "of_sewar"), [("disk", 0.184666), ("lab", 0.273475), ("leaf", 0.148464)])
def test_vif_agrees_with_what_the_sewar_package_gave(folder, of_sewar):
    first, second = pair = pictures(f"focus/{folder}")
    assert scores(first, pair, second, ["vif"])["vif"] == pytest.approx(of_sewar, abs=1e-5)


@pytest.mark.full
@pytest.mark.parametrize("name", TABLE)
def test_qnice_qcb_and_qsf_reproduce_lis_table(name):
    pair = pictures(f"focus/{name}")
    fused = streamfuse.fuse(pair, method="recursive", align="off", match_exposure=False)
    ours = scores(fused, pair, names=["qnice", "qcb", "qsf"])
    print(name, *(f"{metric} {value:.4f}" for metric, value in ours.items()))
    assert (ours["qnice"], ours["qcb"], -ours["qsf"]) == pytest.approx(TABLE[name], abs=0.001)


def plain_piella(fused, first, second):
    def windows(plane):
        return sliding_window_view(plane.astype(float), (8, 8)).reshape(-1, 64)

    def index(one, other):
        means = one.mean(1), other.mean(1)
        covariance = (one * other).mean(1) - means[0] * means[1]
        return 4 * covariance * means[0] * means[1] / (one.var(1) + other.var(1)) / (means[0] ** 2 + means[1] ** 2)

    fused, first, second = map(windows, (fused, first, second))
    share = first.var(1) / (first.var(1) + second.var(1))
    quality = share * index(first, fused) + (1 - share) * index(second, fused)
    return quality.mean(), np.average(quality, weights=np.maximum(first.var(1), second.var(1)))


@pytest.mark.full
def test_piellas_measures_follow_their_equations():
    pair = [picture[:120, :100].copy() for picture in pictures("focus/leaf")]
    planes = mean_of(*pair), *pair
    q, qw = plain_piella(*planes)
    edges = (np.hypot(cv2.Sobel(plane, cv2.CV_64F, 1, 0), cv2.Sobel(plane, cv2.CV_64F, 0, 1)) for plane in planes)
    expected = {"q": q, "qw": qw, "qe": (qw * plain_piella(*edges)[1]) ** 0.5}
    assert scores(planes[0], pair, names=expected) == pytest.approx(expected, abs=1e-6)


def test_a_ramp_has_its_known_gradient_and_frequency():
    rows, columns = np.indices((20, 30))
    ramp = (3 * rows + 4 * columns).astype(np.uint8)
    expected = {"average_gradient": 5 / 2**0.5, "spatial_frequency": (9 * 19 / 20 + 16 * 29 / 30) ** 0.5}
    assert scores(ramp, [ramp, ramp], names=expected) == pytest.approx(expected)


@pytest.mark.full
def test_sixteen_bits_score_as_eight():
    pair = pictures("focus/clock256")
    shallow = [mean_of(*pair), *pair]
    deep = [picture.astype(np.uint16) * 257 for picture in shallow]
    assert scores(deep[0], deep[1:], deep[1]) == pytest.approx(scores(shallow[0], pair, pair[0]), abs=1e-5)


@pytest.mark.full
def test_every_source_counts_in_any_order():
    first, second = pair = pictures("focus/clock256")
    fused = mean_of(*pair)
    noise = np.random.default_rng(0).integers(256, size=first.shape, dtype=np.uint8)
    names = ["qabf", "qy", "qmi", "qcb", "qsf", "q", "qw", "qe"]
    two = scores(fused, pair, names=names)
    assert scores(fused, pair * 2, names=names) == pytest.approx(two)
    three = scores(fused, [first, second, noise], names=names)
    assert three == pytest.approx(scores(fused, [noise, first, second], names=names))
    assert all(METRICS[name].merit(three[name]) < METRICS[name].merit(two[name]) for name in set(names) - {"qy"})
