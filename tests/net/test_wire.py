import json
from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfuse.errors import InputError
from streamfuse.frame import Colour, Frame
from streamfuse.net import wire

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.integers(-1, 17) | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=3,
)


@st.composite
def frames(draw):
    model = draw(st.sampled_from(["grey", "rgb", "yuv"]))
    step = st.sampled_from([1, 2, 4])
    colour = Colour(
        model=model,
        bits=draw(st.integers(8, 16)),
        full_range=draw(st.booleans()),
        matrix=draw(st.sampled_from(["bt601", "bt709", "bt2020", "unknown"])),
        subsampling=draw(st.tuples(step, step)) if model == "yuv" else (1, 1),
        primaries=draw(st.integers(0, 255)),
        transfer=draw(st.integers(0, 255)),
    )
    shapes = colour.plane_shapes(draw(st.tuples(st.integers(1, 19), st.integers(1, 19))))
    random = np.random.default_rng(draw(st.integers(0, 9)))
    planes = tuple(random.integers(0, colour.peak, shape, colour.dtype) for shape in shapes)
    return Frame(planes, colour, draw(st.floats(-1e12, 1e12)))


def sent(frame):
    return [bytes(part) for part in wire.pack(frame)]


def check_refused_or_valid(parts):
    """Kernels trust a frame's description, so anything that is let in must match its own."""
    with suppress(InputError):
        frame = wire.unpack(parts)
        assert np.isfinite(frame.time)
        assert tuple(plane.shape for plane in frame.planes) == frame.colour.plane_shapes(frame.shape)
        assert all(plane.dtype == frame.colour.dtype and plane.flags.carray and plane.size for plane in frame.planes)


@seeded
@given(frames())
def test_any_frame_comes_through_unchanged(frame):
    received = wire.unpack(sent(frame))
    assert (received.colour, received.time) == (frame.colour, frame.time)
    assert all(np.array_equal(*pair) for pair in zip(received.planes, frame.planes, strict=True))


@seeded
@given(frames(), st.data())
def test_a_changed_header_is_refused_or_gives_a_valid_frame(frame, data):
    header, *planes = sent(frame)
    fields = json.loads(header)
    changes = data.draw(st.dictionaries(st.sampled_from(sorted(fields)), JSON, min_size=1, max_size=2))
    check_refused_or_valid([json.dumps(fields | changes).encode(), *planes])


@seeded
@given(frames(), st.integers(0, 4), st.integers(0, 200), st.lists(st.binary(max_size=20), max_size=2))
def test_damaged_parts_are_refused_or_give_a_valid_frame(frame, index, length, noise):
    parts = sent(frame)
    check_refused_or_valid(parts[:index] + noise + parts[index + 1 :])
    check_refused_or_valid([part[:length] if number == index else part for number, part in enumerate(parts)])


def test_the_shortest_message_of_version_1_stays_readable_with_keys_to_come():
    header = b'{"version": 1, "time": 2, "rows": 1, "columns": 2, "model": "grey", "later": []}'
    frame = wire.unpack([header, b"\x07\x09"])
    assert (frame.planes[0].tolist(), frame.colour, frame.time) == ([[7, 9]], Colour(model="grey"), 2)
