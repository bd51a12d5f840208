"""Sources that cannot wait: cameras, network streams, ZeroMQ, and files played in real time."""

import re
from typing import TYPE_CHECKING

from ...net.address import is_zeromq, scheme, split_options
from ...util.registry import Registry

if TYPE_CHECKING:
    from ...settings.live import SourceSettings
    from ...settings.source import Role
    from .base import Source

SOURCES: "Registry[type[Source]]" = Registry(
    "kind of source",
    {
        "stream": "streamfuse.sources.live.stream:Stream",
        "camera": "streamfuse.sources.live.camera:Camera",
        "file": "streamfuse.sources.live.file:RealtimeFile",
        "zeromq": "streamfuse.sources.live.zeromq:Subscriber",
    },
)
_CAMERA = re.compile(r"camera:|lavfi:|/dev/video\d|/dev/v4l/")


def kind_of(address: str, format_name: str | None = None) -> str:
    """The name in `SOURCES` of what reads this address. With a format, `tcp://` is FFmpeg's and not ZeroMQ's."""
    if _CAMERA.match(address):
        return "camera"
    if is_zeromq(address) and not format_name:
        return "zeromq"
    return "file" if scheme(address) in ("", "file") else "stream"


def make_source(settings: "SourceSettings", role: "Role" = "picture") -> "Source":
    """Check a source's settings, without opening it."""
    kind = kind_of(settings.url, settings.format)
    settings.check_options(kind)
    return SOURCES.load(kind)(settings, role)


def is_live(text: str) -> bool:
    """Whether this source makes a run live: a URL, a camera, or a file with options such as `#loop`."""
    from ...settings.source import SourceOptions

    address, options = split_options(text)
    return bool(options.keys() - SourceOptions.model_fields.keys()) or kind_of(address) != "file"
