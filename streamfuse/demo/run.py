"""Run the demo's footage through the pipeline, and lay each mode's labelled sources beside its result."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..frame import Frame
from ..media.convert import convert, from_array
from ..pipeline.live.warm_up import warm_up
from ..pipeline.offline.runner import Process
from ..settings.job import JobSettings
from ..settings.live import LiveSettings
from ..util.compiling import announce_compiling
from .canvas import COLUMNS, ROWS
from .footage import PICTURE, RESULTS, SCENES, VIDEO, claim, write_footage

log = logging.getLogger(__name__)

# Every place is even, so that subsampled chroma moves with its luma.
_GAP = 8
_INSET = 12
_SMALL = ((ROWS - _GAP) // 2, COLUMNS // 2 - _GAP)
_PANELS = [((0, 0), _SMALL), ((_SMALL[0] + _GAP, 0), _SMALL), ((0, _SMALL[1] + _GAP), (ROWS, COLUMNS))]
_PAPER = (255, 255, 255)
_INK = (24, 28, 38)


def run_demo(folder: Path, run: Callable[[JobSettings, Process | None], object]) -> None:
    """Write the footage, each mode's result, and a video and a picture of them all. `run` carries out a job."""

    def job(sources: list[Path], *names: str, **settings: object) -> JobSettings:
        outputs = [folder / name for name in names]
        return JobSettings.checked({"sources": sources, "output": outputs, "overwrite": True, **settings})

    claim(folder)
    announce_compiling()
    log.info("Drawing two scenes, each seen by two cameras.")
    panels: list[Path] = []
    for mode, sources in write_footage(folder).items():
        log.info("Fusing %s and %s in %s mode.", *(source.name for source in sources), mode)
        # Compiled beforehand, so that a first run too reports the true rate.
        warm_up(LiveSettings.checked({"sources": sources, "mode": mode}))
        run(job(sources, RESULTS[mode], mode=mode), None)
        panels += [*sources, folder / RESULTS[mode]]
    log.info("Putting the sources beside the results.")
    sheet = ContactSheet([label for scene in SCENES.values() for label in scene.labels])
    # A picture as an output gets the last frame.
    run(job(panels, VIDEO, PICTURE, preset="superfast"), sheet.compose)
    log.info("Play %s, or look at %s.", folder / VIDEO, folder / PICTURE)


class ContactSheet:
    """Takes a label for each panel: the two sources and the result of one mode, then those of the next."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels = [_label(words, 28 if index % 3 == 2 else 22) for index, words in enumerate(labels)]
        rows = len(labels) // 3 * (ROWS + _GAP) - _GAP
        self._paper = from_array(np.full((rows, _SMALL[1] + _GAP + COLUMNS, 3), _PAPER, np.uint8))

    def compose(self, frames: Sequence[Frame]) -> Frame:
        colour = frames[0].colour
        self._paper = convert(self._paper, colour)
        sheet = frames[0].with_planes(plane.copy() for plane in self._paper.planes)
        for index, (frame, label) in enumerate(zip(frames, self._labels, strict=True)):
            (top, left), shape = _PANELS[index % 3]
            top += index // 3 * (ROWS + _GAP)
            _paste(sheet, convert(frame, colour, shape), top, left)
            _paste(sheet, convert(label, colour), top + _INSET, left + _INSET)
        return sheet


def _label(words: str, size: int) -> Frame:
    font = ImageFont.load_default(size)
    tag = Image.new("RGB", (2 * round(font.getlength(words) / 2) + size, size + 12), _PAPER)
    ImageDraw.Draw(tag).text((tag.width / 2, tag.height / 2), words, _INK, font, anchor="mm")
    return from_array(np.asarray(tag))


def _paste(sheet: Frame, part: Frame, top: int, left: int) -> None:
    corners = sheet.colour.plane_shapes((top, left))
    for target, plane, (row, column) in zip(sheet.planes, part.planes, corners, strict=True):
        target[row : row + plane.shape[0], column : column + plane.shape[1]] = plane
