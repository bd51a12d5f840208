"""Run the demo's footage through the pipeline."""

import logging
from collections.abc import Callable
from pathlib import Path

from ..compiling import announce_compiling
from ..pipeline.live.warm import warm_up
from ..pipeline.making import Process
from ..settings.job import JobSettings
from ..settings.live import LiveSettings
from .board import Board
from .folder import PICTURE, RESULTS, VIDEO, claim
from .footage import SCENES, write_footage

log = logging.getLogger(__name__)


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
    board = Board([label for scene in SCENES.values() for label in scene.labels])
    # A picture as an output gets the last frame.
    run(job(panels, VIDEO, PICTURE, preset="superfast"), board.compose)
    log.info("Play %s, or look at %s.", folder / VIDEO, folder / PICTURE)
