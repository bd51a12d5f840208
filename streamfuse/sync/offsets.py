"""The seconds that are added to each source's times."""

from ..errors import InputError
from ..settings.job import RunSettings


def time_offsets(settings: RunSettings, sources: int, *, leader: int = 0) -> list[float]:
    """From the rig file, except where the settings give one; shifted so that the leader keeps its own times."""
    offsets = [0.0] * sources
    if rig_file := settings.alignment.rig_file:
        from ..registration.rig import read_rig

        rig = read_rig(rig_file)
        rig.check([None] * sources)
        offsets = list(rig.offsets)
    for number, seconds in settings.offset.items():
        if number > sources:
            raise InputError(f"There is an offset for source {number}, but only {sources} sources.")
        offsets[number - 1] = seconds
    return [offset - offsets[leader] for offset in offsets]
