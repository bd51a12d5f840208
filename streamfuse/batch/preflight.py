"""Before any work: which jobs cannot run, which are finished already, and what a dry run checks beyond that."""

import os
from pathlib import Path

from ..errors import InputError
from ..settings.source import source_path
from ..sinks import kind_of_output
from ..sinks.codecs import choose_codec, container_of
from ..sinks.file import check_output
from ..sinks.pictures import check_only_frames
from ..sources import open_recording, open_recordings
from ..sources.paths import is_collection
from .job import Job
from .state import State, fingerprint


def preflight(jobs: list[Job], state: State, folder: Path, reserved: list[str]) -> None:
    """Mark such jobs failed or skipped. No job may write to a `reserved` file."""
    taken = {os.path.realpath(name): "is a file of the batch itself" for name in reserved}
    for job in jobs:
        taken |= {
            os.path.realpath(source_path(source)): f"is a source of the job '{job.name}'" for source in job.sources
        }
    for job in (job for job in jobs if job.status == "waiting"):
        try:
            settings = job.settings()
            for output in job.outputs:
                if clash := taken.get(place := os.path.realpath(output)):
                    raise InputError(f"The output {output} {clash}.")
                taken[place] = f"is also that of the job '{job.name}'"
            made_from = [state.made_from(output) for output in job.outputs]
            if any(made_from) and set(made_from) == {fingerprint(settings, folder)}:
                job.status = "skipped"
                continue
            for output, ours in zip(job.outputs, made_from, strict=True):
                _check(output, settings.inputs, overwrite=settings.overwrite or ours is not None)
        except InputError as error:
            job.fail(str(error))


def _check(output: str, inputs: list[str], *, overwrite: bool) -> None:
    if kind_of_output(output) == "video":
        container_of(output)
    if os.path.lexists(output):
        is_folder = kind_of_output(output) == "folder"
        holders = [os.path.dirname(name) for name in inputs if is_folder]
        check_output(output, [*inputs, *holders], overwrite, folder=is_folder)
        if is_folder:
            check_only_frames(output)


def dry_run(job: Job) -> None:
    """Check all of a job but its outputs, whose folders may not exist yet."""
    from ..pipeline.fusion import check_settings  # it loads numba, which a real run leaves to its workers

    try:
        settings = job.settings()
        # A lone folder, wildcard or picture may hold a whole stack.
        files = [source for source in settings.sources if not is_collection(source_path(source))]
        whole = len(files) == len(settings.sources)
        recordings = open_recordings(files, settings.mode) if whole else [open_recording(name) for name in files]
        counted = whole and (recordings[0].timed or recordings[0].still)
        check_settings(settings, len(recordings) if counted else None)
        for output in settings.output:
            if kind_of_output(output) == "video":
                choose_codec(container_of(output), settings)
    except InputError as error:
        job.fail(str(error))
