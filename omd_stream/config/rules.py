"""The config's [rules] tables."""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import msgspec
from msgspec.structs import asdict, replace

from omd_stream.diagnosis.baseline import Baseline
from omd_stream.diagnosis.bearing import Bearing
from omd_stream.diagnosis.expected import Expected
from omd_stream.diagnosis.limit import Limit
from omd_stream.diagnosis.new_mode import NewMode
from omd_stream.diagnosis.rule import Rule, Threshold
from omd_stream.diagnosis.sensor import Sensor
from omd_stream.diagnosis.severity import Severity
from omd_stream.diagnosis.wear import Wear
from omd_stream.stream.readings import Readings

AnyRule = TypeVar("AnyRule", bound=Rule)


class NewModeSettings(NewMode, frozen=True):
    """In a config, the baseline is a file. It is learned if it does not exist yet."""

    baseline: str | None = None  # type: ignore[assignment]


class WearSettings(Wear, frozen=True):
    baseline: str | None = None  # type: ignore[assignment]


class RuleSettings(msgspec.Struct, forbid_unknown_fields=True):
    """Each table holds a rule's arguments."""

    limit: list[Limit] = []
    expected: list[Expected] = []
    bearing: list[Bearing] = []
    severity: list[Severity] = []
    threshold: list[Threshold] = []
    sensor: list[Sensor] = []
    new_mode: NewModeSettings | None = None
    wear: WearSettings | None = None

    @property
    def baseline_files(self) -> dict[str, str]:
        """By the rule's table."""
        learners = {"new_mode": self.new_mode, "wear": self.wear}
        return {kind: rule.baseline for kind, rule in learners.items() if rule and rule.baseline}

    @property
    def files(self) -> list[str]:
        """All that the rules read: baselines, and Python files."""
        found: list[str] = []

        def note(path: str) -> str:
            found.append(path)
            return path

        self.anchored(note)
        return found

    def anchored(self, anchor: Callable[[str], str]) -> "RuleSettings":
        """The same, with each file's path put through `anchor`."""

        def moved(path: str, name: str) -> str:
            return f"python:{anchor(path)}:{name}"

        def table(own: Any) -> Any:
            if isinstance(own, list):
                return [table(rule) for rule in own]
            if getattr(own, "baseline", None):
                own = replace(own, baseline=anchor(own.baseline))
            return own and _with_functions(own, moved)

        return RuleSettings(**{kind: table(own) for kind, own in asdict(self).items()})

    def build(self) -> list[Rule]:
        rules: list[Rule] = [*self.limit, *self.expected, *self.bearing, *self.severity]
        rules += [*self.threshold, *self.sensor]
        for make, settings in ((NewMode, self.new_mode), (Wear, self.wear)):
            if settings:
                path = settings.baseline
                baseline = Baseline.load(path) if path and Path(path).exists() else None
                arguments: dict[str, Any] = asdict(settings) | {"baseline": baseline}
                rules.append(make(**arguments))
        return [_with_functions(rule, UserFunction.load) for rule in rules]


@dataclass(frozen=True)
class UserFunction:
    """A function in a user's file. It equals one that is loaded again, unless the file has changed."""

    path: str
    name: str
    digest: str
    function: Callable[[Readings], Any] = field(compare=False, repr=False)

    @classmethod
    def load(cls, path: str, name: str) -> "UserFunction":
        if not os.path.isfile(path):
            raise FileNotFoundError(f"{path}: no such Python file for the threshold's function {name}")
        source = Path(path).read_bytes()
        module = ModuleType(f"_omd_rule_{Path(path).stem}")
        module.__file__, sys.modules[module.__name__] = path, module
        if (folder := str(Path(path).resolve().parent)) not in sys.path:
            sys.path.append(folder)
        try:
            # An import would trust cached bytecode, and could miss an edit just before a reload.
            exec(compile(source, path, "exec"), module.__dict__)
        except (Exception, SystemExit) as error:
            raise ValueError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from None
        if not callable(function := module.__dict__.get(name)):
            raise ValueError(f"{path} has no function {name}: define {name}(readings) there")
        return cls(path, name, hashlib.sha256(source).hexdigest(), function)

    def __post_init__(self) -> None:
        self.__dict__["__name__"] = self.name  # As any function has.

    def __call__(self, readings: Readings) -> Any:
        return self.function(readings)


def _with_functions(rule: AnyRule, change: Callable[[str, str], Any]) -> AnyRule:
    """The rule, with `change(file, name)` for each "python:FILE:NAME" in it and in its conditions."""
    changes: dict[str, Any] = {"when": _with_functions(rule.when, change)} if rule.when else {}
    if isinstance(rule, Threshold) and isinstance(rule.quantity, str) and rule.quantity.startswith("python:"):
        if not (parts := re.fullmatch(r"python:(.+):(\w+)", rule.quantity)):
            raise ValueError(f"name a threshold's function as python:FILE:NAME, not {rule.quantity!r}")
        changes["quantity"] = change(*parts.groups())
    return replace(rule, **changes) if changes else rule
