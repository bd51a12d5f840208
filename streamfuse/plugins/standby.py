"""Keep a live stream going when a plug-in's method fails."""

from collections.abc import Sequence

import numpy as np

from ..context import Context
from ..frame import Frame, check_alike
from ..methods import METHODS
from ..methods.base import Method
from ..settings.model import Parameters
from .chain import report_bypass


def start_method(kind: type[Method], parameters: Parameters, context: Context) -> Method:
    """The stream's method. On a live stream, one from a plug-in has the mode's own method standing by."""
    name = context.settings.method
    if context.live and name and not METHODS.is_built_in(name):
        return _WithStandby(name, kind, parameters, context)
    return kind(parameters, context)


class _WithStandby(Method):
    def __init__(self, name: str, kind: type[Method], parameters: Parameters, context: Context) -> None:
        super().__init__(parameters, context)
        self._name, self._kind = name, kind
        self._method: Method | None = None
        self._bypassed = False

    def fuse(self, frames: Sequence[Frame]) -> Frame:
        if not self._bypassed:
            try:
                self._method = self._method or self._kind(self.parameters, self.context)
                return check_alike(self._method.fuse(frames), frames[0])
            except Exception as error:
                self._bypass(error)
        if len(frames) == 1:
            return frames[0]
        if self._method is None:
            own = METHODS.load(self.context.settings.mode)
            self._method = own(own.Parameters(), self.context)
        return self._method.fuse(frames)

    def winners(self) -> np.ndarray | None:
        try:
            return self._method.winners() if self._method else None
        except Exception as error:
            self._bypass(error)
            return None

    def _bypass(self, error: Exception) -> None:
        self._method, self._bypassed = None, True
        report_bypass(self._name, error, self.context)
