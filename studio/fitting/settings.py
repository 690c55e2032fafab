"""The options of a fit, in a form that can be stored and replayed."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictFloat, ValidationError

from studio.data.signs import check_polarity
from studio.devices.table import condition_units
from studio.errors import StudioError, suggest
from studio.modeling.model import Model
from studio.units import parse_value

AUTO = "auto"  # In `free`, for a compact model.
Typed = StrictFloat | str


class Settings(BaseModel):
    """The keyword arguments of `studio.fit`, which documents them."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    fixed: dict[str, Typed | list[Typed]] = Field(default_factory=dict)
    start: dict[str, Typed | list[Typed]] = Field(default_factory=dict)
    columns: dict[str, str] = Field(default_factory=dict)
    where: str | None = None
    scale: Literal["auto", "linear", "log", "relative"] = "auto"
    per_curve: list[str] = Field(default_factory=list)
    per_group: dict[str, str] = Field(default_factory=dict)
    free: list[str] = Field(default_factory=list)
    bounds: dict[str, tuple[Typed, Typed]] = Field(default_factory=dict)
    ties: dict[str, str] = Field(default_factory=dict)
    outputs: dict[str, float] = Field(default_factory=dict)
    sigma: Typed | list[Typed] | dict[str, Typed | list[Typed]] | None = None
    loss: Literal["squares", "huber", "soft_l1", "cauchy"] = "squares"
    solver: Literal["lm", "adam", "lbfgs"] = "lm"
    regularize: Literal["curve", "derivative"] | None = None
    polarity: Literal[1, -1] | None = None
    keep_flagged: bool = False
    seed: int = Field(default=0, ge=0)

    def given(self) -> dict[str, Any]:
        """Those that differ from the defaults."""
        return self.model_dump(mode="json", exclude_defaults=True)


def _storable(value: Any) -> Any:
    """Arrays become lists, symbols names, and infinity text, which JSON can hold."""
    if type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value)):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set):
        return [_storable(item) for item in value]
    if getattr(value, "is_Symbol", False) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    return value


def check_settings(options: Mapping[str, Any]) -> Settings:
    """Settings from keyword arguments; None stands for the default."""
    for name in options.keys() - Settings.model_fields.keys():
        raise StudioError(f"'{name}' is not an option of a fit. {suggest(name, Settings.model_fields)}")
    given = {
        name: _storable(value) for name, value in options.items() if value is not None and value is not False
    }
    for name in ("per_curve", "free", "outputs"):
        if isinstance(given.get(name), str):
            given[name] = [given[name]]
    if isinstance(given.get("outputs"), list):
        given["outputs"] = dict.fromkeys(map(str, given["outputs"]), 1.0)
    for name in ("scale", "loss", "solver", "regularize"):
        if isinstance(given.get(name), str):
            given[name] = given[name].strip().lower()
    if given.get("regularize") is True:
        given["regularize"] = "curve"
    if "polarity" in given:
        given["polarity"] = check_polarity(given["polarity"])
    for name in ("ties", "columns"):
        if isinstance(given.get(name), dict):
            given[name] = {key: str(value) for key, value in given[name].items()}
    for name, ends in given["bounds"].items() if isinstance(given.get("bounds"), dict) else ():
        if isinstance(ends, list) and len(ends) == 2:
            given["bounds"][name] = [
                open_end if end is None else end for end, open_end in zip(ends, ("-inf", "inf"), strict=True)
            ]
    try:
        return Settings(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        place = " of ".join(str(part) for part in fault["loc"][1::-1] if part not in ("float", "str"))
        raise StudioError(f"{place}: {fault['msg']}, not {fault['input']!r:.60}.") from None


def spelled_for(model: Model, settings: Settings) -> Settings:
    """With the names as `model` writes them. A compact model takes them in any case."""
    if model.traceable:
        return settings
    tables = ("fixed", "start", "columns", "per_group", "bounds", "ties", "outputs")
    spelled: dict[str, Any] = {
        key: {model.spelling(name): value for name, value in getattr(settings, key).items()} for key in tables
    }
    spelled |= {key: list(map(model.spelling, getattr(settings, key))) for key in ("free", "per_curve")}
    spelled["ties"] = {name: model.spelled(text) for name, text in spelled["ties"].items()}
    return settings.model_copy(update=spelled)


def apply_ties(model: Model, settings: Settings) -> Model:
    """The model in which each tied parameter is an intermediate.

    A tie may bring a new parameter, if `bounds`, `start` or `fixed` names it, so that a slip of
    the pen does not become one.
    """
    if not settings.ties:
        return model
    for name in settings.ties:
        if name not in model.parameters:
            raise StudioError(
                f"'{name}' cannot be tied: it is not a parameter. {suggest(name, model.parameters)}"
            )
        if name in (*settings.fixed, *settings.per_curve, *settings.per_group):
            raise StudioError(f"'{name}' is tied, so it cannot also be fixed or fitted per curve.")
    named = {**settings.bounds, **settings.start, **settings.fixed}
    unknown = [name for name in named if name not in model.quantities]
    new = [name for name in unknown if any(name in text for text in settings.ties.values())]
    return model.with_ties(settings.ties, new)


def tied_to(ties: Mapping[str, str], changed: Collection[str]) -> list[str]:
    """The tied parameters whose fitted values no longer hold once those `changed` have others."""
    named = {name: set(re.findall(r"\w+", text)) for name, text in ties.items() if name not in changed}
    return [name for name, words in named.items() if words.intersection(changed)]


def numbers(value: Any, model: Model, name: str) -> float | list[float]:
    """A typed value, or a list of them, in the declared unit."""
    unit = model.quantities[name].symbol if name in model.quantities else condition_units()[name]
    return (
        [parse_value(item, unit, name) for item in value]
        if isinstance(value, list)
        else parse_value(value, unit, name)
    )
