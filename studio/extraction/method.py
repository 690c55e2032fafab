"""What a method declares about itself. Forms, help, recipes and the analysis all read this."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from studio.devices.table import cached_with_table, devices
from studio.errors import StudioError
from studio.units import parse_unit, parse_value

SIGNS = ("any", "positive", "non-negative")


@dataclass(frozen=True)
class Option:
    """A constant that `fixed` may give. `unit` is that of a bare number, and `sign` is one of `SIGNS`."""

    unit: str = ""
    sign: str = "any"
    default: float | None = None

    def parse(self, name: str, typed: Any) -> float:
        number = parse_value(typed, self.unit, name)
        allowed = {"any": True, "positive": number > 0, "non-negative": number >= 0}[self.sign]
        if not (math.isfinite(number) and allowed):
            kind = "finite" if self.sign == "any" else self.sign
            raise StudioError(f"{name} must be a {kind} number, not {typed}.")
        return number


@cached_with_table
def _conditions(device: str) -> Mapping[str, Option]:
    conditions = devices()[device].conditions if device in devices() else {}
    return {name: Option(unit, "positive") for name, unit in conditions.items()}


@dataclass(frozen=True, eq=False)
class Method:
    """A declared method; `studio.method` explains the fields. It can still be called like its function.

    function: "module:name" for a built-in one, which is imported when it first runs.
    """

    name: str
    function: Callable[..., Any] | str
    device: str = "any"
    needs: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Option] = field(default_factory=dict)
    source: str = ""
    description: str = ""
    series: str = ""
    figures: Mapping[str, str] = field(default_factory=dict)
    rank: int = 1
    each_curve: bool = False
    models: tuple[str, ...] = ()
    compared: bool = True

    @property
    def is_built_in(self) -> bool:
        """Such a method takes the whole Request, which cuts its Selection into sweeps."""
        home = getattr(self.function, "__module__", None) or ""
        return isinstance(self.function, str) or home.startswith("studio.extraction.")

    @property
    def along(self) -> str:
        """The quantity along which its window runs."""
        return next(iter(self.needs), "V")

    @property
    def window_unit(self) -> str:
        return self.needs.get(self.along, "V")

    @property
    def constants(self) -> dict[str, Option]:
        """What `fixed` can tell it: its device's conditions, and its own options."""
        return {**_conditions(self.device), **self.options}

    def loaded(self) -> Callable[..., Any]:
        if not isinstance(self.function, str):
            return self.function
        module, _, name = self.function.partition(":")
        declared: Method = getattr(import_module(module), name)
        return declared.loaded()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.loaded()(*arguments, **keywords)


def option_of(name: str, declared: str | Mapping[str, Any]) -> Option:
    """From a unit, or from a table of `unit`, `sign` and `default`."""
    entries = {"unit": declared} if isinstance(declared, str) else declared
    if not isinstance(entries, Mapping) or entries.keys() - {"unit", "sign", "default"}:
        raise StudioError(f"The option {name} is a unit, or a dict of unit, sign and default.")
    option = Option(**entries)
    if option.sign not in SIGNS:
        raise StudioError(f"The sign of {name} is one of {', '.join(SIGNS)}, not {option.sign!r}.")
    if option.default is None:
        return option
    parse_unit(option.unit)
    return Option(option.unit, option.sign, option.parse(name, option.default))
