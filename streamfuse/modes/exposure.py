"""Exposure mode: the same view at several exposures."""

from .base import Mode


class ExposureMode(Mode):
    """The method sees every plane, and exposures are left unmatched: their difference is the point."""
