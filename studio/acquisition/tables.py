"""Checking the TOML tables of plans and profiles, with one plain message for the first fault."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from studio.errors import StudioError, suggest
from studio.units import parse_value, require_area_unit


class Table(BaseModel):
    """A table that refuses unknown keys: a misspelt limit must not pass for an absent one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"'{key}' is not a known key. {suggest(key, cls.model_fields)}")
        return given


def number_in(unit: str, value: object) -> float:
    """A finite number in `unit`, or text such as "10 mA". It raises ValueError, as pydantic wants."""
    try:
        if unit == "m^2":
            require_area_unit(value)
        number = parse_value(value, unit, "the value")
    except StudioError as error:
        raise ValueError(str(error)) from None
    if not math.isfinite(number):
        raise ValueError("the value must be finite")
    return number


def difference_in(unit: str, value: object) -> float:
    """The same for a step or a tolerance: one of "5 degC" is 5 K."""
    number = number_in(unit, value)
    if not isinstance(value, str):
        return number
    zero = re.sub(r"[\d.]+", "0", value, count=1)
    return float(f"{number - number_in(unit, zero):.12g}")


def typed(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: number_in(unit, value))


Volts = Annotated[float, Field(ge=-1e6, le=1e6), typed("V")]
Amperes = Annotated[float, Field(gt=0), typed("A")]
Seconds = Annotated[float, Field(ge=0, le=1e8), typed("s")]
Positive = Annotated[float, Field(gt=0), typed("")]
Count = Annotated[int, Field(strict=True, ge=1)]

T = TypeVar("T", bound=Table)


def checked(table: type[T], given: object, source: str) -> T:
    """`given` as a `table`; `source` names the file in the error."""
    try:
        return table.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
    where = ".".join(str(part) for part in fault["loc"] if part != "[key]")
    if fault["type"] == "missing":
        raise StudioError(f"{source}: {where} is required.")
    if fault["type"] == "value_error":
        reason = str(fault["ctx"]["error"])
    elif fault["type"] in ("model_type", "dict_type"):
        reason = f"must be a table, not {fault['input']!r:.60}"
    else:
        reason = f"{fault['msg'].replace('Input should', 'must')}, not {fault['input']!r:.60}"
    ending = "" if reason.endswith((".", "?")) else "."
    raise StudioError(f"{source}: {where + ': ' if where else ''}{reason}{ending}")
