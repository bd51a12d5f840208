"""Pair the frames of several sources by time."""
