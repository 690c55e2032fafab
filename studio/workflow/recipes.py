"""Read and check a recipe: data, a model and stages in one TOML file."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError, field_validator

from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset, read
from studio.data.reading.options import check_options
from studio.devices.table import devices
from studio.errors import StudioError, suggest
from studio.extraction.registry import find_method, known_constants
from studio.extraction.request import checked_constants
from studio.files import PathLike, expand, newer_release, parse_toml, read_text
from studio.fitting.settings import Settings, apply_ties, check_settings, numbers, spelled_for
from studio.modeling.library import built_in_names, is_verilog_a, load_model
from studio.modeling.model import Model, from_dict

AUTOMATIC = "auto"  # The `analyze` of a recipe that recognises the device itself.
_ANALYZE = "analyze"  # In place of a file, the name of the recipe that has only that key.
_METHOD_KEYS = ("method", "fixed", "columns", "where", "window", "polarity", "keep_flagged")
_FIT_KEYS = ("model", *Settings.model_fields)


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class DataFile(_Table):
    path: str
    sha256: str | None = None
    read: dict[str, Any] = {}

    @field_validator("path")
    @classmethod
    def _portable(cls, path: str) -> str:
        """A recipe written on Windows runs anywhere."""
        return path.replace("\\", "/")


class _File(_Table):
    version: Literal[1] = 1
    name: str = ""
    description: str = ""
    analyze: str | bool = False
    model: str | dict[str, Any] | None = None
    card: str | dict[str, Any] | None = None
    section: str | None = None
    entry: str | None = None
    data: list[DataFile] = []
    read: dict[str, Any] = {}
    fixed: dict[str, Any] = {}
    columns: dict[str, str] = {}
    where: str | None = None
    stages: list[dict[str, Any]] = Field([], max_length=100)
    _compact: dict[str, Model] = PrivateAttr(default_factory=dict)  # Read once for all stages.


@dataclass(frozen=True)
class Stage:
    """A classical `method`, or else a fit of `model`. `options` are the keywords of `extract` or `fit`."""

    name: str
    method: str | None
    model: Model | None
    options: dict[str, Any]


@dataclass(frozen=True)
class Recipe:
    """Paths in it are relative to `folder`. `read` holds the options for reading any of its files.

    `analyze` names the device of an analysis, or is AUTOMATIC, or empty. `shared` has what all stages get.
    """

    name: str
    folder: Path
    files: list[DataFile]
    read: dict[str, Any]
    stages: list[Stage]
    analyze: str = ""
    shared: dict[str, Any] = field(default_factory=dict)

    def dataset(self) -> tuple[Dataset, list[str]]:
        """The recipe's own data, and warnings about files that have changed."""
        if not self.files:
            raise StudioError(f"The recipe '{self.name}' names no data. Give the files to run it on.")
        parts, warnings = [], []
        for file in self.files:
            for path in expand(file.path, self.folder):
                parts.append(read(path, **(self.read | file.read)))
                if file.sha256 not in (None, parts[-1].sources[0]["sha256"]):
                    warnings.append(f"{path.name} has changed since the recipe was written.")
        return as_dataset(parts), warnings


def _model(declared: Any, file: _File, folder: Path) -> Model:
    if is_verilog_a(declared):
        if declared not in file._compact:
            card = folder / file.card if isinstance(file.card, str) else file.card
            file._compact[declared] = load_model(
                folder / declared, card=card, section=file.section, entry=file.entry
            )
        return file._compact[declared]
    if isinstance(declared, dict):
        return from_dict(declared)
    if not isinstance(declared, str):
        raise StudioError(
            'a fit needs a model, such as model = "diode"; a classical method needs method = "...".'
        )
    # For an unknown name, the nearest built-in one is offered.
    unknown = declared.isidentifier() and not (folder / declared).exists()
    return load_model(declared if declared in built_in_names() or unknown else folder / declared)


