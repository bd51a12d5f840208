"""Outputs of a live run: recordings, published streams, ZeroMQ frames and pictures."""

from typing import TYPE_CHECKING

from ...address import scheme, split_options
from ...table import Table

if TYPE_CHECKING:
    from .base import Output

SINKS: "Table[type[Output]]" = Table(
    "kind of output",
    {
        "recording": "streamfuse.sinks.live.recording:Recorder",
        "stream": "streamfuse.sinks.live.stream:StreamPublisher",
        "zeromq": "streamfuse.sinks.live.zeromq:FramePublisher",
        "still": "streamfuse.sinks.live.pictures:LatestStill",
        "folder": "streamfuse.sinks.live.pictures:FrameFolder",
    },
)


def is_live(text: str) -> bool:
    """Whether this output makes a run live: a URL, or a file with options such as `#segment=60`."""
    address, options = split_options(text)
    return bool(options) or scheme(address) not in ("", "file")
