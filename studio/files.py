"""Where shipped files live, and how the user's own are read and written."""

import codecs
import glob
import json
import math
import os
import re
import shutil
import stat
import tomllib
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from studio.errors import Remedy, StudioError
from studio.outputs import HEAD_BYTES, output_kind

PathLike = str | os.PathLike[str]

_overwriting = ContextVar("overwriting", default=False)
_OVERWRITE = Remedy("Choose another name, or replace it", "overwrite", value="true")

# Western text has no three accented letters in a row, nor these bytes, which begin Japanese characters.
_OTHER_CODE_PAGE = re.compile(rb"[\x80-\xff]{3}|[\x81-\x83\x8d\x8f\x90\x9d]")
_TOML_SLIPS = {
    r"[“”‘’„]": "Use straight quotes.",
    r'"[^"]*\\': "Write a path with / or in single quotes, as in 'C:\\data\\a.csv'.",
    r"=\s*[-+]?(\d+,\d|\.\d|\d+\.(?!\d))": "Write a number with a point and digits on both sides, as in 0.5.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"=\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*(?![eE][-+]?\d)[^\W\d]": 'Put a value with a unit in quotes, as in "10 mA".',
    r"=\s*(?!(true|false|inf|nan)\b)[^\W\d]": "Put text in quotes.",
}


def shipped(folder: str) -> Path:
    """A folder that ships with the package: "models", "instruments", or "examples" and its folders."""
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
            lines = content.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
            text = "".join(_legacy_line(line, number, path) for number, line in enumerate(lines, 1))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _legacy_line(line: bytes, number: int, path: PathLike) -> str:
    """What is not UTF-8 is read as Western Windows text. Other code pages cannot be told apart."""

    def letters(run: re.Match[bytes]) -> bytes:
        try:
            return run[0].decode().encode()
        except UnicodeDecodeError:
            if _OTHER_CODE_PAGE.search(run[0]) and not line.lstrip().startswith(b"#"):
                message = f"{path}, line {number}: the text's encoding is not known. Save the file as UTF-8."
                raise StudioError(message) from None
            return run[0].decode("cp1252", errors="replace").encode()

    return re.sub(rb"[\x80-\xff]+", letters, line).decode()


def _unpasted(text: str) -> str:
    """Without the code fence and the odd spaces that come with text copied from a page. Lines keep their numbers."""
    text = re.sub(r"\A(\s*)```\w*[ \t]*(?=\r?\n)|(?<=\n)```\s*\Z", r"\1", re.sub("[\u200b\ufeff]", "", text))
    return re.sub("[\u00a0\u2002-\u200a\u202f\u3000]", " ", text)


def _slip(text: str, error: Exception) -> str:
    """The line that a TOML error points at, and what may be wrong with it."""
    place = re.search(r"at line (\d+), column (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    near = line[: int(place[2]) + 8] if place else line
    near = near[max(near.rfind("=", 0, int(place[2]) if place else None), 0) :]
    advice = next((f" {cure}" for pattern, cure in _TOML_SLIPS.items() if re.search(pattern, near)), "")
    shown = "".join(letter for letter in line.strip()[:80] if letter.isprintable())
    return f"{advice} The line is: {shown}" if shown else ""


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The table that TOML text holds; `source` names it in the error."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    text = _unpasted(text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise StudioError(f"{source} is not valid TOML: {error}.{_slip(text, error)}") from None


@contextmanager
def overwriting(allowed: bool = True) -> Iterator[None]:
    """Within this, every write may replace any file. It is how a command passes on its --overwrite."""
    token = _overwriting.set(allowed)
    try:
        yield
    finally:
        _overwriting.reset(token)


def check_replaceable(path: PathLike, content: bytes | None = None) -> None:
    """Refuse to replace a file, unless it is an earlier output of the kind that `content` is.

    With no content yet, any of our outputs passes: call it so before long work.
    """
    target = Path(path)
    try:
        if _overwriting.get() or not target.is_file():
            return
        status = target.stat()
        if not (status.st_mode & stat.S_IWUSR and os.access(target, os.W_OK)):
            raise StudioError(f"{path} is write-protected.", remedy=_OVERWRITE)
        with target.open("rb") as file:
            earlier = output_kind(file.read(HEAD_BYTES))
    except OSError as error:
        raise StudioError(f"Cannot write {path}: {error.strerror or error}.") from None
    if status.st_size and earlier is None:
        raise StudioError(f"{path} exists, and may be a measurement or a declaration.", remedy=_OVERWRITE)
    if earlier and content is not None and earlier != output_kind(content[:HEAD_BYTES]):
        raise StudioError(
            f"{path} exists, and holds another command's output ({earlier}).", remedy=_OVERWRITE
        )


def write_atomically(path: PathLike, content: str | bytes, overwrite: bool = False) -> None:
    """Write a whole file or leave the old one as it was. Text is written as UTF-8.

    Without `overwrite`, only an earlier output of the same kind is replaced. A replaced file keeps its mode.
    """
    data = content.encode("utf-8", errors="replace") if isinstance(content, str) else content
    if not overwrite:
        check_replaceable(path, data)
    scratch = Path(path).parent / f".{uuid.uuid4().hex}.tmp"
    try:
        target = Path(path)
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # A device or pipe must not be replaced.
            return
        scratch.write_bytes(data)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if os.path.lexists(scratch):
            scratch.unlink()
        raise StudioError(f"Cannot write {path}: {error.strerror or error}.") from None


def newer_release(what: str, version: object) -> StudioError:
    """The refusal of a stored format whose version is later than this release knows."""
    return StudioError(
        f"Written by a newer release: {what} has format version {version}, newer than this release reads. "
        "It needs a newer device-studio."
    )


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
