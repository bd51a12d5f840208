"""What a dry run checks of a job: all but its outputs, whose folders may not exist yet."""

from ..errors import InputError
from ..pipeline.fusion import check_settings
from ..sinks import kind_of_output
from ..sinks.codecs import choose_codec, container_of
from ..sources import open_recording
from ..sources.paths import is_collection
from .job import Job


def dry_run(job: Job) -> None:
    try:
        settings = job.settings()
        # A lone folder, wildcard or picture may hold a whole stack.
        recordings = [open_recording(source) for source in settings.sources if not is_collection(source)]
        counted = len(recordings) == len(settings.sources) and (recordings[0].timed or recordings[0].still)
        check_settings(settings, len(recordings) if counted else None)
        for output in settings.output:
            if kind_of_output(output) == "video":
                choose_codec(container_of(output), settings)
    except InputError as error:
        job.fail(str(error))
