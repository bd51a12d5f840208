"""Write what follows from the settings models: the tables of the reference, and the keywords of `fuse` and `Fuser`.

Run `python -m scripts.sync_settings` after changing a setting. A test fails until then.
"""

import json
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from streamfuse.settings.fusion import FusionSettings, PathText
from streamfuse.settings.job import BatchSettings, EncodingSettings, JobSettings, RunSettings
from streamfuse.settings.live import LiveSettings
from streamfuse.settings.model import Parameters, describe

ROOT = Path(__file__).parents[1]
SECTIONS: dict[str, type[Parameters]] = {
    "Fusion": FusionSettings,
    "Encoding": EncodingSettings,
    "Every run": RunSettings,
    "Runs on files": JobSettings,
    "Live runs": LiveSettings,
    "Batches": BatchSettings,
}
_WIDTH = 120
_NO_DEFAULT = ("...", "{}", "[]")


def reference(text: str) -> str:
    """`docs/settings.md` with the table under each heading written anew."""
    for heading, model in SECTIONS.items():
        text = _replace(text, rf"\n## {heading}\n(?:.*\n)*?\|---.*\n", r"(?:\|.*\n)*", _rows(model))
    return text


def _rows(model: type[Parameters]) -> str:
    """Of the settings that a model adds to those of its bases."""
    inherited = {key for base in model.__bases__ for key in getattr(base, "model_fields", ())}
    return "".join(
        f"| `{key}` | {'' if default in _NO_DEFAULT else f'`{default}`'} | {allowed} | {description} |\n"
        for key, default, allowed, description in describe(model)
        if key not in inherited
    )


def python_interface(text: str) -> str:
    """`pipeline/arrays.py` with its `TypedDict` and the settings in its docstrings written anew."""
    keywords = ""
    parameters = ""
    for name, _, allowed, description in describe(FusionSettings):
        kind = _keyword_type(name)
        default = FusionSettings.model_fields[name].default
        if len(kind) > _WIDTH / 2:  # too many choices for one line
            kind = "str"
            description += f" One of {allowed}."
            allowed = ""
        keywords += f"    {name}: {kind}\n"
        parameters += f"    {name} : {kind}, default {json.dumps(default) if isinstance(default, str) else default}\n"
        bounds = f" It ranges {allowed}." if allowed and "Literal" not in kind else ""
        parameters += textwrap.indent(textwrap.fill(description + bounds, _WIDTH - 8), " " * 8) + "\n"
    text = _replace(text, r"class FusionKeywords.*\n.*\n\n", r"(?:.+\n)*", keywords)
    return _replace(text, r"    Other Parameters\n    -+\n", r"(?:.+\n)*", parameters)


def _keyword_type(name: str) -> str:
    """What a caller may pass, which is wider than what the model stores."""
    field = FusionSettings.model_fields[name]
    kinds = _type_names(field.annotation, field.metadata)
    validators = FusionSettings.__pydantic_decorators__.field_validators.values()
    if any(each.info.mode == "before" and name in each.info.fields for each in validators):
        kinds.insert(0, "str")  # it parses the flag's text
    return " | ".join(dict.fromkeys(kinds))


def _type_names(annotation: Any, metadata: Sequence[Any] = ()) -> list[str]:
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if get_args(PathText)[1] in metadata:
        return ["str", "PathLike[str]"]
    if origin is Annotated:
        return _type_names(arguments[0], arguments[1:])
    if origin in (Union, UnionType):
        return [name for member in arguments for name in _type_names(member)]
    if origin is Literal:
        return [f"Literal[{', '.join(map(json.dumps, arguments))}]"]
    inner = [" | ".join(_type_names(argument)) for argument in arguments if argument is not ...]
    if origin is dict:
        return [f"Mapping[{', '.join(inner)}]"]
    if origin in (list, tuple):
        return [f"Sequence[{inner[0]}]"]
    return ["None" if annotation is NoneType else annotation.__name__]


def _replace(text: str, before: str, old: str, new: str) -> str:
    text, count = re.subn(f"({before}){old}", lambda found: found[1] + new, text)
    if not count:
        raise SystemExit(f"Nothing matches {before!r}, so there is no place for the generated text.")
    return text


FILES = {ROOT / "docs/settings.md": reference, ROOT / "streamfuse/pipeline/arrays.py": python_interface}

if __name__ == "__main__":
    for path, rewrite in FILES.items():
        path.write_text(rewrite(path.read_text("utf-8")), "utf-8")
