"""`--set`, and `streamfuse methods`."""

import cv2
import numpy as np
import pytest

from streamfuse import InputError
from streamfuse.methods import METHODS
from tests.support.command import refusal, streamfuse

from .scenes import PUBLISHED, fuse, noisy, partly_sharp, photograph

PAIR = noisy(partly_sharp(photograph("astronaut", (36, 40))), 3)
NEEDS = {"blur_variance": {"blur_radius": 5}, "blur_radius": {"blur_variance": 10}}


def ranges():
    """Each parameter of each method, with its least and greatest value."""
    for method in PUBLISHED:
        for name, field in METHODS.load(method).Parameters.model_json_schema().get("properties", {}).items():
            bounds = field.get("anyOf", [field])[0]
            if bounds["type"] == "boolean":
                yield method, name, False, True
            else:
                yield method, name, bounds["minimum"], 8 if name == "step" else bounds["maximum"]


EACH = pytest.mark.parametrize(("method", "name", "minimum", "maximum"), list(ranges()))


@pytest.mark.full
@EACH
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_both_ends_of_each_range_work_and_differ(method, name, minimum, maximum):
    # At the default sigma, so small a picture has too little in its detail layer for the coding to show.
    others = NEEDS.get(name, {}) | ({"sigma": 0.2, "step": 3, "iterations": 2} if method == "segment-graph" else {})
    low, high = (fuse(PAIR, method, **others | {name: str(value)}) for value in (minimum, maximum))
    assert not np.array_equal(low, high)
    for fused in low, high:
        assert abs(fused.mean() - PAIR[0].mean()) < 10


@EACH
def test_values_outside_each_range_are_refused_by_name(method, name, minimum, maximum):
    for value in minimum - 2, maximum + 100, "nan", "inf", "much", "":
        with pytest.raises(InputError, match=f"{method} parameter '{name}'"):
            fuse(PAIR, method, **NEEDS.get(name, {}) | {name: value})


@pytest.mark.parametrize(
    ("method", "parameters", "words"),
    [
        ("recursive", {"detail_box": 4}, "must be odd"),
        ("recursive", {"sigma_z": 4}, "no recursive parameter 'sigma_z'"),
        ("sparse", {"step": 9}, "leaves gaps"),
        ("variability", {"blur_variance": 10}, "both blur_variance and blur_radius"),
        ("variability", {"radius": 3, "blur_variance": 10, "blur_radius": 5}, "not both"),
        ("average", {"radius": 3}, "no average parameter 'radius'"),
    ],
)
def test_wrong_combinations_are_refused(method, parameters, words):
    with pytest.raises(InputError, match=words):
        fuse(PAIR, method, **parameters)


def test_set_reaches_the_method_from_the_command_line(tmp_path):
    paths = [tmp_path / name for name in ("a.png", "b.png", "out.png")]
    for path, picture in zip(paths, PAIR, strict=False):
        cv2.imwrite(str(path), picture)
    command = "fuse", *paths[:2], "-o", paths[2], "--method", "variability", "--align", "off", "--no-match-exposure"
    assert "'radius' should be less than or equal to 100" in refusal(*command, "--set", "radius=101")
    streamfuse(*command, "--set", "radius=2")
    assert np.array_equal(cv2.imread(str(paths[2]), cv2.IMREAD_UNCHANGED), fuse(PAIR, "variability", radius=2))


def test_methods_shows_use_source_parameters_and_fitness():
    blocks = {block.split()[0]: " ".join(block.split()) for block in streamfuse("methods").stdout.strip().split("\n\n")}
    for method in PUBLISHED:
        kind = METHODS.load(method)
        block = blocks[method]
        assert kind.use
        assert kind.source or method == "average"
        assert kind.use in block
        assert kind.source in block
        assert ("fit for live input" if kind.live else "too slow for live input") in block
        assert all(f"--set {name}=" in block for name in kind.Parameters.model_fields)
    assert "--set sigma_s=40 (from 1 up to 1000)" in blocks["recursive"]


def test_methods_shows_one_method_or_the_nearest_name():
    assert streamfuse("methods", "sparse").stdout.count("live input") == 1
    assert "recursive" in refusal("methods", "recursiv")
