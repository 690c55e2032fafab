"""Find a model by name or path."""

import os
from functools import cache
from pathlib import Path

from studio.errors import StudioError, suggest
from studio.files import PathLike, read_text, shipped
from studio.modeling.model import Model

MAX_FILE_BYTES = 1_000_000


@cache
def built_in_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in shipped("models").glob("*.toml")))


@cache
def _built_in(name: str) -> Model:
    return Model.from_toml(read_text(shipped("models") / f"{name}.toml"), f"{name}.toml")


def load_model(model: Model | PathLike) -> Model:
    """A built-in model by its name, or the model that a TOML file declares."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise StudioError(f"A model is a name, a path or a studio.Model, not {type(model).__name__}.")
    if isinstance(model, str) and model in built_in_names():
        return _built_in(model)
    if str(model).isidentifier() and not os.path.lexists(model):
        raise StudioError(f"There is no built-in model or file '{model}'. {suggest(model, built_in_names())}")
    return Model.from_toml(read_text(model, MAX_FILE_BYTES), Path(model).name)
