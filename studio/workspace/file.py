"""The workspace's SQLite file: its tables, its version, and transactions on it."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from studio.errors import StudioError
from studio.files import newer_release

APPLICATION_ID = 0x44535455  # "DSTU", which tells a workspace from any other database
_PATIENCE = 30.0  # s to wait for another writer
_PAUSE = 0.01  # s between tries

# Entry n takes a file from version n to n + 1. Released entries never change; new ones are appended.
MIGRATIONS: list[list[str]] = [
    [
        """CREATE TABLE items (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            kind TEXT NOT NULL,
            name TEXT NOT NULL,
            notes TEXT NOT NULL DEFAULT '',
            created TEXT NOT NULL,
            status TEXT NOT NULL DEFAULT 'complete',
            info TEXT NOT NULL DEFAULT '{}'
        )""",
        """CREATE TABLE contents (
            item INTEGER PRIMARY KEY REFERENCES items ON DELETE CASCADE,
            text TEXT NOT NULL
        )""",
        """CREATE TABLE originals (
            item INTEGER PRIMARY KEY REFERENCES items ON DELETE CASCADE,
            name TEXT NOT NULL,
            bytes BLOB NOT NULL
        )""",
        """CREATE TABLE points (
            id INTEGER PRIMARY KEY,
            item INTEGER NOT NULL REFERENCES items ON DELETE CASCADE,
            curve INTEGER NOT NULL,
            flags INTEGER NOT NULL,
            readings TEXT NOT NULL
        )""",
        "CREATE INDEX points_of_item ON points (item)",
        "CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    ],
]


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        reason = getattr(error, "strerror", None) or error
        raise StudioError(f"The workspace {path} cannot be used: {reason}.") from None


def connect(path: Path) -> sqlite3.Connection:
    """A connection to a workspace of the present version, made or migrated if need be."""
    with explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, timeout=_PATIENCE, isolation_level=None)
        try:
            with transaction(connection, write=False):
                version = _version(connection, path)
            _use_log(connection)
            if version < len(MIGRATIONS):
                _migrate(connection, path)
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("PRAGMA synchronous = FULL")
        except BaseException:
            connection.close()
            raise
    return connection


@contextmanager
def transaction(connection: sqlite3.Connection, *, write: bool) -> Iterator[sqlite3.Connection]:
    # A writer takes its lock at once: SQLite does not wait for one that is asked for after a read.
    connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
    with connection:
        yield connection


@contextmanager
def opened(path: Path, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    """One transaction on a connection of its own, so that any thread may call."""
    with explained(path), closing(connect(path)) as connection, transaction(connection, write=write):
        yield connection


def _version(connection: sqlite3.Connection, path: Path) -> int:
    owner, version = (
        connection.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version")
    )
    if owner != APPLICATION_ID:
        if owner or version or connection.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise StudioError(f"{path} is another program's database, not a workspace. It was left as it is.")
    elif version > len(MIGRATIONS):
        raise newer_release(f"the workspace {path}", version)
    return int(version)


def _use_log(connection: sqlite3.Connection) -> None:
    """With a write-ahead log, a reader never holds up a run. This one statement does not wait by itself."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(_PAUSE)
        else:
            return


def _migrate(connection: sqlite3.Connection, path: Path) -> None:
    """All steps or none. The version is read again, as another process may have been quicker."""
    with transaction(connection, write=True):
        for statements in MIGRATIONS[_version(connection, path) :]:
            for statement in statements:
                connection.execute(statement)
        connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
