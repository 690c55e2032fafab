"""Runs in the workspace: committed point by point, and closed as incomplete if their process dies."""

import json
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from studio.acquisition.rows import Row
from studio.data.dataset import Dataset
from studio.data.reading.api import from_table
from studio.errors import StudioError
from studio.files import to_json
from studio.workspace.file import connect, explained, opened, transaction
from studio.workspace.items import (
    PackedData,
    get_text,
    insert_item,
    put_info,
    put_text,
    select_items,
)

_KILLED = "The program ended during this run, so it is incomplete and its outputs may have been left on."


@dataclass(frozen=True)
class RunHeader:
    """All that is needed to make a Dataset of a run's rows."""

    name: str
    units: dict[str, str]
    metadata: dict[str, Any]

    def dataset(self, rows: Sequence[Row], notes: Sequence[str] = (), **metadata: Any) -> Dataset:
        values = np.array([row.values for row in rows], dtype=float).reshape(len(rows), len(self.units))
        data = from_table(
            dict(zip(self.units, values.T, strict=True)),
            name=self.name,
            units=self.units,
            metadata=self.metadata | {"complete": False} | metadata,
            flags=[row.flags for row in rows],
            curve=np.array([row.curve for row in rows], dtype=int),
        )
        data.notes = [*data.notes, *notes]
        return data


def _sign_of_life(path: Path, token: str) -> FileLock:
    """Held for as long as a run lasts. The system lets go of it when the process dies, however it does."""
    real = path.resolve()
    return FileLock(real.with_name(f"{real.name}-{uuid.UUID(token).hex}.lock"), timeout=0, thread_local=False)


@contextmanager
def _held(lock: FileLock) -> Iterator[None]:
    lock.acquire()
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):  # Windows refuses while another process is trying it.
            Path(lock.lock_file).unlink()


class Recorder:
    """Writes one run. Used only by the thread that opened it."""

    def __init__(self, path: Path, db: sqlite3.Connection, item: int) -> None:
        self._path, self._db, self.item = path, db, item

    def add(self, rows: Sequence[Row]) -> None:
        """The rows are committed when this returns."""
        values = [(self.item, row.curve, row.flags, to_json(row.values)) for row in rows]
        with explained(self._path), transaction(self._db, write=True) as db:
            db.executemany("INSERT INTO points (item, curve, flags, readings) VALUES (?, ?, ?, ?)", values)

    def finish(self, data: Dataset) -> None:
        """Put the whole Dataset in place of the points. A run with none leaves no entry."""
        packed = PackedData.of(data) if len(data) else None
        with explained(self._path), transaction(self._db, write=True) as db:
            _close(db, self.item, packed, "complete" if data.metadata.get("complete") else "incomplete")


def _close(db: sqlite3.Connection, item: int, packed: PackedData | None, status: str) -> None:
    if packed is None:
        db.execute("DELETE FROM items WHERE id = ?", (item,))
    else:
        packed.put(db, item, status)
        db.execute("DELETE FROM points WHERE item = ?", (item,))


@contextmanager
def recording(path: Path, header: RunHeader, notes: str) -> Iterator[Recorder]:
    token, simulated = uuid.uuid4().hex, bool(header.metadata.get("simulated"))
    with closing(connect(path)) as db, explained(path), _held(_sign_of_life(path, token)):
        if simulated:  # Still safe from a kill; only a power cut could lose the last points.
            db.execute("PRAGMA synchronous = NORMAL")
        with transaction(db, write=True):
            item = insert_item(db, "measurement", header.name, notes)
            put_text(db, item, to_json(asdict(header)))
            put_info(db, item, PackedData.of(header.dataset([])).info | {"run": token}, "running")
        yield Recorder(path, db, item)


def points_so_far(db: sqlite3.Connection, item: int, notes: Sequence[str] = ()) -> Dataset:
    stored = db.execute("SELECT curve, flags, readings FROM points WHERE item = ? ORDER BY id", (item,))
    rows = [Row(curve, flags, json.loads(readings)) for curve, flags, readings in stored]
    return RunHeader(**json.loads(get_text(db, item))).dataset(rows, notes)


def close_abandoned(path: Path) -> None:
    """Mark as incomplete the runs whose process is gone."""
    with opened(path) as db:
        running = select_items(db, "status", "running")
    for run in running:
        # If the file cannot be written just now, the points can still be read.
        with suppress(Timeout, StudioError, OSError), _held(_sign_of_life(path, run.info["run"])):
            _close_if_running(path, run.id)


def _close_if_running(path: Path, item: int) -> None:
    with opened(path, write=True) as db:
        if any(run.status == "running" for run in select_items(db, "id", item)):  # It may just have ended.
            data = points_so_far(db, item, [_KILLED])
            _close(db, item, PackedData.of(data), "incomplete")
