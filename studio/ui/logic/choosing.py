"""Which models there are, which suits some data, and what was chosen last time."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.extraction.analysis.model_choice import choose_model
from studio.extraction.request import Request
from studio.fitting.needs import select_for
from studio.fitting.settings import Settings
from studio.modeling.library import built_in_names, load_model
from studio.modeling.model import Model
from studio.workspace.store import Item, Workspace


def own_models(workspace: Workspace) -> dict[str, Item]:
    """The workspace's models by name, the newest of each. A built-in model's name cannot be taken."""
    items = reversed(workspace.items("model"))
    return {f"{item.name} (own)" if item.name in built_in_names() else item.name: item for item in items}


def find_model(workspace: Workspace, name: str) -> Model:
    """A built-in model, or one of the workspace. The name is never taken for a path."""
    if name in built_in_names():
        return load_model(name)
    if item := own_models(workspace).get(name):
        return Model.from_toml(workspace.text(item), item.name)
    raise StudioError(f"The workspace has no model called '{name}'.")


def save_model(workspace: Workspace, text: str, replacing: str | None = None) -> Model:
    """Keep a declaration under its own name. Only the model called `replacing` may be overwritten."""
    model = Model.from_toml(text)
    existing = own_models(workspace).get(model.name)
    if model.name in built_in_names() or (existing and model.name != replacing):
        raise StudioError(
            f"There is a model called '{model.name}' already. Change the name in the declaration."
        )
    if existing:
        workspace.set_text(existing, text)
    else:
        workspace.add_text("model", model.name, text)
    return model


def suggest_setup(workspace: Workspace, data: Dataset) -> tuple[str, dict[str, Any]] | None:
    """A model's name and the options of a first fit, as an analysis chooses them; None if nothing suits the data."""
    with suppress(StudioError):
        if choice := choose_model(Request(data), data.kind)[0]:
            options = choice.options | {"where": choice.where_for_all}  # The page shows every device.
            return choice.model, {key: value for key, value in options.items() if value}
    for name in reversed(own_models(workspace)):
        with suppress(StudioError):
            select_for(find_model(workspace, name), data, Settings())
            return name, {}
    return None


def remember_choice(workspace: Workspace, measurements: Sequence[int]) -> None:
    workspace.set_setting("app.chosen", list(measurements))


def last_choice(workspace: Workspace) -> list[int]:
    return list(workspace.setting("app.chosen", []))


def _setup_key(measurements: Iterable[int]) -> str:
    return "app.fit." + ",".join(map(str, measurements))


def remember_setup(
    workspace: Workspace, measurements: Iterable[int], model: str, options: Mapping[str, Any]
) -> None:
    workspace.set_setting(_setup_key(measurements), {"version": 1, "model": model, "options": options})


def last_setup(workspace: Workspace, measurements: Iterable[int]) -> tuple[str, dict[str, Any]] | None:
    """How these measurements were last fitted, if that model is still there."""
    stored = workspace.setting(_setup_key(measurements), {})
    if stored.get("version") == 1 and stored["model"] in (*built_in_names(), *own_models(workspace)):
        return stored["model"], stored["options"]
    return None
