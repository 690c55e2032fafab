"""The shape of a model declaration, and where in its file each part stands."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, FiniteFloat, StringConstraints, ValidationError, model_validator

from studio.devices.table import find_device
from studio.errors import StudioError, suggest
from studio.modeling.entries import Entry, Input, Output, Parameter, Table, Unknown
from studio.units import parse_unit

# Room for a compact model, whose parameters run to about a thousand.
MAX_EQUATIONS = 2000
MAX_NAMES = 2000
MAX_EQUATION_LENGTH = 40_000
NAME = re.compile(r"[^\W\d_]\w{0,63}")
RESERVED = ("and", "or", "not", "True", "False")
MAX_FILE_BYTES = 1_000_000
MAX_STATES = 50
MAX_KNOTS = 20_000
# A state may be an output too, and that entry then describes it.
TABLES = ("states", "inputs", "outputs", "parameters", "internal", "constants")
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")

Text = Annotated[str, StringConstraints(max_length=MAX_EQUATION_LENGTH)]


class Internal(Unknown):
    """An internal node, or an intermediate with a unit or description of its own."""


class State(Entry):
    """A quantity that follows a differential equation along each curve, from `initial` at its first point."""

    initial: float | Text


class Curve(Table):
    """A table of numbers, which equations call as a function."""

    x: list[FiniteFloat] = Field(min_length=2, max_length=MAX_KNOTS)
    y: list[FiniteFloat] = Field(min_length=2, max_length=MAX_KNOTS)
    x_unit: str = ""
    y_unit: str = ""
    interpolation: Literal["linear", "cubic"] = "linear"
    description: str = ""

    @model_validator(mode="after")
    def _consistent(self) -> "Curve":
        if len(self.x) != len(self.y):
            raise ValueError(f"x has {len(self.x)} values, and y has {len(self.y)}")
        if sorted(set(self.x)) not in (self.x, self.x[::-1]):
            raise ValueError("x must rise, or fall, from each value to the next")
        try:
            parse_unit(self.x_unit), parse_unit(self.y_unit)
        except StudioError as error:
            raise ValueError(str(error)) from None
        return self


class Constant(Entry):
    value: float


class Circuit(Table):
    topology: Text
    elements: dict[str, dict[str, Text | float]] = Field(min_length=1, max_length=12)


class Declaration(Table):
    version: Literal[1] = 1
    kind: Literal["equations"] = "equations"
    name: str = Field(min_length=1, max_length=100)
    description: str = ""
    source: str = ""
    validity: str = ""
    device: str | None = None
    equations: list[Text] = Field(default=[], max_length=MAX_EQUATIONS)
    circuit: Circuit | None = None
    inputs: dict[str, Input] = Field(max_length=MAX_NAMES)
    outputs: dict[str, Output] = Field(min_length=1, max_length=MAX_NAMES)
    parameters: dict[str, Parameter] = Field(max_length=MAX_NAMES)
    internal: dict[str, Internal] = Field(default={}, max_length=MAX_NAMES)
    constants: dict[str, Constant] = Field(default={}, max_length=MAX_NAMES)
    states: dict[str, State] = Field(default={}, max_length=MAX_STATES)
    tables: dict[str, Curve] = Field(default={}, max_length=MAX_NAMES)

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
    "states": State,
    "tables": Curve,
}


def _explain(error: ValidationError, origin: Origin) -> StudioError:
    # A misspelt key also shows as a missing one; the misspelling is the cause.
    fault = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    path = [str(part) for part in fault["loc"]]
    place = ".".join(path)
    if fault["type"] == "extra_forbidden":
        shape = _SHAPES.get(path[0], Declaration) if len(path) > 1 else Declaration
        more = ["extends"] if shape is Declaration else []
        return origin.error(
            f"'{place}' is not a known key. {suggest(path[-1], [*shape.model_fields, *more])}", *path
        )
    if fault["type"] == "missing":
        return origin.error(f"'{place}' is required.", *path[:-1])
    if path == ["version"]:
        return origin.error(
            "Written by a newer release? version is the file format's, 1; any other needs a newer device-studio.",
            *path,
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
    if declaration.device is not None:
        try:
            find_device(declaration.device)
        except StudioError as error:
            raise origin.error(f"device: {error}", "device") from None
    seen: dict[str, str] = {}
    for table in (*TABLES, "tables"):
        for name in getattr(declaration, table):
            if not NAME.fullmatch(name) or name in RESERVED:
                message = f"'{name}' cannot be a name. Start with a letter, and use letters, digits and _."
                raise origin.error(message, table, name)
            if seen.setdefault(name, table) != table and (seen[name], table) != ("states", "outputs"):
                raise origin.error(f"'{name}' is declared in both [{seen[name]}] and [{table}].", table, name)
    return declaration


def split_equation(text: str) -> tuple[str, str]:
    sides = _EQUALS.split(text)
    if len(sides) != 2 or not all(side.strip() for side in sides):
        raise StudioError("an equation needs one '=', with something on each side.")
    return sides[0].strip(), sides[1].strip()
