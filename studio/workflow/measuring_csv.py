"""A run's CSV file, which never takes the place of an earlier one unasked."""

import itertools
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from studio.data.dataset import Dataset
from studio.data.writing import write_csv
from studio.errors import Remedy, StudioError


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse now what would fail after the measurement."""
    try:
        if path.is_dir():
            raise StudioError(f"{path} is a folder. Give the name of a CSV file.")
        if os.path.lexists(path) and not overwrite:
            remedy = Remedy("Choose another name, or replace it", "overwrite", value="true")
            raise StudioError(f"{path} already exists.", remedy=remedy)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise StudioError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_run(data: Dataset, path: Path, overwrite: bool) -> Path:
    """Write to `path`, or to a numbered name beside it if a file has appeared there since the check."""
    target, numbers = path, itertools.count(2)
    while not overwrite:
        try:
            target.touch(exist_ok=False)
            break
        except FileExistsError:
            target = path.with_stem(f"{path.stem}-{next(numbers)}")
        except OSError as error:
            raise StudioError(f"Cannot write {target}: {error.strerror or error}.") from None
    try:
        write_csv(data, target, overwrite=True)
    except BaseException:
        if not overwrite:  # The empty file that held the name would pass for the measurement.
            with suppress(OSError):
                target.unlink()
        raise
    return target
