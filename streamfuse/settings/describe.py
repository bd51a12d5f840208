"""A settings model in words."""

import json
from typing import Any, NamedTuple

from pydantic import BaseModel

_BOUNDS = {"minimum": "from", "exclusiveMinimum": "over", "maximum": "up to", "exclusiveMaximum": "under"}


class Setting(NamedTuple):
    name: str
    default: str
    allowed: str
    description: str


def describe(model: type[BaseModel]) -> list[Setting]:
    fields = model.model_json_schema().get("properties", {})
    return [
        Setting(name, _shown(field.get("default")), _allowed(field), field.get("description", ""))
        for name, field in fields.items()
    ]


def _shown(value: Any) -> str:
    return "..." if value is None else value if isinstance(value, str) else json.dumps(value)


def _allowed(field: dict[str, Any]) -> str:
    choices = [str(choice) for choice in field.get("enum", [field["const"]] if "const" in field else [])]
    bounds = " ".join(f"{word} {field[key]:g}" for key, word in _BOUNDS.items() if key in field)
    return ", ".join(filter(None, [*choices, bounds, *map(_allowed, field.get("anyOf", []))]))
