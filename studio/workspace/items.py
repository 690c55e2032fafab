"""How items are laid into the workspace's tables."""

import json
import sqlite3
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.writing import csv_text
from studio.errors import StudioError
from studio.files import to_json

_LISTED_METADATA = ("T", "W", "L", "area", "die")


@dataclass(frozen=True)
class Item:
    """An entry of a workspace.

    `kind` is "measurement", "model", "recipe", "plan" or "result". `created` is ISO 8601, in UTC.
    `status` is "complete", or for a run also "running" or "incomplete". A measurement's `info` has
    device, points, curves, flagged, columns, simulated, its reading options, and T, W, L where known.
    """

    id: int
    kind: str
    name: str
    notes: str
    created: str
    status: str
    info: dict[str, Any]


def storable(text: str, what: str) -> str:
    """Text that SQLite takes: a file's name can hold bytes that are no characters."""
    if not isinstance(text, str):
        raise StudioError(f"{what} must be text, not {type(text).__name__}.")
    return text.encode("utf-8", errors="replace").decode()


def checked_name(name: str) -> str:
    name = storable(name, "A name").strip()
    if not name:
        raise StudioError("A name cannot be empty.")
    return name


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def select_items(db: sqlite3.Connection, column: str = "", value: object = None) -> list[Item]:
    """Newest first; those whose `column` has a value, if one is named."""
    condition, values = (f"WHERE {column} = ?", [value]) if column else ("", [])
    rows = db.execute(
        f"SELECT id, kind, name, notes, created, status, info FROM items {condition} ORDER BY id DESC", values
    )
    return [Item(*row[:-1], info=json.loads(row[-1])) for row in rows]  # type: ignore[misc]


def insert_item(db: sqlite3.Connection, kind: str, name: str, notes: str = "") -> int:
    values = (kind, checked_name(name), storable(notes, "Notes"), now())
    return int(
        db.execute("INSERT INTO items (kind, name, notes, created) VALUES (?, ?, ?, ?)", values).lastrowid
        or 0
    )


def put_text(db: sqlite3.Connection, item: int, text: str) -> None:
    db.execute("INSERT OR REPLACE INTO contents VALUES (?, ?)", (item, storable(text, "The content")))


def get_text(db: sqlite3.Connection, item: int) -> str:
    return str(db.execute("SELECT text FROM contents WHERE item = ?", (item,)).fetchone()[0])


def put_info(db: sqlite3.Connection, item: int, info: dict[str, Any], status: str | None = None) -> None:
    db.execute(
        "UPDATE items SET info = ?, status = coalesce(?, status) WHERE id = ?", (to_json(info), status, item)
    )


@dataclass(frozen=True)
class PackedData:
    """A Dataset made ready before the write lock is taken. It is kept as it was understood, so that it
    opens the same whatever becomes of the readers; the original is kept to read again on request."""

    text: str
    info: dict[str, Any]
    file_name: str
    original: bytes

    @classmethod
    def of(cls, data: Dataset, original: tuple[str, bytes] | None = None) -> "PackedData":
        """Data that came from no file get their own CSV as the original."""
        info = {
            "device": data.device,
            "points": len(data),
            "curves": len(data.curves),
            "flagged": int(np.count_nonzero(data.flags)),
            "columns": list(data.columns),
            "simulated": bool(data.metadata.get("simulated")),
            "options": data.sources[0]["options"] if original else {},
            **{key: data.metadata[key] for key in _LISTED_METADATA if key in data.metadata},
        }
        file_name, content = original or (
            f"{data.name.removesuffix('.csv')}.csv",
            csv_text(data).encode("utf-8", errors="replace"),
        )
        return cls(to_json(data.to_dict()), info, storable(file_name, "A name"), content)

    def put(self, db: sqlite3.Connection, item: int, status: str | None = None) -> None:
        put_text(db, item, self.text)
        put_info(db, item, self.info, status)
        db.execute("INSERT OR REPLACE INTO originals VALUES (?, ?, ?)", (item, self.file_name, self.original))
