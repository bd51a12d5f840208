"""The page of a comparison: one HTML file that needs nothing else, with crops of where the results differ most."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files
from io import BytesIO
from string import Template, ascii_uppercase
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image

from ..frame import RGB, Frame
from ..media.convert import convert, to_array
from ..metrics.registry import METRICS, grey
from .comparison import Trial

_SMALLEST = 48
_LARGEST = 160

_MAX_SIDE = 1920


class Crop(NamedTuple):
    top: int
    left: int
    side: int

    def of(self, picture: np.ndarray) -> np.ndarray:
        return picture[self.top : self.top + self.side, self.left : self.left + self.side]


def most_different(planes: Sequence[np.ndarray], count: int = 3) -> list[Crop]:
    """Up to `count` squares, well apart, where the planes spread most about their mean; the widest spread first."""
    rows, columns = planes[0].shape
    side = min(max(min(rows, columns) // 8, _SMALLEST), _LARGEST, rows, columns)
    mean = np.zeros((rows, columns), np.float32)
    for plane in planes:
        mean += plane / np.float32(len(planes))
    spread = np.zeros_like(mean)
    for plane in planes:
        spread += np.abs(plane - mean)
    # A window that fades towards its sides puts the difference in the middle of the crop.
    taps = cv2.getGaussianKernel(side, side / 4)
    by_corner = cv2.sepFilter2D(spread, -1, taps, taps, anchor=(0, 0))[: rows - side + 1, : columns - side + 1]
    crops: list[Crop] = []
    apart = side * 3 // 2
    while len(crops) < count and by_corner.max() > -np.inf:
        top, left = map(int, np.unravel_index(by_corner.argmax(), by_corner.shape))
        crops.append(Crop(top, left, side))
        by_corner[max(top - apart, 0) : top + apart, max(left - apart, 0) : left + apart] = -np.inf
    return crops


def page(names: Sequence[str], sources: Sequence[Frame], trials: Sequence[Trial], facts: str) -> str:
    """`sources` are the frames that the methods saw, and `facts` is a line under the heading. All text is escaped."""
    results = [trial.fused for trial in trials if trial.fused]
    crops = most_different([grey(frame) for frame in (results if len(results) > 1 else sources)])
    rows, columns = sources[0].shape
    source_cards = (
        _card(f"Source {number}", name, frame, crops)
        for number, (name, frame) in enumerate(zip(names, sources, strict=True), 1)
    )
    method_cards = (_card(trial.method, trial.use, trial.fused, crops) for trial in trials if trial.fused)
    return Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        facts=escape(facts),
        aspect=f"{columns / rows:.5f}",
        marks="".join(_marks(crops, rows, columns)),
        table="\n".join(_table(trials)),
        sources="\n".join(source_cards),
        methods="\n".join(method_cards),
    )


def _marks(crops: Sequence[Crop], rows: int, columns: int) -> Iterator[str]:
    for letter, (top, left, side) in zip(ascii_uppercase, crops, strict=False):
        place = f"top:{top / rows:.3%};left:{left / columns:.3%};height:{side / rows:.3%};width:{side / columns:.3%}"
        yield f'<span class="mark" style="{place}">{letter}</span>'


def _table(trials: Sequence[Trial]) -> Iterator[str]:
    metrics = {name: METRICS[name] for trial in trials for name in trial.scores}
    scored = [trial.scores for trial in trials if trial.scores]
    best = {name: max(metric.merit(round(scores[name], 4)) for scores in scored) for name, metric in metrics.items()}
    yield "<thead><tr><th>Method</th><th>Time</th>"
    for name, metric in metrics.items():
        yield f'<th title="{escape(metric.meaning)}">{name}<small>{metric.best}</small></th>'
    yield "</tr></thead><tbody>"
    for trial in trials:
        yield f"<tr><th>{escape(trial.method)}{' <em>live</em>' if trial.live else ''}</th>"
        if trial.fused is None:
            yield f'<td class="failed" colspan="{len(metrics) + 1}">{escape(trial.note)}</td></tr>'
            continue
        yield f"<td>{trial.seconds:.2f} s</td>" if trial.seconds >= 1 else f"<td>{trial.seconds * 1000:.1f} ms</td>"
        for name, value in trial.scores.items():
            kind = ' class="best"' if metrics[name].merit(round(value, 4)) == best[name] else ""
            yield f"<td{kind}>{value:.4f}</td>"
        yield "</tr>"
    yield "</tbody>"


def _card(title: str, note: str, frame: Frame, crops: Sequence[Crop]) -> str:
    picture = to_array(convert(frame, RGB))
    whole = Image.fromarray(picture)
    whole.thumbnail((_MAX_SIDE, _MAX_SIDE))
    zoomed = "".join(
        f'<img alt="Crop {letter}" src="{_address(Image.fromarray(crop.of(picture)), "png")}">'
        for letter, crop in zip(ascii_uppercase, crops, strict=False)
    )
    overview = _address(whole, "jpeg", quality=92, subsampling=0)
    return (
        f'<figure><figcaption><b>{escape(title)}</b><span>{escape(note)}</span></figcaption><div class="crops">{zoomed}'
        f'</div><img class="whole" alt="{escape(title)}" src="{overview}"></figure>'
    )


def _address(picture: Image.Image, kind: str, **options: int) -> str:
    encoded = BytesIO()
    picture.save(encoded, kind, **options)
    return f"data:image/{kind};base64,{b64encode(encoded.getvalue()).decode()}"
