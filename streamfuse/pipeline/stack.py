"""Fuse a focus stack one picture at a time, in memory that does not grow with its depth."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from ..context import Context
from ..errors import InputError
from ..frame import Frame
from ..methods.stack import StackAccumulator
from ..plugins.chain import Chain, chosen_stages
from ..registration.stack import StackAligner
from ..settings.fusion import FusionSettings
from .fusion import Steps, check_settings, new_context


def fuse_stack(pictures: Iterable[Frame], settings: FusionSettings) -> tuple[Frame, np.ndarray]:
    """The all-in-focus picture, like the first, and by cell of 4x4 pixels the uint16 index of the sharpest picture.

    Plug-ins see each picture alone before it is added, and afterwards the result beside the first and the last.
    """
    check_settings(settings)
    context = new_context(settings, presence=(1.0,))
    inpainter = _SourceInpainter(context)
    aligner = StackAligner(context)
    with closing(_StackSteps(context, aligner)) as steps:
        for number, picture in enumerate(pictures, 1):
            context.stack_picture = number
            steps.add(inpainter.apply(picture, number))
        check_settings(settings, context.stack_picture)
        aligner.finish()
        inpainter.finish(context.stack_picture)
        return steps.finish()


class _StackSteps(Steps):
    """Takes each picture through the steps as the second of two sources, with the result so far as the first.

    The accumulator stands in for the method, and the steps after fusion run once, at the end.
    """

    _accumulator: StackAccumulator | None = None

    def add(self, picture: Frame) -> None:
        frames = [self._accumulator.picture, picture] if self._accumulator else [picture]
        self.context.presence = (1.0,) * len(frames)
        self._last = self.prepare(frames)[-1]
        if self._accumulator:
            self._accumulator.add(self._last)
        else:
            self._accumulator = StackAccumulator(self._last, self.context, self.method.parameters.reach)
            self._first = self._accumulator.picture

    def finish(self) -> tuple[Frame, np.ndarray]:
        assert self._accumulator is not None
        self.context.presence = (1.0, 1.0)
        return self.run([self._first, self._last], start=self._fuse)[0], self._accumulator.winners()

    def _plugins_before(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        self.context.presence = (1.0,)
        return [*frames[:-1], *super()._plugins_before(frames[-1:])]

    def _fuse(self, frames: Sequence[Frame]) -> Sequence[Frame]:
        assert self._accumulator is not None
        self._sources = frames
        return [self._accumulator.picture.at(self._first.time)]


class _SourceInpainter:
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

    def apply(self, picture: Frame, number: int) -> Frame:
        return self._stage.before([picture])[0] if number == self._source else picture

    def finish(self, count: int) -> None:
        if self._source > count:
            raise InputError(f"The mask is for source {self._source}, but the last source is {count}.")
