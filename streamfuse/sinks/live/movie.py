"""Encode live frames into a container, with no frame held back."""

import io
from fractions import Fraction
from math import ceil
from typing import Any

import av
import numpy as np

from ...frame import GREY, Frame
from ...settings.live import OutputSettings
from ...workers import usable_cores
from ..codecs import Codec, choose_codec
from ..encoder import Encoder

_NO_DELAY = {
    "libx264": {"tune": "zerolatency"},
    "libx264rgb": {"tune": "zerolatency"},
    "libx265": {"tune": "zerolatency"},
    "libvpx-vp9": {"lag-in-frames": "0", "cpu-used": "8"},
    "libvpx": {"lag-in-frames": "0"},
    "libsvtav1": {"svtav1-params": "pred-struct=1"},
    "h264_nvenc": {"bf": "0", "delay": "0"},
    "hevc_nvenc": {"bf": "0", "delay": "0"},
}
_EASY_PIXELS = 8e6  # a second for each core: up to this, the better preset leaves time for everything else
_ULTRAFAST_PIXELS = 70e6  # a second for each thread; one thread more than is needed costs up to half as much again
_FIXED_QUALITY = {"crf": "-1", "qp": "24"}  # as good as crf 20, without the analysis that takes a third of the time


class Recipe:
    """An output's codec and container, checked."""

    def __init__(self, form: str, settings: OutputSettings) -> None:
        self.codec: Codec = choose_codec(form, settings)
        self._settings = settings

    def options(self, frame: Frame, rate: float, key_seconds: float) -> dict[str, str]:
        options = _NO_DELAY.get(self.codec.name, {}) | {"g": str(max(1, round(key_seconds * rate)))}
        if self.codec.name == "libx265":
            options["preset"] = self._settings.preset or "ultrafast"
        elif self.codec.name.startswith("libx264"):
            options |= self._x264_options(frame.planes[0].size * rate)
        return options

    def _x264_options(self, pixels: float) -> dict[str, str]:
        preset = self._settings.preset or ("veryfast" if pixels < _EASY_PIXELS * usable_cores() else "ultrafast")
        threads = ceil(pixels / (_ULTRAFAST_PIXELS if preset == "ultrafast" else _EASY_PIXELS))
        quality = _FIXED_QUALITY if preset == "ultrafast" and self._settings.crf is None else {}
        return {"preset": preset, "threads": str(min(threads, usable_cores()))} | quality

    def try_out(self) -> None:
        """Raise an `InputError` now if the encoder does not open, as when its hardware is missing."""
        frame = Frame((np.zeros((360, 640), np.uint8),), GREY)
        movie = Movie(io.BytesIO(), "nut", {}, self, frame, 30, 1)
        movie.close()


class Movie:
    """Frames like `first`, timed from it, into a file object."""

    def __init__(
        self,
        file: Any,
        form: str,
        options: dict[str, str],
        recipe: Recipe,
        first: Frame,
        rate: float,
        key_seconds: float,
    ) -> None:
        self.start, self._layout = first.time, (first.shape, first.colour)
        self._container = av.open(file, "w", format=form, container_options={"flush_packets": "1"} | options)
        nominal = Fraction(round(rate)) if rate >= 1 else Fraction(1, round(1 / rate))
        self._encoder = Encoder(self._container, recipe.codec, first, nominal, recipe.options(first, rate, key_seconds))

    def takes(self, frame: Frame) -> bool:
        return (frame.shape, frame.colour) == self._layout

    def write(self, frame: Frame) -> None:
        self._container.mux(self._encoder.encode(frame, frame.time - self.start))

    def close(self) -> None:
        with self._container:
            self._container.mux(self._encoder.flush())
