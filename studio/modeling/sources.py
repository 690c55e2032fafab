"""A source or card with the files that it includes: read from disk once, and from a saved model afterwards."""

import base64
import binascii
import json
import posixpath
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from studio.errors import StudioError
from studio.files import PathLike

MAX_BYTES = 100_000_000  # in all files together. A large foundry library has tens of megabytes.
MAX_FILES = 2000


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"

    def error(self, message: str) -> StudioError:
        return StudioError(f"{self}: {message}")


def decoded(content: bytes) -> str:
    """Old sources have Latin-1 in their comments, which does not matter."""
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return content.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")


class Sources:
    """Texts by their path from the main file's folder. Without a `folder`, the disk is never read."""

    def __init__(self, main: str, texts: Mapping[str, str], folder: Path | None = None) -> None:
        self.main, self.texts, self._folder = main, dict(texts), folder
        self._bytes = 0

    @classmethod
    def on_disk(cls, path: PathLike) -> "Sources":
        path = Path(path).expanduser()
        sources = cls(path.name, {}, path.parent)
        if not sources._has(path.name):
            raise StudioError(f"There is no file '{path}'.")
        return sources

    def find(self, name: str, beside: str) -> str | None:
        """The key in `texts` of the file that the file `beside` includes as `name`."""
        name = name.replace("\\", "/")
        for folder in (posixpath.dirname(beside), ""):
            key = posixpath.normpath(posixpath.join(folder, name))
            if self._has(key):
                return key
        return None

    def _has(self, key: str) -> bool:
        if key in self.texts or self._folder is None:
            return key in self.texts
        path = self._folder / key
        try:
            if "\0" in key or not path.is_file():  # Reading a device or a pipe might never end.
                return False
            with path.open("rb") as file:
                content = file.read(MAX_BYTES - self._bytes + 1)
        except OSError as error:
            raise StudioError(f"'{key}' cannot be read: {error.strerror}.") from None
        self._bytes += len(content)
        if self._bytes > MAX_BYTES or len(self.texts) >= MAX_FILES:
            raise StudioError(
                f"{self.main} and what it includes exceed {MAX_FILES} files or {MAX_BYTES // 10**6} MB."
            )
        self.texts[key] = decoded(content)
        return True

    def packed(self) -> str:
        """All that was read, as compressed JSON in base64."""
        return base64.b64encode(zlib.compress(json.dumps([self.main, self.texts]).encode())).decode()

    @classmethod
    def unpacked(cls, packed: str) -> "Sources":
        try:
            main, texts = json.loads(zlib.decompressobj().decompress(base64.b64decode(packed), 2 * MAX_BYTES))
            return cls(main, {main: texts[main]} | {str(key): str(text) for key, text in texts.items()})
        except (
            binascii.Error,
            zlib.error,
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
            RecursionError,
        ):
            raise StudioError("The source that is stored with this model is damaged.") from None
