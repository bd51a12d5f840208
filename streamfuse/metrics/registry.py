"""Every metric by name: what it needs and means, the frames as it sees them, and its mean over a video."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import cv2
import numpy as np

from ..errors import InputError, suggestion
from ..frame import Frame
from ..media.convert import convert, to_array
from . import fidelity, information, quality, video
from .quality import piella

_POWERS = {"flicker": 2}  # a root mean square over time, as it is over the picture


class Sample:
    """A fused frame with its sources, which are stretched to its size, and perhaps a reference of its size."""

    def __init__(self, fused: Frame, sources: Sequence[Frame], reference: Frame | None = None) -> None:
        self._frames = fused, reference
        self.fused = grey(fused)
        self.sources = [grey(convert(source, shape=fused.shape)) for source in sources]
        self.has_reference = reference is not None
        self._piella: tuple[float, float] | None = None

    @cached_property
    def reference(self) -> np.ndarray:
        assert self._frames[1]
        return grey(self._frames[1])

    @cached_property
    def channels(self) -> tuple[np.ndarray, np.ndarray]:
        """The fused picture and the reference: in RGB if both have colour, otherwise grey."""
        fused, reference = self._frames
        if reference is None or "grey" in (fused.colour.model, reference.colour.model):
            return self.fused, self.reference
        return _to_255(to_array(fused)), _to_255(to_array(reference))

    @property
    def piella(self) -> tuple[float, float]:
        """Q and QW, which three metrics need and one pass gives."""
        # Python 3.11's cached_property has one lock for all samples, which would make the threads take turns.
        self._piella = self._piella or piella(self.fused, self.sources)
        return self._piella


def grey(frame: Frame) -> np.ndarray:
    """Full-range BT.601 luma from 0 to 255: uint8, or float32 with the fractions of a deeper frame."""
    if frame.colour.model == "yuv" and frame.colour.matrix in ("bt601", "unknown"):
        frame = frame.with_planes(frame.planes[:1], frame.colour.grey())
    picture = to_array(frame)
    return _to_255(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY) if picture.ndim == 3 else picture)


def _to_255(picture: np.ndarray) -> np.ndarray:
    return picture if picture.dtype == np.uint8 else picture / np.float32(257)


@dataclass(frozen=True)
class Metric:
    meaning: str
    measure: Callable[..., float]
    """Takes the sample, and the one before it if `needs_video`."""
    best: Literal["higher", "lower", "near 0"] = "higher"
    smallest_side: int = 1
    needs_reference: bool = False
    needs_video: bool = False
    fewest_sources: int = 1

    def lacks(self, shape: tuple[int, ...], *, sources: int, reference: bool, still: bool) -> str | None:
        """What is missing to measure such input, if anything."""
        if sources < self.fewest_sources:
            return f"{self.fewest_sources} sources"
        if self.needs_reference and not reference:
            return "a reference"
        if self.needs_video and still:
            return "video"
        return f"at least {self.smallest_side} pixels a side" if min(shape) < self.smallest_side else None

    def merit(self, value: float) -> float:
        """A number that is larger for the better value."""
        return {"higher": value, "lower": -value, "near 0": -abs(value)}[self.best]


def _flicker(now: Sample, before: Sample) -> float:
    return video.flicker((now.fused, before.fused), (now.reference, before.reference))


def _invented_change(now: Sample, before: Sample) -> float:
    return video.invented_change((now.fused, before.fused), zip(now.sources, before.sources, strict=False))


METRICS = {
    "qabf": Metric("Edges kept from the sources", lambda now: quality.qabf(now.fused, now.sources)),
    "qy": Metric(
        "Structure kept from the sources",
        lambda now: quality.qy(now.fused, now.sources),
        smallest_side=quality.QY_WINDOW,
    ),
    "qmi": Metric("Normalised mutual information", lambda now: information.qmi(now.fused, now.sources)),
    "mi": Metric("Bits shared with the sources", lambda now: information.mutual_information(now.fused, now.sources)),
    "qnice": Metric("Nonlinear correlation with the sources", lambda now: information.qnice(now.fused, now.sources)),
    "qcb": Metric("Contrast kept, as the eye sees it", lambda now: quality.qcb(now.fused, now.sources)),
    "qsf": Metric("Detail lost (-) or invented (+)", lambda now: quality.qsf(now.fused, now.sources), "near 0", 2),
    "q": Metric("Piella's local likeness", lambda now: now.piella[0], smallest_side=quality.PIELLA_WINDOW),
    "qw": Metric("Piella's, weighted by detail", lambda now: now.piella[1], smallest_side=quality.PIELLA_WINDOW),
    "qe": Metric(
        "Piella's, with the edges too",
        lambda now: quality.piella_edges(now.fused, now.sources, now.piella[1]),
        smallest_side=quality.PIELLA_WINDOW,
    ),
    "entropy": Metric("Bits a pixel", lambda now: information.entropy(now.fused)),
    "average_gradient": Metric("Mean local slope", lambda now: quality.average_gradient(now.fused), smallest_side=2),
    "spatial_frequency": Metric("Overall activity", lambda now: quality.spatial_frequency(now.fused), smallest_side=2),
    "target_contrast": Metric(
        "Warm targets kept, if source 2 is infrared",
        lambda now: video.target_contrast(now.fused, now.sources[1]),
        fewest_sources=2,
    ),
    "invented_change": Metric("Change that no source shows", _invented_change, "lower", needs_video=True),
    "flicker": Metric("Change of the error in time", _flicker, "lower", needs_reference=True, needs_video=True),
    "rmse": Metric("Error in grey levels", lambda now: fidelity.rmse(*now.channels), "lower", needs_reference=True),
    "psnr": Metric("Peak signal to noise, dB", lambda now: fidelity.psnr(*now.channels), needs_reference=True),
    "ncc": Metric(
        "Correlation with the reference", lambda now: fidelity.ncc(now.fused, now.reference), needs_reference=True
    ),
    "ssim": Metric(
        "Structural similarity",
        lambda now: fidelity.ssim(now.fused, now.reference),
        smallest_side=fidelity.SSIM_WINDOW,
        needs_reference=True,
    ),
    "ms_ssim": Metric(
        "Structural similarity at five scales",
        lambda now: fidelity.ms_ssim(now.fused, now.reference),
        smallest_side=fidelity.MS_SSIM_SIDE,
        needs_reference=True,
    ),
    "reference_mi": Metric(
        "Bits shared with the reference",
        lambda now: information.mutual_information(now.fused, [now.reference]),
        needs_reference=True,
    ),
    "vif": Metric(
        "Visual information fidelity",
        lambda now: fidelity.vif(now.fused, now.reference),
        smallest_side=fidelity.VIF_SIDE,
        needs_reference=True,
    ),
}


def metric_names(asked: Iterable[str]) -> list[str]:
    """The table's name for each, once. Case, hyphens and commas between names are all taken."""
    names = [name.strip().lower().replace("-", "_") for group in asked for name in group.split(",")]
    for name in names:
        if name not in METRICS:
            raise InputError(f"There is no metric '{name}': {suggestion(name, METRICS)}")
    return list(dict.fromkeys(names))


def measure(names: Iterable[str], now: Sample, before: Sample | None = None) -> dict[str, float]:
    """The value of each named metric that these samples allow."""
    values = {}
    for name in names:
        metric = METRICS[name]
        if not metric.lacks(
            now.fused.shape, sources=len(now.sources), reference=now.has_reference, still=before is None
        ):
            values[name] = metric.measure(now, before) if metric.needs_video else metric.measure(now)
    return values


class Means:
    def __init__(self) -> None:
        self.frames = 0
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()

    def add(self, values: Mapping[str, float]) -> None:
        self.frames += 1
        for name, value in values.items():
            self._sums[name] += value ** _POWERS.get(name, 1)
            self._counts[name] += 1

    def values(self) -> dict[str, float]:
        return {name: (total / self._counts[name]) ** (1 / _POWERS.get(name, 1)) for name, total in self._sums.items()}
