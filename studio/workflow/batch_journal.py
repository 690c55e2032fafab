"""A batch over files that can be interrupted at any moment, and goes on where it stopped."""

import hashlib
import json
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from studio import __version__
from studio.errors import StudioError
from studio.fitting.many import Row
from studio.workflow.batch import (
    UNEXPECTED,
    Content,
    Progress,
    Task,
    Unreadable,
    as_table,
    chunks,
    load_file,
    run_chunks,
)
from studio.workflow.recipes import Recipe

_VERSION = 2
_CHUNK = 16  # Small, so that the bar moves and little is lost.
_CHUNK_OF_FITS = 256  # Plain fits take a millisecond each, but only side by side.


class Journal:
    """Finished rows, a line of JSON for each chunk. With no path, nothing is kept.

    A row's key covers the recipe, the version, and the file's name and content: a stale row matches nothing.
    """

    def __init__(self, path: Path | None, recipe: Recipe) -> None:
        self.path, self.reused = path, 0
        self.rows: dict[str, Row] = {}
        self.units: dict[str, str] = {}
        stages = [
            (s.name, s.method, s.model.to_dict() if s.model else None, s.options) for s in recipe.stages
        ]
        self._job = json.dumps(
            [_VERSION, __version__, recipe.read, stages, recipe.analyze, recipe.shared], default=str
        )
        if path:
            self._append("")  # Find out now if it cannot be written; and end a line that a kill cut short.
            with path.open("rb") as file:
                for line in file:
                    self._take(line)

    def _take(self, line: bytes) -> None:
        try:
            digest, _, text = line.rstrip().partition(b" ")
            if digest.decode() == hashlib.sha256(text).hexdigest():
                entry = json.loads(text)
                self.rows |= entry["rows"]
                self.units |= entry["units"]
        except (ValueError, KeyError, TypeError):
            return  # A damaged line only costs its rows.

    def _append(self, line: str) -> None:
        assert self.path
        try:
            with self.path.open("ab") as file:
                file.write(f"{line}\n".encode())
        except OSError as error:
            raise StudioError(f"Cannot write {self.path}: {error.strerror or error}.") from None

    def key(self, file: Content) -> str:
        about = json.dumps([self._job, file.name, file.path, file.read], default=str)
        return hashlib.sha256(about.encode() + hashlib.sha256(file.content).digest()).hexdigest()

    def add(self, rows: dict[str, Row], units: dict[str, str]) -> None:
        self.units |= units
        if self.path and rows:
            text = json.dumps({"rows": rows, "units": units})
            self._append(f"{hashlib.sha256(text.encode()).hexdigest()} {text}")

    def discard(self) -> None:
        """Once the table is safely written."""
        if self.path:
            self.path.unlink(missing_ok=True)


def _own_cells(row: Row) -> Row:
    """Without the blanks that only other rows of its chunk gave it."""
    return {
        key: value for key, value in row.items() if not pd.isna(row.get(key.removesuffix("_stderr"), value))
    }


def run_batch(
    recipe: Recipe,
    files: Sequence[tuple[Path, Mapping[str, Any]]],
    journal: Journal,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """A row for each file, given with its own reading options. Only a few files are in memory at a time."""
    rows: dict[int, Row] = {}
    under_way: deque[tuple[int, str | None]] = deque()

    def finish(place: int, row: Row) -> None:
        rows[place] = row
        if progress:
            progress(len(rows), len(files))

    def remaining() -> Iterator[Content | Unreadable]:
        for place, (path, options) in enumerate(files):
            file = load_file(path, options)
            key = journal.key(file) if isinstance(file, Content) else None
            if key in journal.rows:
                journal.reused += 1
                finish(place, journal.rows[key])
            else:
                under_way.append((place, key))
                yield file

    task = Task.of_recipe(recipe)
    size = _CHUNK_OF_FITS if task.model and task.model.small and len(files) > _CHUNK_OF_FITS else _CHUNK
    for part in run_chunks(task, chunks(remaining(), size), scheduler):
        done = [(*under_way.popleft(), _own_cells(row)) for row in part.to_dict("records")]
        # An unexpected error, such as a lack of memory, may not come again.
        lasting = {key: row for _, key, row in done if key and not row["status"].startswith(UNEXPECTED)}
        journal.add(lasting, part.attrs["units"])
        for place, _, row in done:
            finish(place, row)
    table = pd.DataFrame([rows[place] for place in range(len(files))])
    table.attrs["units"] = journal.units
    return as_table([table])
