import json

import numpy as np
import pytest

import streamfuse
from streamfuse import InputError
from streamfuse.registration.rig import read_rig

from .rigs import Watched, moved, pose, texture, write_rig

SHAPE = (60, 80)
TRUTH = pose(SHAPE, turn=2, right=3, tilt=0.02)


@pytest.fixture
def rig(tmp_path):
    return write_rig(tmp_path / "rig.json", [SHAPE, SHAPE], [TRUTH], [0.4])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_rig_is_applied_however_an_editor_saved_it(rig, encoding):
    rig.write_text(rig.read_text(), encoding=encoding, newline="\r\n")
    picture = texture(SHAPE)
    watched = Watched(align=rig)
    assert np.abs(watched.push(picture, moved(picture, TRUTH))[1].astype(int) - picture).mean() < 1.5
    assert (watched.state(), read_rig(rig).offsets) == ("rig", (0, 0.4))


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([SHAPE] * 3, "made for 2 sources, not 3"),
        ([SHAPE, (30, 40)], "Source 2 is 40x30, but the rig .* was made for 80x60"),
        ([(80, 60), SHAPE], "Source 1 is 60x80, but the rig .* was made for 80x60"),
    ],
)
def test_a_rig_for_other_sources_names_the_difference(rig, shapes, message):
    with pytest.raises(InputError, match=message):
        streamfuse.fuse([np.zeros(shape, np.uint8) for shape in shapes], align=rig)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "has version 3, but this streamfuse reads up to version 2"),
        ({"version": "1"}, "its version is missing or is not a whole number"),
        ({"format": "other"}, "is not a rig file"),
        ({"sources": []}, "'sources'"),
        ({"sorces": []}, "did you mean 'sources'"),
    ],
)
def test_a_damaged_head_is_named(rig, change, message):
    rig.write_text(json.dumps(json.loads(rig.read_text()) | change))
    with pytest.raises(InputError, match=message):
        read_rig(rig)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"width": 0}, "sources.2.width"),
        ({"offset": float("nan")}, "sources.2.offset"),
        ({"transform": [[1, 0, 0], [0, 1, 0]]}, "sources.2.transform"),
        ({"transform": [[1, 0, "x"], [0, 1, 0], [0, 0, 1]]}, "sources.2.transform.1.3"),
        ({"transform": [[0, 0, 0]] * 3}, "source 2 folds the picture over"),
        ({"transform": [[1, 0, 0], [0, 1, 0], [-0.1, 0, 1]]}, "source 2 folds the picture over"),
        ({"transform": [[1, 1, 0], [1, 1, 0], [0, 0, 1]]}, "source 2 flattens the picture"),
        ({"transform": [[1e300, 0, 0], [0, 1e300, 0], [0, 0, 1e-300]]}, "source 2 flattens the picture"),
        ({"transform": [[1, 0, 500], [0, 1, 0], [0, 0, 1]]}, "source 2 leaves none of it in view"),
    ],
    ids=str,
)
def test_a_damaged_source_is_named(rig, change, message):
    content = json.loads(rig.read_text())
    content["sources"][1] |= change
    rig.write_text(json.dumps(content))
    with pytest.raises(InputError, match=message):
        read_rig(rig)


@pytest.mark.parametrize("text", ["", '{"format": "streamfuse-rig", "ver', "[" * 100_000, "[1]"], ids=len)
def test_what_is_not_a_rig_is_refused_by_name(rig, text):
    rig.write_text(text)
    with pytest.raises(InputError, match=r"rig\.json is (damaged|not a rig file)"):
        read_rig(rig)


def test_a_misspelt_choice_is_told_the_right_ones():
    with pytest.raises(InputError, match="'auto', 'off' or a file"):
        streamfuse.fuse([texture(SHAPE)] * 2, align="none")
