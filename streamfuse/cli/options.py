"""The flags that commands share. Each is named after its setting, and None leaves that at its default."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from ..errors import InputError

Sources = Annotated[
    list[str], typer.Argument(metavar="SOURCE...", help="Videos, pictures, folders, wildcards, cameras or URLs.")
]
Output = Annotated[
    list[str], typer.Option("--output", "-o", metavar="SINK", help="A video, a picture, a folder or a URL. Repeatable.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output that exists.")]
Duration = Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop after this much output.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="Threads for fusion; by default one a core, up to 4.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A parameter, or PLUGIN.KEY=VALUE. Repeatable.")
]

Mode = Annotated[str | None, typer.Option(metavar="NAME", help="focus (the default), thermal, exposure or medical.")]
Method = Annotated[
    str | None, typer.Option(metavar="NAME", help="Replace the mode's method; see `streamfuse methods`.")
]
Align = Annotated[str | None, typer.Option(metavar="auto|off|FILE", help="Alignment: found, none, or from a rig file.")]
MatchExposure = Annotated[
    bool | None, typer.Option("--match-exposure/--no-match-exposure", help="Match exposure to the first source (on).")
]
Denoise = Annotated[bool, typer.Option("--denoise", help="Reduce sensor noise.")]
Inpaint = Annotated[str | None, typer.Option(metavar="[N=]MASK", help="Fill in what is white in this picture.")]
Plugin = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Run a plug-in stage. Repeatable.")]
ThermalRange = Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="Infrared counts shown as black and white.")]
BlackHot = Annotated[bool, typer.Option("--black-hot", help="The infrared source shows warm things dark.")]
Highlight = Annotated[bool, typer.Option("--highlight", help="Tint warm targets.")]

Offset = Annotated[
    list[str] | None, typer.Option(metavar="N=SECONDS", help="Source N, counted from 1, starts this late. Repeatable.")
]
End = Annotated[str | None, typer.Option(metavar="shortest|longest", help="The recording with which the output ends.")]
Rate = Annotated[float | None, typer.Option(metavar="FPS", help="The frame rate of sources that are folders.")]
DepthMap = Annotated[str | None, typer.Option(metavar="FILE", help="Also write which source wins where.")]

Codec = Annotated[str | None, typer.Option(metavar="NAME", help="The encoder; ffv1 into .mkv is lossless.")]
Preset = Annotated[str | None, typer.Option(metavar="NAME", help="The encoder's speed, such as veryfast.")]
Crf = Annotated[float | None, typer.Option(metavar="N", help="The encoder's quality: lower is better.")]


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    """The repeated `KEY=VALUE` of a flag."""
    result = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        if not (key.strip() and equals):
            raise InputError(f"{flag} takes {'N=SECONDS' if flag == '--offset' else 'KEY=VALUE'}, not '{text}'.")
        result[key.strip()] = value.strip()
    return result


def settings_of(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given, as the keys and values of the settings model."""
    values = {
        name: value
        for name, value in flags.items()
        if value is not None and (value is not False or name == "match_exposure")
    }
    plugins: dict[str, dict[str, str]] = {name: {} for name in values.pop("plugin", [])}
    parameters = {}
    for key, value in pairs("--set", values.pop("set", None)).items():
        plugin, dot, name = key.rpartition(".")
        if dot:
            plugins.setdefault(plugin, {})[name] = value
        else:
            parameters[key] = value
    gathered = {"set": parameters, "plugins": plugins, "offset": pairs("--offset", values.pop("offset", None))}
    return values | {name: value for name, value in gathered.items() if value}
