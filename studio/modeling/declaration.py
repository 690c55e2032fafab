"""The shape of a model declaration, and where in its file each part stands."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError, model_validator

from studio.errors import StudioError, suggest
from studio.units import parse_value

MAX_EQUATIONS = 200
MAX_NAMES = 200
MAX_EQUATION_LENGTH = 4000
NAME = re.compile(r"[^\W\d_]\w{0,63}")
RESERVED = ("and", "or", "not", "True", "False")
TABLES = ("inputs", "outputs", "parameters", "internal", "constants")

Text = Annotated[str, StringConstraints(max_length=MAX_EQUATION_LENGTH)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, ser_json_inf_nan="constants")


class Entry(_Table):
    """What every named quantity has. Its numbers are in `unit`; "" means that none is declared."""

    unit: str = ""
    description: str = ""
    mirror: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _typed_values(cls, entry: Any) -> Any:
        if not isinstance(entry, Mapping) or not isinstance(entry.get("unit", ""), str):
            return entry
        numeric = {"value", "default", "min", "max", "guess"} & cls.model_fields.keys()

        def number(key: str, typed: object) -> float:
            try:
                return parse_value(typed, entry.get("unit", ""), key)
            except StudioError as error:
                raise ValueError(str(error)) from None

        converted = {key: number(key, entry[key]) for key in numeric & entry.keys() if entry[key] is not None}
        if isinstance(entry.get("search"), list | tuple):
            return {**entry, **converted, "search": [number("search", end) for end in entry["search"]]}
        return {**entry, **converted}


class Input(Entry):
    """A quantity that the data give. `min` and `max` only set the range of previews."""

    default: float | None = None
    min: float | None = None
    max: float | None = None


class Output(Entry):
    """A measured quantity. `scale` overrides the choice that a fit's "auto" would make."""

    guess: float | None = None
    scale: Literal["linear", "log"] | None = None


class Internal(Entry):
    """An internal node, or an intermediate with a unit or description of its own."""

    guess: float | None = None


class Constant(Entry):
    value: float


class Parameter(Entry):
    """`min` and `max` bound the fit; `search` narrows only where start values are looked for."""

    value: float | None = None
    min: float = -math.inf
    max: float = math.inf
    search: tuple[float, float] | None = None
    scale: Literal["linear", "log"] | None = None
    fixed: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> "Parameter":
        if not self.min < self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        if self.value is not None and not self.min <= self.value <= self.max:
            raise ValueError(f"value ({self.value:g}) lies outside min and max")
        if self.scale == "log" and -math.inf < self.min < 0:
            raise ValueError('scale = "log" needs a min of 0 or more')
        if self.search and not (self.min <= self.search[0] < self.search[1] <= self.max):
            raise ValueError("search must be [low, high], within min and max")
        if self.search and not all(map(math.isfinite, self.search)):
            raise ValueError("search must be finite")
        return self


class Circuit(_Table):
    topology: Text
    elements: dict[str, dict[str, Text | float]] = Field(min_length=1, max_length=12)


class Declaration(_Table):
    version: Literal[1] = 1
    name: str = Field(min_length=1, max_length=100)
    description: str = ""
    source: str = ""
    validity: str = ""
    device: Literal["diode", "mosfet", "bipolar"] | None = None
    equations: list[Text] = Field(default=[], max_length=MAX_EQUATIONS)
    circuit: Circuit | None = None
    inputs: dict[str, Input] = Field(max_length=MAX_NAMES)
    outputs: dict[str, Output] = Field(min_length=1, max_length=MAX_NAMES)
    parameters: dict[str, Parameter] = Field(max_length=MAX_NAMES)
    internal: dict[str, Internal] = Field(default={}, max_length=MAX_NAMES)
    constants: dict[str, Constant] = Field(default={}, max_length=MAX_NAMES)

    def entries(self) -> dict[str, Entry]:
        return {name: entry for table in TABLES for name, entry in getattr(self, table).items()}


@dataclass(frozen=True)
class Origin:
    """The file, or other name, that errors point at."""

    label: str
    text: str = ""

    def error(self, message: str, *path: object) -> StudioError:
        """An error at the line found by looking for each part of `path` in turn."""
        position = -1
        for part in path:
            word = re.escape(str(part).strip().split("\n")[0])
            pattern = rf"^[^#\n]*?(?P<at>(?<!\w){word}(?:[\"']?\s*[=\].]|\s*[\"']|[ \t]*$))"
            found = re.compile(pattern.replace("^", "(?:^|(?<=[.{]))", 1), re.MULTILINE)
            hits = (hit.start("at") for hit in found.finditer(self.text, max(position, 0)))
            position = next((at for at in hits if at > position), position)
        line = f", line {self.text.count(chr(10), 0, position) + 1}" if position >= 0 else ""
        return StudioError(f"{self.label}{line}: {message}")


_SHAPES: dict[str, type[BaseModel]] = {
    "inputs": Input,
    "outputs": Output,
    "parameters": Parameter,
    "internal": Internal,
    "constants": Constant,
    "circuit": Circuit,
}


def _explain(error: ValidationError, origin: Origin) -> StudioError:
    # A misspelt key also shows as a missing one; the misspelling is the cause.
    fault = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    path = [str(part) for part in fault["loc"]]
    place = ".".join(path)
    if fault["type"] == "extra_forbidden":
        shape = _SHAPES.get(path[0], Declaration) if len(path) > 1 else Declaration
        return origin.error(f"'{place}' is not a known key. {suggest(path[-1], shape.model_fields)}", *path)
    if fault["type"] == "missing":
        return origin.error(f"'{place}' is required.", *path[:-1])
    if path == ["version"]:
        return origin.error(
            "version is that of the file format, 1. Any other needs a newer device-studio.", *path
        )
    if len(path) == 2 and path[1] in Declaration.model_fields and fault["type"] == "model_type":
        return origin.error(f"'{path[1]}' must stand above the first [table].", *path)
    if fault["type"] == "model_type":
        return origin.error(f'{place} must be a table, such as {{ unit = "V" }} or {{}}.', *path)
    return origin.error(f"{place}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}.", *path)


def check_declaration(raw: Mapping[str, Any], origin: Origin) -> Declaration:
    """The declaration with its keys, types and names checked; the equations are not read yet."""
    try:
        declaration = Declaration.model_validate(raw)
    except ValidationError as error:
        raise _explain(error, origin) from None
    if not (declaration.equations or declaration.circuit):
        raise origin.error("'equations' or a [circuit] is required.")
    seen: dict[str, str] = {}
    for table in TABLES:
        for name in getattr(declaration, table):
            if not NAME.fullmatch(name) or name in RESERVED:
                message = f"'{name}' cannot be a name. Start with a letter, and use letters, digits and _."
                raise origin.error(message, table, name)
            if seen.setdefault(name, table) != table:
                raise origin.error(f"'{name}' is declared in both [{seen[name]}] and [{table}].", table, name)
    return declaration
