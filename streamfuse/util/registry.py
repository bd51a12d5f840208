"""Find a method, stage, mode, source or sink by name, and import it only then."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ..errors import InputError, reason, suggestion

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

Entry = TypeVar("Entry")

_BASES = {"streamfuse.methods": "streamfuse:Method", "streamfuse.stages": "streamfuse:Stage"}


class Registry(Generic[Entry]):
    """Names mapped to `module:attribute`, to which installed packages add through an entry-point group."""

    def __init__(self, noun: str, built_in: dict[str, str], *, group: str | None = None) -> None:
        self._noun = noun
        self._built_in = built_in
        self._group = group

    def names(self) -> list[str]:
        return [*self._built_in, *sorted(self._outside())]

    def is_built_in(self, name: str) -> bool:
        return name in self._built_in

    def load(self, name: str) -> Entry:
        if name in self._built_in:
            return resolve_name(self._built_in[name])
        if (point := self._outside().get(name)) is None:
            raise InputError(f"There is no {self._noun} '{name}': {suggestion(name, self.names())}")
        try:
            return _checked(point.load(), _BASES[point.group])
        except (Exception, SystemExit) as error:  # some modules exit when a dependency is missing
            raise InputError(f"The {self._noun} '{name}' cannot be loaded: {reason(error)}.") from error

    def _outside(self) -> "dict[str, EntryPoint]":
        if self._group is None:
            return {}
        from importlib.metadata import entry_points

        return {point.name: point for point in entry_points(group=self._group) if point.name not in self._built_in}


def _checked(kind: Any, base: str) -> Any:
    """A plug-in's class, if it follows the protocol."""
    _check_subclass("it", kind, base)
    _check_subclass("its Parameters", kind.Parameters, "streamfuse:Parameters")
    if lacking := getattr(kind, "__abstractmethods__", None):
        raise TypeError(f"it does not define {', '.join(sorted(lacking))}")
    return kind


def _check_subclass(what: str, kind: object, base: str) -> None:
    if not (isinstance(kind, type) and issubclass(kind, resolve_name(base))):
        raise TypeError(f"{what} is not a subclass of {base.replace(':', '.')}")
