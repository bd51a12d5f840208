"""The base of every settings model, its errors as sentences, and its fields in words."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from ..errors import InputError, suggestion

_BOUNDS = {"minimum": "from", "exclusiveMinimum": "over", "maximum": "up to", "exclusiveMaximum": "under"}


@dataclass(frozen=True)
class Flag:
    """How a field appears on the command line, where its name, type and description do not say enough.

    It goes into the annotation: `duration: Annotated[float, Flag("SECONDS")]`.
    """

    metavar: str | None = None
    name: str | None = None
    help: str | None = None
    text: bool = False
    """Whether the field's validator reads the text itself, as for a number with a unit."""


class Parameters(BaseModel):
    """The base class for the checked, frozen parameters of a method or a stage.

    Declare each parameter as a pydantic field with its default, range and description. Users then give it as
    `--set KEY=VALUE`, in a TOML table or in a dict. Unknown keys, NaN and infinity are refused.

    Parameters
    ----------
    **data
        A value for each field that is not to keep its default.

    Examples
    --------
    >>> from pydantic import Field
    >>> from streamfuse import Parameters
    >>> class BlurParameters(Parameters):
    ...     sigma: float = Field(1.5, gt=0, le=20, description="The Gaussian's standard deviation, in pixels.")
    >>> BlurParameters.checked({"sigma": "3"}).sigma
    3.0
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, hide_input_in_errors=True
    )

    @classmethod
    def checked(cls, values: Mapping[str, Any], noun: str = "option") -> Self:
        """Validate values that a user gave.

        Parameters
        ----------
        values : mapping
            Values by field name. Text is converted to the field's type.
        noun : str, optional
            What an error message calls a key, such as "option" or "blur parameter".

        Returns
        -------
        Parameters
            An instance of this class.

        Raises
        ------
        InputError
            If a key is unknown, missing or wrong. The message names the key but not the value, which may be a secret.
        """
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            details = error.errors()
            # A misspelt key also makes the right one missing, and is the better clue.
            detail = next((detail for detail in details if detail["type"] == "extra_forbidden"), details[0])
            raise InputError(_sentence(cls, detail, noun)) from None


def _sentence(model: type[BaseModel], detail: Mapping[str, Any], noun: str) -> str:
    path = detail["loc"]
    unknown = detail["type"] == "extra_forbidden"
    # pydantic puts the names of types, such as "list[str]", into the path.
    parts = [part for place, part in enumerate(path, 1) if "[" not in str(part) or (unknown and place == len(path))]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in parts)
    if unknown:
        return f"There is no {noun} '{key}': {suggestion(str(path[-1]), _keys(model, path[:-1]))}"
    if detail["type"] == "missing":
        return f"The {noun} '{key}' is missing."
    message = detail["msg"].removeprefix("Value error, ")
    end = "" if message.endswith((".", "?")) else "."
    if not key:
        return message + end
    if message.startswith("Input should"):
        return f"The {noun} '{key}' {message.removeprefix('Input ')}{end}"
    return f"The {noun} '{key}' is wrong: {message[0].lower()}{message[1:]}{end}"


def _keys(model: type[BaseModel], path: Sequence[str | int]) -> list[str]:
    """The keys of the model that `path` leads to."""
    for part in path:
        if part in model.model_fields:
            model = _model_within(model.model_fields[str(part)].annotation) or model
    return list(model.model_fields)


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, get_args(annotation))), None)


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
