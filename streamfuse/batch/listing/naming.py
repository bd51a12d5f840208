"""Name the output of a job that names none."""

import os
from functools import cache
from pathlib import Path

from ...errors import InputError
from ...settings.job import EncodingSettings
from ...sinks import STILL_SUFFIXES
from ...sinks.codecs import choose_codec, container_of
from ...sources.names import PICTURE_SUFFIXES, suffix
from ..job import Job


class OutputNamer:
    """`FOLDER/NAME.png` for pictures and `FOLDER/NAME.mp4` for recordings, unless `extensions` has one of that kind."""

    def __init__(self, folder: Path, extensions: list[str]) -> None:
        self._folder, self._still, self._video = folder, ".png", ""
        for extension in (f".{text.lstrip('.').lower()}" for text in extensions):
            if extension in STILL_SUFFIXES:
                self._still = extension
            else:
                container_of(f"NAME{extension}")
                self._video = extension

    def output(self, job: Job) -> str:
        if Path(job.name).name != job.name:
            raise InputError(f"The name '{job.name}' cannot be a file's, so the job needs an output.")
        lone_folder = len(job.sources) == 1 and os.path.isdir(job.sources[0])  # a stack
        if lone_folder or all(suffix(source) in PICTURE_SUFFIXES for source in job.sources):
            extension = self._still
        else:
            extension = self._video or _video_extension(str(job.values.get("codec", "libx264")))
        return str(self._folder / f"{job.name}{extension}")


@cache
def _video_extension(codec: str) -> str:
    try:
        fits_mp4 = choose_codec("mp4", EncodingSettings(codec=codec)).name != "ffv1"  # few players take it there
    except InputError:
        fits_mp4 = False
    return ".mp4" if fits_mp4 else ".mkv"
