"""`studio.read`, and the other ways to come by a Dataset."""

import hashlib
import os
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from studio.data.arrays import as_values, in_real_parts
from studio.data.dataset import Dataset, remarks_in
from studio.data.reading.assemble import assemble, concatenate
from studio.data.reading.file_names import offers
from studio.data.reading.formats.detect import read_any
from studio.data.reading.options import Options, check_options
from studio.data.table import MAX_BYTES, Table, converted_units
from studio.errors import StudioError
from studio.files import PathLike, plain, read_bytes

_WORTH_A_THREAD = 1_000_000  # Bytes


def read(
    path: PathLike,
    *,
    units: Mapping[str, str] | None = None,
    roles: Mapping[str, str] | None = None,
    polarity: int | str | None = None,
    pattern: str | None = None,
    metadata: Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | Sequence[str] | None = None,
    compliance: float | str | None = None,
    wide: bool | None = None,
) -> Dataset:
    """Read a measurement file, told by its content. Every option overrides what would be recognised.

    units: the unit that a column is written in, as {"I": "mA"}.
    roles: a column's terminal, as {"CH1": "gate"}, "gate voltage", "Vg", or "none".
    polarity: +1 or "n"; -1 or "p".
    pattern: values to take from the file's name, as "W{W:nm}_L{L:nm}_*_T{T}K"; "auto" takes all that it suggests.
    metadata: values that the file lacks or has wrong, as {"T": "27 degC", "W": "10 um", "Vd": 0.05}.
    names: names for the columns of a plain table, from the left.
    decimal, separator, encoding: how a text file is written.
    sheet: the sheet or sheets of a workbook to read; by default all that hold a table.
    compliance: the current limit in A, or "none" to flag no reading by its value.
    wide: True if every column after the first is a curve; False if columns are never curves.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    if not isinstance(path, str | os.PathLike):
        raise StudioError(f"studio.read takes the path of a file, not {type(path).__name__}.")
    checked = check_options(options)
    return _read(read_bytes(path, MAX_BYTES), Path(path).name, str(Path(path).absolute()), checked)


def read_content(content: bytes, name: str, **options: Any) -> Dataset:
    """As `read`, for the bytes of a file called `name`."""
    if len(content) > MAX_BYTES:
        raise StudioError(f"{name} is larger than the limit of {MAX_BYTES / 1e6:g} MB.")
    return _read(bytes(content), name, None, check_options(options))


def _read(content: bytes, name: str, path: str | None, options: Options) -> Dataset:
    if len(content) < _WORTH_A_THREAD:
        kind, data = read_any(content, name, path, options)
        digest = hashlib.sha256(content).hexdigest()
    else:
        with ThreadPoolExecutor(1) as pool:  # Hashing a large file takes a third as long as parsing it.
            hashing = pool.submit(hashlib.sha256, content)
            kind, data = read_any(content, name, path, options)
        digest = hashing.result().hexdigest()
    data.name = name
    data.sources = [
        {"name": name, "path": path, "sha256": digest, "format": kind, "options": options.given()}
    ]
    if kind != "studio":
        data.remarks += offers(data)
    return data


def from_table(
    columns: Mapping[str, Any],
    *,
    name: str,
    units: Mapping[str, str] | None = None,
    roles: Mapping[str, str] | None = None,
    metadata: Mapping[str, Any] | None = None,
    flags: Any = None,
    curve: Any = None,
) -> Dataset:
    """A Dataset from arrays; scalars are repeated. Given `flags` are final: no compliance is looked for."""
    columns = in_real_parts(columns)
    values = as_values(columns if curve is None else {**columns, "curve": curve})
    table = Table(values, converted_units(columns), metadata=plain(metadata) if metadata else {})
    options = check_options({"units": units, "roles": roles}) if units or roles else Options()
    if flags is not None:
        table.flags = np.array(flags, dtype=np.uint8)
        if table.flags.shape != (len(table),):
            raise StudioError(f"There are {table.flags.size} flags for {len(table)} rows.")
        options = replace(options, compliance="none")
    return assemble([table], name, options)


def as_dataset(data: Any) -> Dataset:
    """A Dataset from a path, Dataset, DataFrame or dict of arrays, or from a list of them end to end."""
    if isinstance(data, Dataset):
        return data
    if isinstance(data, Mapping):
        return from_table(data, name="data")
    if isinstance(data, str | os.PathLike):
        return read(data)
    if "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame):
        return _from_frame(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return from_table({name: data[name] for name in data.dtype.names}, name="data")
    if isinstance(data, list | tuple) and data:
        parts = [as_dataset(item) for item in data]
        if len(parts) == 1:
            return parts[0]
        distinct = len({part.name for part in parts}) > 1
        return concatenate(parts, f"{parts[0].name} and {len(parts) - 1} more", labelled=distinct)
    kind = "an empty list" if isinstance(data, list | tuple) else type(data).__name__
    raise StudioError(
        f"Data must be a path, Dataset, DataFrame, dict of arrays or a list of them, not {kind}."
    )


def _from_frame(frame: Any) -> Dataset:
    from studio.data.frames import from_frame

    found = from_frame(frame)
    if isinstance(found, Table):
        return assemble([found], "data", Options())
    contents, stored = found
    return Dataset(contents, stored["name"], stored["metadata"], remarks_in(stored), [], stored["polarity"])
