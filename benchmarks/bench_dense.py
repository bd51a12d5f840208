"""Focus fusion of two cameras side by side, beside the recursive-filter method, which does not register them."""

from tests.registration.side_by_side import BESIDE, FIRST, Crossing
from tests.support import data, read_rgb
from tests.support.thermal import VIDEO

from .bench_focus import in_grey
from .pushing import beside_recursive, one_opencv_thread, registered_pusher

_FRAMES = 6
_PAN = 4  # pixels a frame


def views(pan):
    """A disc crosses the scene, and both cameras pan by so many pixels a frame."""
    shape = 1080, 1920 + pan * _FRAMES
    scene = Crossing(shape, read_rgb(data("stack/pcb_expected.jpg")), read_rgb(data("exposure/house/03.jpg")))
    return [
        [scene.view(camera, 10 * index)[:, pan * index :][:, :1920].copy() for camera in (FIRST, BESIDE)]
        for index in range(_FRAMES)
    ]


def figures():
    fixed = views(0)
    panning = views(_PAN)
    with one_opencv_thread():
        works = {}
        for cameras, colour in ("side by side", fixed), ("side by side and panning", panning):
            name = f"Focus, {cameras}, 1080p {{}}, one thread"
            works[name.format("grey")] = registered_pusher(in_grey(colour), "dense"), 15
            works[name.format("YUV 4:2:0")] = registered_pusher(colour, "dense", VIDEO), None
        yield from beside_recursive(in_grey(fixed), works)
