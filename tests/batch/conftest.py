import numpy as np
import pytest
from PIL import Image

from ..support.media import encode, half_blurred, panning


@pytest.fixture
def jobs(tmp_path, monkeypatch, pan):
    """The working folder holds `jobs`, with the still jobs a, b and c."""
    monkeypatch.chdir(tmp_path)
    for index, name in enumerate("abc"):
        (tmp_path / "jobs" / name).mkdir(parents=True)
        for side, picture in zip(("near", "far"), half_blurred(pan[index]), strict=True):
            Image.fromarray(picture).save(tmp_path / "jobs" / name / f"{side}.png")
    return tmp_path / "jobs"


@pytest.fixture(scope="session")
def long_pair(tmp_path_factory):
    """16 seconds with audio, from two cameras that differ in focus and whose exposures drift apart."""
    folder = tmp_path_factory.mktemp("long")
    near, far = zip(*map(half_blurred, panning(400)), strict=True)
    far = [np.uint8(picture * (0.9 + 0.05 * np.sin(index / 60))) for index, picture in enumerate(far)]
    options = "-pix_fmt", "yuv420p", "-crf", 14, "-g", 30
    encode(folder / "near.mp4", near, *options, inputs=["-f", "lavfi", "-i", "sine=d=16"])
    encode(folder / "far.mp4", far, *options)
    return folder / "near.mp4", folder / "far.mp4"
