"""What a model of any kind says about its inputs, outputs and parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, model_validator

from studio.errors import StudioError
from studio.units import Unit, parse_value


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, ser_json_inf_nan="constants")


class Entry(Table):
    """What every named quantity has. Its numbers are in `unit`; "" means that none is declared."""

    unit: str = ""
    description: str = ""
    mirror: bool | None = None

    takes_expressions: ClassVar[bool] = False

    @model_validator(mode="before")
    @classmethod
    def _typed_values(cls, entry: Any) -> Any:
        if not isinstance(entry, Mapping) or not isinstance(entry.get("unit", ""), str):
            return entry
        numeric = {"value", "default", "min", "max", "guess"} & cls.model_fields.keys()

        def number(key: str, typed: object) -> float | str:
            try:
                return parse_value(typed, entry.get("unit", ""), key)
            except StudioError as error:
                if cls.takes_expressions and isinstance(typed, str):
                    return typed
                raise ValueError(str(error)) from None

        converted = {key: number(key, entry[key]) for key in numeric & entry.keys() if entry[key] is not None}
        ranges = {
            key: [number(key, end) for end in entry[key]]
            for key in ("search", "valid")
            if isinstance(entry.get(key), list | tuple)
        }
        return {**entry, **converted, **ranges}


class Input(Entry):
    """A quantity that the data give. `min` and `max` only set the range of previews."""

    default: float | None = None
    min: float | None = None
    max: float | None = None


class Unknown(Entry):
    """What equations are solved for. `guess`, `min` and `max` choose among roots, and may be expressions."""

    guess: float | str | None = None
    min: float | str | None = None
    max: float | str | None = None

    takes_expressions: ClassVar[bool] = True

    @model_validator(mode="after")
    def _ordered(self) -> "Unknown":
        if isinstance(self.min, float) and isinstance(self.max, float) and not self.min < self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        return self


class Output(Unknown):
    """A measured quantity. `scale` overrides the choice that a fit's "auto" would make."""

    scale: Literal["linear", "log"] | None = None


class Parameter(Entry):
    """`min` and `max` bound the fit; `search` narrows only where start values are looked for.

    A fitted value outside `valid` is doubted: the equations do not mean there what they should.
    An `optional` parameter is a refinement, held at `value` where the data do not determine it.
    """

    value: float | None = None
    min: float = -math.inf
    max: float = math.inf
    search: tuple[float, float] | None = None
    valid: tuple[float, float] | None = None
    scale: Literal["linear", "log"] | None = None
    fixed: bool = False
    optional: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> "Parameter":
        if not self.min < self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        if self.value is not None and not self.min <= self.value <= self.max:
            raise ValueError(f"value ({self.value:g}) lies outside min and max")
        if self.optional and self.value is None:
            raise ValueError("optional needs a value to fall back on")
        if self.scale == "log" and -math.inf < self.min < 0:
            raise ValueError('scale = "log" needs a min of 0 or more')
        if self.search and not (self.min <= self.search[0] < self.search[1] <= self.max):
            raise ValueError("search must be [low, high], within min and max")
        if self.search and not all(map(math.isfinite, self.search)):
            raise ValueError("search must be finite")
        return self


@dataclass(frozen=True)
class Quantity:
    """`mirror`: it changes sign in a p-type device. `depends`: the inputs and parameters it follows."""

    symbol: str
    unit: Unit
    description: str
    mirror: bool
    depends: frozenset[str]

    def to_equations(self, value: Any, polarity: Any = 1) -> Any:
        """From the declared unit and the device's signs to SI and n-type signs."""
        return self.unit.to_si(value) * (polarity if self.mirror else 1)

    def from_equations(self, value: Any, polarity: Any = 1) -> Any:
        return self.unit.from_si(value * (polarity if self.mirror else 1))


class Part(NamedTuple):
    """A real quantity that is `sign` times the "re", "im", "Abs" or "arg" `of` a complex one."""

    of: str
    kind: str
    sign: int = 1


def part_names(name: str) -> tuple[str, str]:
    """The real quantities that stand for a complex one."""
    return f"re({name})", f"im({name})"
