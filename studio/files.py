"""Where shipped files live, and how the user's own are read and written."""

import codecs
import glob
import json
import math
import os
import tomllib
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from studio.errors import StudioError

PathLike = str | os.PathLike[str]


def shipped(folder: str) -> Path:
    """A folder that ships with the package: "models", "instruments" or "examples/data"."""
    package = Path(__file__).parent
    in_wheel = package / "_shipped"
    return (in_wheel if in_wheel.is_dir() else package.parent) / folder


def expand(pattern: PathLike, folder: Path = Path()) -> list[Path]:
    """The file of that name, or else those that match it; Windows' shell leaves * to the program."""
    path = folder / pattern
    if not glob.has_magic(str(pattern)) or path.exists():
        return [path]
    found = sorted(folder / match for match in glob.glob(str(pattern), root_dir=folder, recursive=True))  # noqa: PTH207
    if not found:
        raise StudioError(f"No file matches {path}.")
    return [match for match in found if match.is_file()]


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # Pipes and devices report no size, so the read is bounded as well.
            content = b"" if size > limit else file.read(size + 1 if size else limit + 1)
    except (OSError, ValueError) as error:
        raise StudioError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    if max(size, len(content)) > limit:
        raise StudioError(f"{path} is larger than the limit of {limit / 1e6:g} MB.")
    return content


def read_text(path: PathLike, limit: int = 1_000_000) -> str:
    """The text of a declaration, plan, recipe or result, however an editor encoded it."""
    content = read_bytes(path, limit)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The table that TOML text holds; `source` names it in the error."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise StudioError(f"{source} is not valid TOML: {error}.") from None


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write a whole file or leave the old one as it was. Text is written as UTF-8."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        data = content.encode("utf-8", errors="replace") if isinstance(content, str) else content
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # A device or pipe must not be replaced.
            return
        scratch.write_bytes(data)
        scratch.replace(target)
    except OSError as error:
        if os.path.lexists(scratch):
            scratch.unlink()
        raise StudioError(f"Cannot write {path}: {error.strerror or error}.") from None


def plain(value: Any) -> Any:
    """`value` in JSON's own types; what is not a finite number becomes null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON, which any other program can read."""
    return json.dumps(plain(value), indent=indent, allow_nan=False)
