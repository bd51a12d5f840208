"""Messages from `streamfuse publish`: a line each, with the header as text and the planes in hexadecimal."""

import json

import numpy as np
import pytest

from streamfuse.media.convert import to_array
from streamfuse.net import wire

from . import RELEASE

ORANGE = 192, 64, 32
GREY_16 = np.dot(ORANGE, (0.299, 0.587, 0.114)) * 257


def message(index):
    header, *planes = json.loads((RELEASE / "zeromq.jsonl").read_text().splitlines()[index])
    return [header.encode(), *map(bytes.fromhex, planes)]


@pytest.mark.parametrize(("index", "pixel"), [(0, ORANGE), (1, GREY_16), (2, ORANGE)], ids=["yuv", "gray16", "rgb"])
def test_a_message_gives_its_picture_and_is_sent_on_with_every_key(index, pixel):
    old_header, *old_planes = parts = message(index)
    frame = wire.unpack(parts)
    assert frame.shape == (4, 6)
    assert np.allclose(to_array(frame), pixel, rtol=0.02, atol=2)
    header, *planes = wire.pack(frame)
    assert json.loads(old_header).items() <= json.loads(header).items()
    assert [plane.tobytes() for plane in planes] == old_planes
