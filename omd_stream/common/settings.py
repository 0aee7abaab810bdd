"""Refusing a setting that is assigned too late to take effect."""

import inspect
from typing import ClassVar


class FixedSettings:
    """For a class that acts on its arguments when it is made. Attributes of other names are set as usual."""

    _settings: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls, passes_to: "type[FixedSettings] | None" = None) -> None:
        if FixedSettings in cls.__bases__:  # A user's subclass may keep arguments of its own.
            cls._settings = frozenset(inspect.signature(cls).parameters) | (passes_to or cls)._settings

    def __setattr__(self, name: str, value: object) -> None:
        if name in self._settings:
            kind = type(self).__name__
            raise AttributeError(f"{name} is fixed once the {kind} is made: make a new one with {name}=...")
        object.__setattr__(self, name, value)
