"""The workspace: one SQLite file of measurements, models, recipes, plans and results."""

import json
import numbers
import os
import sqlite3
from pathlib import Path
from typing import Any

import platformdirs

from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset, read_content
from studio.data.table import MAX_BYTES
from studio.errors import StudioError, suggest
from studio.files import PathLike, read_bytes, to_json
from studio.workspace.file import opened
from studio.workspace.items import (
    Item,
    PackedData,
    checked_name,
    get_text,
    insert_item,
    put_info,
    put_text,
    select_items,
    storable,
)
from studio.workspace.runs import close_abandoned, points_so_far

__all__ = ["Item", "Workspace"]

TEXT_KINDS = ("model", "recipe", "plan")
KINDS = ("measurement", *TEXT_KINDS, "result")
Key = int | str | Item


def workspace_path(path: PathLike | None) -> Path:
    if chosen := path or os.environ.get("STUDIO_WORKSPACE"):
        return Path(chosen).expanduser().absolute()
    return platformdirs.user_data_path("device-studio", appauthor=False) / "workspace.sqlite"


class Workspace:
    """The file at `path`, else at $STUDIO_WORKSPACE, else in the user's data folder; made on first use.

    Every call is a transaction of its own, so any number of threads and processes may share the file,
    and there is nothing to close. An item is addressed by its `Item`, its id, or its name (the newest
    of that name).
    """

    def __init__(self, path: PathLike | None = None) -> None:
        self.path = workspace_path(path)
        close_abandoned(self.path)

    def __repr__(self) -> str:
        return f"Workspace({str(self.path)!r})"

    def items(self, kind: str | None = None, search: str = "") -> list[Item]:
        """Newest first. Every word of `search` must occur, in any case, in the name, notes or info."""
        if kind is not None and kind not in KINDS:
            raise StudioError(f"A workspace holds no '{kind}'. {suggest(kind, KINDS)}")
        close_abandoned(self.path)
        with opened(self.path) as db:
            found = select_items(db, "kind", kind) if kind else select_items(db)
        words = search.casefold().split()
        return [item for item in found if all(word in _searchable(item) for word in words)]

    def item(self, key: Key) -> Item:
        """One entry as it is now."""
        close_abandoned(self.path)
        with opened(self.path) as db:
            return _find(db, key, *KINDS)

    def add_measurement(self, data: Any, *, name: str | None = None, notes: str = "", **options: Any) -> Item:
        """Keep a file (a path, or its bytes with `name` as the file's name) read with the `options` of
        `studio.read`; or keep a Dataset, DataFrame or dict of arrays."""
        original = None
        if isinstance(data, str | os.PathLike):
            original = Path(data).name, read_bytes(data, MAX_BYTES)
        elif isinstance(data, bytes | bytearray | memoryview):
            if name is None:
                raise StudioError("The bytes of a file need its name.")
            original = name, bytes(data)
        elif options:
            raise StudioError(f"Reading options such as {next(iter(options))} apply only to a file.")
        dataset = read_content(original[1], original[0], **options) if original else as_dataset(data)
        if isinstance(data, str | os.PathLike):
            dataset.sources[0]["path"] = str(Path(data).absolute())
        packed = PackedData.of(dataset, original)
        with opened(self.path, write=True) as db:
            item = insert_item(db, "measurement", name or dataset.name, notes)
            packed.put(db, item)
            return _find(db, item, "measurement")

    def measurement(self, key: Key) -> Dataset:
        """The data as they were understood when stored; of a run under way, its points so far."""
        close_abandoned(self.path)
        with opened(self.path) as db:
            item = _find(db, key, "measurement")
            if item.status == "running":
                data = points_so_far(db, item.id)
            else:
                data = Dataset.from_dict(json.loads(get_text(db, item.id)))
        data.name = item.name
        return data

    def original(self, key: Key) -> tuple[str, bytes]:
        """The name and bytes of a measurement's file; for data that came from no file, their CSV."""
        close_abandoned(self.path)
        with opened(self.path) as db:
            item = _at_rest(_find(db, key, "measurement"))
            name, content = db.execute(
                "SELECT name, bytes FROM originals WHERE item = ?", (item.id,)
            ).fetchone()
        return name, content

    def measurements_of(self, content: bytes) -> list[Item]:
        """Those whose file has exactly these bytes, newest first."""
        query = "SELECT item FROM originals WHERE length(bytes) = ? AND bytes = ? ORDER BY item DESC"
        with opened(self.path) as db:
            return [_find(db, key, "measurement") for (key,) in db.execute(query, (len(content), content))]

    def reread(self, key: Key, **options: Any) -> Item:
        """Read a measurement's original again, with these options in place of its `info["options"]`.

        If that fails, the measurement stays as it was.
        """
        with opened(self.path) as db:
            item = _find(db, key, "measurement")
        name, content = self.original(item)
        packed = PackedData.of(read_content(content, name, **options), (name, content))
        with opened(self.path, write=True) as db:
            packed.put(db, _find(db, item, "measurement").id)
            return _find(db, item, "measurement")

    def add_text(self, kind: str, name: str, text: str, *, notes: str = "") -> Item:
        """Keep the TOML text of a "model", "recipe" or "plan". It is not checked, so a draft can be kept."""
        if kind not in TEXT_KINDS:
            raise StudioError(f"Text is kept as a model, recipe or plan, not as '{kind}'.")
        with opened(self.path, write=True) as db:
            item = insert_item(db, kind, name, notes)
            put_text(db, item, text)
            return _find(db, item, kind)

    def text(self, key: Key) -> str:
        """The TOML text of a model, recipe or plan, or the JSON text of a result."""
        with opened(self.path) as db:
            return get_text(db, _find(db, key, *TEXT_KINDS, "result").id)

    def set_text(self, key: Key, text: str) -> None:
        """Replace the text of a model, recipe or plan."""
        with opened(self.path, write=True) as db:
            put_text(db, _find(db, key, *TEXT_KINDS).id, text)

    def add_result(self, result: Any, name: str, *, notes: str = "", measurement: Key | None = None) -> Item:
        """Keep the result of a fit or a method. It holds its own data, so it outlives the `measurement`
        that it is filed under (`info["measurement"]`, an id)."""
        if not hasattr(result, "to_dict") or not hasattr(result, "stderr"):
            raise StudioError(
                f"A result comes from a fit or a method, and this is a {type(result).__name__}."
            )
        text = to_json(result.to_dict())
        info = {key: getattr(result, key, None) for key in ("values", "stderr", "converged")}
        with opened(self.path, write=True) as db:
            info["measurement"] = None if measurement is None else _find(db, measurement, "measurement").id
            item = insert_item(db, "result", name, notes)
            put_text(db, item, text)
            put_info(db, item, info)
            return _find(db, item, "result")

    def result(self, key: Key) -> Any:
        """A stored result, as `studio.load_result` would give it."""
        from studio.workspace.results import result_from_dict

        with opened(self.path) as db:
            text = get_text(db, _find(db, key, "result").id)
        return result_from_dict(json.loads(text))

    def rename(self, key: Key, name: str) -> None:
        with opened(self.path, write=True) as db:
            db.execute(
                "UPDATE items SET name = ? WHERE id = ?", (checked_name(name), _find(db, key, *KINDS).id)
            )

    def set_notes(self, key: Key, notes: str) -> None:
        with opened(self.path, write=True) as db:
            item = _find(db, key, *KINDS)
            db.execute("UPDATE items SET notes = ? WHERE id = ?", (storable(notes, "Notes"), item.id))

    def delete(self, key: Key) -> None:
        """Remove an item for good. Its id is never used again."""
        close_abandoned(self.path)
        with opened(self.path, write=True) as db:
            if isinstance(key, str) and len(same := select_items(db, "name", storable(key, "A name"))) > 1:
                raise StudioError(f"{len(same)} items are called '{key}'. Delete one by its id.")
            db.execute("DELETE FROM items WHERE id = ?", (_at_rest(_find(db, key, *KINDS)).id,))

    def setting(self, key: str, default: Any = None) -> Any:
        """A small value that the app keeps with the workspace."""
        with opened(self.path) as db:
            row = db.execute("SELECT value FROM settings WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else default

    def set_setting(self, key: str, value: Any) -> bool:
        """Keep a JSON value. True if it differs from before: of several who race, only one is told so."""
        with opened(self.path, write=True) as db:
            change = "ON CONFLICT (key) DO UPDATE SET value = excluded.value WHERE value != excluded.value"
            return (
                db.execute(f"INSERT INTO settings VALUES (?, ?) {change}", (key, to_json(value))).rowcount > 0
            )


def _searchable(item: Item) -> str:
    about = [item.info.get("device", ""), *item.info.get("columns", ()), *(item.info.get("values") or ())]
    marks = ["simulated" if item.info.get("simulated") else "", item.status, item.kind, item.created[:10]]
    return " ".join([item.name, item.notes, *about, *marks]).casefold()


def _find(db: sqlite3.Connection, key: Key, *kinds: str) -> Item:
    wanted = "item" if len(kinds) == len(KINDS) else " or ".join(kinds)
    number: object = key.id if isinstance(key, Item) else key
    if isinstance(key, str):
        found = select_items(db, "name", storable(key, "A name"))
    elif isinstance(number, numbers.Integral) and not isinstance(number, bool):
        found = select_items(db, "id", int(number)) if 0 < int(number) < 2**63 else []
    else:
        raise StudioError(f"An item is addressed by its id or its name, not by {key!r:.60}.")
    for item in found:
        if item.kind in kinds:
            return item
    if not isinstance(key, str):
        raise StudioError(f"The workspace has no {wanted} with id {number}.")
    names = dict.fromkeys(item.name for item in select_items(db) if item.kind in kinds)
    raise StudioError(f"The workspace has no {wanted} called '{key}'. {suggest(key, names)}")


def _at_rest(item: Item) -> Item:
    if item.status == "running":
        raise StudioError(f"'{item.name}' is still being measured. Stop the run first.")
    return item
