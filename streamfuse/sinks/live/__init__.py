"""Outputs of a live run: recordings, published streams, ZeroMQ frames and pictures."""

from typing import TYPE_CHECKING

from ...net.address import is_zeromq, scheme, split_options
from ...util.registry import Registry
from .. import kind_of_output

if TYPE_CHECKING:
    from .base import Output

SINKS: "Registry[type[Output]]" = Registry(
    "kind of output",
    {
        "video": "streamfuse.sinks.live.recording:Recorder",
        "stream": "streamfuse.sinks.live.stream:StreamPublisher",
        "zeromq": "streamfuse.sinks.live.zeromq:FramePublisher",
        "still": "streamfuse.sinks.live.pictures:LatestStill",
        "folder": "streamfuse.sinks.live.pictures:FrameFolder",
    },
)


def kind_of(address: str, format_name: str | None = None) -> str:
    """The name in `SINKS` of what writes to this address. With a format, `tcp://` is FFmpeg's and not ZeroMQ's."""
    if is_zeromq(address) and not format_name:
        return "zeromq"
    return kind_of_output(address) if scheme(address) in ("", "file") else "stream"


def is_live(text: str) -> bool:
    """Whether this output makes a run live: a URL, or a file with options such as `#segment=60`."""
    address, options = split_options(text)
    return bool(options) or scheme(address) not in ("", "file")
