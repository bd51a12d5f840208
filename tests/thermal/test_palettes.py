import io
from typing import get_args

import cv2
import numpy as np
import pytest
from PIL import Image

from streamfuse.frame import GREY
from streamfuse.media.convert import convert, from_array
from streamfuse.settings.source import PaletteName
from streamfuse.thermal.palettes import NAMES, FalseColour, versions
from tests.support.thermal import VIDEO, levels, texture

from .files import encoded, read, saved, scene

CELSIUS = scene((120, 160))
HEAT = levels(np.interp(CELSIUS, (CELSIUS.min(), CELSIUS.max()), (0, 255)))
COLOURED = [name for name in NAMES if name not in ("white-hot", "black-hot")]


def compressed(picture):
    return np.array(Image.open(io.BytesIO(encoded(picture, "JPEG", quality=90))))


def test_the_settings_know_every_palette():
    assert get_args(PaletteName) == NAMES


@pytest.mark.parametrize("name", COLOURED)
def test_every_version_of_a_palette_comes_back_as_heat_through_jpeg(name, caplog):
    warm = levels(255 * (HEAT / 255) ** 0.5)  # so that every part of the palette shows
    for colours in versions(name):
        heat = FalseColour(1).to_grey(from_array(compressed(colours[warm])))
        assert heat.colour == GREY
        assert np.corrcoef(heat.planes[0].ravel(), warm.ravel())[0, 1] > 0.97
        assert CELSIUS.flat[cv2.blur(heat.planes[0], (5, 5)).argmax()] > CELSIUS.max() - 2
    assert not caplog.records


def test_a_change_of_palette_is_followed_in_video():
    reader = FalseColour(1)
    for picture in versions("jet")[0][HEAT], np.dstack([HEAT] * 3), versions("iron")[0][HEAT]:
        for _ in range(15):
            heat = convert(reader.to_grey(convert(from_array(picture), VIDEO)), GREY)
        assert np.abs(heat.planes[0].astype(int) - HEAT).mean() < 3


def test_grey_with_a_tint_or_a_coloured_mark_is_left_alone(caplog):
    picture = levels(np.dstack([HEAT] * 3) + np.array([6, 0, -6]))
    picture[60, :] = picture[:, 80] = 255, 0, 0
    picture[90:102, 10:30] = 250, 20, 20
    frame = from_array(picture)
    assert FalseColour(1).to_grey(frame) is frame
    assert not caplog.records


def test_an_unknown_palette_gets_one_warning(caplog):
    frame = from_array(np.dstack([levels(texture((120, 160), 128, 60, seed)) for seed in range(3)]))
    reader = FalseColour(1)
    assert all(reader.to_grey(frame) is frame for _ in range(200))
    assert caplog.text.count("Source 2 is in colour but in no known palette") == 1


@pytest.mark.parametrize(("name", "picture"), [("BlackHot", 255 - HEAT), ("ironbow", versions("iron")[2][HEAT])])
def test_the_option_imposes_a_palette(tmp_path, name, picture):
    [frame] = read(f"{saved(tmp_path / 'a.png', picture)}#palette={name}")
    assert np.abs(frame.planes[0].astype(int) - HEAT).max() <= 2
