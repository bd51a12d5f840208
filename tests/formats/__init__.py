"""What users stored with a release opens whole, and what their programs read from it is still there.

The files in `5508772/` were written by that release, from generated footage. They are never edited or made again:
a new version of a format gets a new folder.
"""

from pathlib import Path

RELEASE = Path(__file__).with_name("5508772")


def lost(old, new, path=""):
    """The keys of the JSON value `old`, at any depth, that `new` lacks or holds as another type. Null fits any."""
    if old is None or new is None:
        return []
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{path}/{key}" for key in old if key not in new]
        return gone + [one for key in old for one in lost(old[key], new.get(key), f"{path}/{key}")]
    if isinstance(old, list) and isinstance(new, list):
        found = [
            one for index, pair in enumerate(zip(old, new, strict=False)) for one in lost(*pair, f"{path}/{index}")
        ]
        return [path] if old and not new else found
    return [] if type(old) is type(new) or {type(old), type(new)} == {int, float} else [path]
