"""Find a model by name or path."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from studio.errors import StudioError, suggest
from studio.files import PathLike, parse_toml, read_text, shipped
from studio.modeling.equations.declaration import MAX_FILE_BYTES, Origin
from studio.modeling.equations.extending import made_whole
from studio.modeling.model import Model


@cache
def built_in_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in shipped("models").glob("*.toml")))


def built_in_declaration(name: str) -> Mapping[str, Any]:
    """What its file says, with what it extends. Nothing is checked, so this is quick."""
    return made_whole(parse_toml(read_text(shipped("models") / f"{name}.toml"), name), None, Origin(name))


@cache
def _built_in(name: str) -> Model:
    return Model.from_toml(read_text(shipped("models") / f"{name}.toml"), f"{name}.toml")


def is_verilog_a(model: object) -> bool:
    return isinstance(model, str | os.PathLike) and Path(model).suffix.lower() in (".va", ".vams", ".vla")


def load_model(
    model: Model | PathLike,
    *,
    card: PathLike | Mapping[str, Any] | None = None,
    section: str | None = None,
    entry: str | None = None,
) -> Model:
    """A built-in model by its name, the model that a TOML file declares, or a Verilog-A source (.va).

    card: for Verilog-A, a SPICE library or a dict of parameter values. Without one, the source's defaults hold.
    section: the library's `.lib` section, such as a corner.
    entry: its `.model`, or a `.subckt` around one, if it holds several.
    """
    if not isinstance(model, Model) and is_verilog_a(model):
        from studio.modeling.verilog_a.loading import load_compact

        return load_compact(model, card, section, entry)
    if any(option is not None for option in (card, section, entry)):
        raise StudioError(
            "A card, a section and an entry go with a Verilog-A source, whose name ends in .va."
        )
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise StudioError(f"A model is a name, a path or a studio.Model, not {type(model).__name__}.")
    if isinstance(model, str) and model in built_in_names():
        return _built_in(model)
    if str(model).isidentifier() and not os.path.lexists(model):
        raise StudioError(f"There is no built-in model or file '{model}'. {suggest(model, built_in_names())}")
    return Model.from_toml(read_text(model, MAX_FILE_BYTES), Path(model).name, Path(model).parent)
