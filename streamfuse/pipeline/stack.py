"""Fuse a deep focus stack in memory that does not grow with its depth."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from typing import cast

import numpy as np

from ..context import Context
from ..errors import InputError
from ..frame import Frame
from ..methods.focus import ReachParameters
from ..methods.stack import StackAccumulator
from ..modes.focus import coloured, conformed
from ..plugins.chain import Chain, chosen_stages
from ..preprocess.exposure_match import ExposureMatcher
from ..registration.aligner import StackAligner
from ..settings.fusion import FusionSettings
from .fusion import check_settings, chosen_method, new_context


def fuse_stack(pictures: Iterable[Frame], settings: FusionSettings) -> tuple[Frame, np.ndarray]:
    """The all-in-focus picture, like the first, and by cell of 4x4 pixels the uint16 index of the sharpest picture.

    Plug-ins see each picture alone before it is folded in, and afterwards the result beside the first and the last.
    """
    check_settings(settings)
    reach = cast(ReachParameters, chosen_method(settings)[1]).reach
    context = new_context(settings, presence=(1.0,))
    damage = _Damage(context)
    aligner, matcher = StackAligner(context), ExposureMatcher(context)
    accumulator = None
    count = 0
    with closing(Chain(context)) as stages:
        for count, picture in enumerate(pictures, 1):
            frame = damage.repair(picture, count)
            if accumulator is None:
                (frame,) = stages.before([aligner.add(frame)])
                accumulator = StackAccumulator(frame, context, reach)
                first = accumulator.picture
                continue
            frame = aligner.add(conformed(frame, first.colour))
            if settings.match_exposure:
                matcher.forget()
                frame = matcher.apply(accumulator.picture, frame, count)
            if frame.colour != first.colour:
                frame = coloured(frame, accumulator.picture, context.pool)
            (frame,) = stages.before([frame])
            accumulator.add(frame)
        check_settings(settings, count)
        aligner.finish()
        damage.finish(count)
        assert accumulator is not None
        context.presence = 1.0, 1.0
        return stages.after(accumulator.picture.at(first.time), [first, frame]), accumulator.winners()


class _Damage:
    """Takes the mask of one source out of the context's settings, and fills it in that picture alone."""

    def __init__(self, context: Context) -> None:
        settings = context.settings
        self._source = 0
        _, parameters = chosen_stages(settings).get("inpaint", (None, None))
        if parameters and (values := parameters.model_dump(exclude_unset=True)).get("source"):
            self._source = values["source"]
            alone = FusionSettings(mode=settings.mode, plugins={"inpaint": values | {"source": 1}})
            self._stage = Chain(replace(context, settings=alone))
            others = {name: given for name, given in settings.plugins.items() if name != "inpaint"}
            context.settings = settings.model_copy(update={"inpaint": None, "plugins": others})

    def repair(self, picture: Frame, number: int) -> Frame:
        return self._stage.before([picture])[0] if number == self._source else picture

    def finish(self, count: int) -> None:
        if self._source > count:
            raise InputError(f"The mask is for source {self._source}, but the last source is {count}.")
