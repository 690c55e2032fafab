"""A disk cache of checked declarations and traced kernels. Whatever goes wrong with it only costs time."""

import contextlib
import hashlib
import os
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from studio.errors import StudioError
from studio.files import write_atomically

MAX_BYTES = 500_000_000
_DIGEST_SIZE = 32


def folder() -> Path | None:
    """$STUDIO_CACHE or the user's cache folder; None if it cannot be made."""
    try:
        path = Path(os.environ.get("STUDIO_CACHE") or user_cache_path("device-studio", appauthor=False))
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return path


@cache
def _code_version() -> bytes:
    """Entries made by other code than this are never used."""
    package = Path(__file__).parent.parent
    files = [
        package / "units.py",
        *sorted(package.glob("modeling/**/*.py")),
        *sorted(package.glob("fitting/solvers/**/*.py")),
    ]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _entry(key: str) -> Path | None:
    home = folder()
    return (
        home and home / f"{hashlib.sha256(_code_version() + key.encode(errors='replace')).hexdigest()}.studio"
    )


def fetch(key: str) -> bytes | None:
    entry = _entry(key)
    try:
        stored = entry.read_bytes() if entry else b""
    except OSError:
        return None
    content = stored[_DIGEST_SIZE:]
    return content if stored[:_DIGEST_SIZE] == _seal(key, content) else None


def store(key: str, content: bytes) -> None:
    if entry := _entry(key):
        with contextlib.suppress(StudioError, OSError):
            write_atomically(entry, _seal(key, content) + content, overwrite=True)
            _prune(entry.parent)


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode(errors="replace") + content).digest()


@cache
def _prune(home: Path) -> None:
    """Once a process, drop the oldest entries beyond the limit."""
    entries = [(file.stat(), file) for pattern in ("*.studio", "xla/*") for file in home.glob(pattern)]
    total = 0
    for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            file.unlink()
