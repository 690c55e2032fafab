"""From a saved result back to its measurements."""

from collections.abc import Sequence

from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset
from studio.files import to_json
from studio.workspace.store import Item, Workspace


def _key(result: Item) -> str:
    return f"app.result.{result.id}"


def file_under(workspace: Workspace, result: Item, measurements: Sequence[Item]) -> None:
    workspace.set_setting(_key(result), [item.id for item in measurements])


def _substance(data: Dataset) -> str:
    stored = data.to_dict()
    return to_json([stored[key] for key in ("values", "flags", "metadata", "curves", "polarity")])


def measurements_for(workspace: Workspace, result: Item, data: Dataset) -> list[Item]:
    """Those that gave the result's `data`. If they were corrected or deleted since, its own copy is stored."""
    known = {item.id: item for item in workspace.items("measurement")}
    ids = workspace.setting(_key(result), [result.info.get("measurement")])
    if known.keys() >= set(ids):
        now = as_dataset([workspace.measurement(key) for key in ids])
        if _substance(now) == _substance(data):
            return [known[key] for key in ids]
    copy = workspace.add_measurement(data, name=f"{data.name} (as saved)")
    file_under(workspace, result, [copy])
    return [copy]
