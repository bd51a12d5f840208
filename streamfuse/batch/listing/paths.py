"""Make the paths in a job's settings absolute, so that any worker can follow them."""

import os
from pathlib import Path
from typing import Any


def anchored(values: dict[str, Any], inputs: Path, outputs: Path) -> dict[str, Any]:
    """Relative inputs start at `inputs`, and outputs at `outputs`. Values of a wrong type are left for the check."""
    result = dict(values)
    for key, folder in (("sources", inputs), ("output", outputs)):
        names = [values[key]] if isinstance(values.get(key), str) else values.get(key)
        if isinstance(names, list):
            result[key] = [_absolute(name, folder) for name in names]
    if "depth_map" in values:
        result["depth_map"] = _absolute(values["depth_map"], outputs)
    if values.get("align", "auto") not in ("auto", "off"):
        result["align"] = _absolute(values["align"], inputs)
    if isinstance(mask := values.get("inpaint"), str):
        number, equals, rest = mask.partition("=")
        numbered = equals and number.isdecimal()
        result["inpaint"] = f"{number}={_absolute(rest, inputs)}" if numbered else _absolute(mask, inputs)
    plugins = values.get("plugins")
    if isinstance(plugins, dict) and isinstance(inpaint := plugins.get("inpaint"), dict) and "mask" in inpaint:
        result["plugins"] = plugins | {"inpaint": inpaint | {"mask": _absolute(inpaint["mask"], inputs)}}
    return result


def _absolute(name: Any, folder: Path) -> Any:
    if not (isinstance(name, str) and name):
        return name
    if "\0" in name:
        return None
    # A list written on Windows parts its folders with backslashes.
    path = os.path.join(folder, name)
    return path if os.path.lexists(path) else os.path.join(folder, os.path.expanduser(name.replace("\\", "/")))