def _stage(number: int, entry: dict[str, Any], file: _File, folder: Path) -> Stage:
    options = dict(entry)
    name = str(options.pop("name", f"stage {number}"))
    keys = _METHOD_KEYS if "method" in options else _FIT_KEYS
    for key in options.keys() - set(keys):
        if key in ("data", "read", "description"):
            raise StudioError(f"'{key}' must stand above the first [[stages]].")
        window = ' A fit\'s window is a condition, such as where = "V > 0.3".' if key == "window" else ""
        raise StudioError(
            f"'{key}' is not a key of this stage.{window or ' ' + suggest(key, (*keys, 'method'))}"
        )
    if not all(isinstance(options.get(key, {}), dict) for key in ("fixed", "columns")):
        raise StudioError("fixed and columns are tables, such as fixed = { T = 300 }.")
    if not isinstance(options.get("where", ""), str):
        raise StudioError('where is a condition in quotes, such as where = "V > 0.3".')
    conditions = [text for text in (file.where, options.pop("where", None)) if text]
    if conditions:
        options["where"] = (
            conditions[0] if len(conditions) == 1 else " and ".join(f"({text})" for text in conditions)
        )
    method = find_method(options.pop("method")).name if "method" in options else None
    model = None if method else _model(options.pop("model", file.model), file, folder)
    own = check_settings({} if method else options)
    if model and not model.traceable:
        own = spelled_for(model, own)
        options = own.given()
    fixed = {model.spelling(key) if model else key: value for key, value in file.fixed.items()}
    freed = (*own.free, *own.per_curve, *own.per_group, *own.ties)
    # What is fixed for the whole recipe goes to each stage that knows the name.
    shared = {key: value for key, value in fixed.items() if key in _known(model) and key not in freed}
    columns = file.columns
    if file.analyze and model:  # An analysis may name columns for its methods that this model does not have.
        columns = {name: text for name, text in columns.items() if name in model.quantities}
    options |= {
        "fixed": shared | options.get("fixed", {}),
        "columns": columns | options.get("columns", {}),
    }
    if model is None:
        checked_constants(find_method(str(method)), options["fixed"])
    else:
        _check_values(model, options)
    return Stage(name, method, model, options)


def _check_values(model: Model, options: dict[str, Any]) -> None:
    """A slip must show now, and not once for each device of a batch or after a measurement."""
    from studio.fitting.sharing import check_names

    settings = check_settings(options)
    tied = apply_ties(model, settings)
    check_names(tied, settings)
    for name, value in (*settings.fixed.items(), *settings.start.items()):
        numbers(value, tied, name)


def _known(model: Model | None) -> tuple[str, ...]:
    return model.given if model else tuple(known_constants())


def parse_recipe(text: str, label: str = "The recipe", folder: Path = Path()) -> Recipe:
    """Check a recipe's text whole, without reading its data or compiling anything."""
    raw = parse_toml(text, label)
    if isinstance(raw.get("version"), int) and raw["version"] > 1:
        raise newer_release(label, raw["version"])
    if not (raw.get("stages") or raw.get("analyze")) or not isinstance(raw.get("stages", []), list):
        raise StudioError(f"{label} needs one or more stages, each under its own [[stages]] line.")
    files = raw.get("data", [])
    raw["data"] = [
        {"path": item} if isinstance(item, str) else item
        for item in (files if isinstance(files, list) else [files])
    ]
    try:
        file = _File.model_validate(raw)
    except ValidationError as error:
        fault = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        known = DataFile.model_fields if fault["loc"][0] == "data" else _File.model_fields
        reason = (
            f"not a known key. {suggest(fault['loc'][-1], known)}"
            if fault["type"] == "extra_forbidden"
            else f"{fault['msg']}."
        )
        raise StudioError(f"{label}: {'.'.join(map(str, fault['loc']))}: {reason}") from None
    for path in (entry.path for entry in file.data):
        # In double quotes, TOML reads the \t and \n of lot\test\new.csv as escapes.
        if re.search(r"[\x00-\x1f]", path):
            raise StudioError(f"{label}: write the path {path!r} with / or in single quotes.")
    for options in (file.read, *(entry.read for entry in file.data)):
        try:
            check_options(options)
        except StudioError as error:
            raise StudioError(f"{label}: {error}") from None
    stages = []
    for number, entry in enumerate(file.stages, 1):
        try:
            stages.append(_stage(number, entry, file, folder))
        except StudioError as error:
            raise StudioError(f"{label}, stage {number}: {error}") from None
    names = [name for stage in stages for name in _known(stage.model)]
    if file.analyze:
        names += _known(None)
    for name in file.fixed.keys() - set(names):
        raise StudioError(f"{label}: no stage has a '{name}' to fix. {suggest(name, names)}")
    device = AUTOMATIC if file.analyze is True else file.analyze or ""
    if device not in ("", AUTOMATIC, *devices()):
        raise StudioError(f"{label}: analyze is true or a kind of device. {suggest(device, devices())}")
    shared = {"fixed": file.fixed, "columns": file.columns, "where": file.where}
    return Recipe(file.name or Path(label).stem, folder, file.data, file.read, stages, device, shared)


def load_recipe(recipe: Recipe | PathLike) -> Recipe:
    if isinstance(recipe, Recipe):
        return recipe
    if str(recipe) == _ANALYZE and not Path(recipe).is_file():
        return parse_recipe(f"{_ANALYZE} = true", _ANALYZE)
    if str(recipe) in built_in_names() and not Path(recipe).is_file():
        raise StudioError(
            f"{recipe} is a model, and a recipe's file is needed. "
            f'The shortest has two lines: model = "{recipe}" and [[stages]].'
        )
    return parse_recipe(read_text(recipe, 20_000_000), str(recipe), Path(recipe).parent)
