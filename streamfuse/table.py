"""Find a method, stage, mode, source or sink by name, and import it only then."""

from importlib import import_module
from typing import Generic, TypeVar

from .errors import InputError, reason, suggestion

Entry = TypeVar("Entry")


class Table(Generic[Entry]):
    """Names mapped to `module:attribute`, to which installed packages add through an entry-point group."""

    def __init__(self, noun: str, built_in: dict[str, str], *, group: str | None = None) -> None:
        self._noun, self._built_in, self._group = noun, built_in, group

    def names(self) -> list[str]:
        return list(self._all())

    def load(self, name: str) -> Entry:
        if name in self._built_in:
            return _import(self._built_in[name])
        known = self._all()
        if name not in known:
            raise InputError(f"There is no {self._noun} '{name}': {suggestion(name, known)}")
        try:
            return _import(known[name])
        except Exception as error:
            raise InputError(f"The {self._noun} '{name}' cannot be loaded: {reason(error)}.") from error

    def _all(self) -> dict[str, str]:
        if self._group is None:
            return self._built_in
        from importlib.metadata import entry_points

        outside = entry_points(group=self._group)
        return self._built_in | {point.name: point.value for point in outside if point.name not in self._built_in}


def _import(target: str) -> Entry:  # type: ignore[type-var]
    module, _, attribute = target.partition(":")
    return getattr(import_module(module), attribute)
