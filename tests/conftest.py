import pytest

from .support import media


@pytest.fixture(scope="session")
def pan():
    return media.panning()


@pytest.fixture(scope="session")
def clip(tmp_path_factory, pan):
    """20 frames of 128x96 H.264 at 25 fps. Tests only read it."""
    return media.encode(tmp_path_factory.mktemp("clip") / "clip.mp4", pan)
