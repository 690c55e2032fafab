"""Columns from whatever a Python caller has: lists, arrays, Series and scalars."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from studio.data.names import unique
from studio.data.table import Array, Values
from studio.errors import StudioError


def as_array(given: Any) -> Array:
    """`np.asarray`, but a pint quantity is put in SI and masked numbers become NaN, where it would drop both."""
    if hasattr(given, "to_base_units"):
        given = given.to_base_units().magnitude
    if isinstance(given, list | tuple) and given and np.ndim(given[0]):
        return np.array([as_array(row) for row in given])
    array = np.asarray(given)
    masked = np.ma.isMaskedArray(given) and array.dtype.kind in "fiub"
    return np.where(given.mask, np.nan, array) if masked else array


def as_column(name: str, given: Any) -> Array:
    """A copy as float64, or as text if not all of it is numbers."""
    try:
        array = as_array(given)
    except (ValueError, TypeError):
        raise StudioError(f"'{name}' must be a number or a flat sequence of numbers.") from None
    if array.ndim > 1:
        if array.size != max(array.shape):
            raise StudioError(f"'{name}' has the shape {array.shape}; a column must be one-dimensional.")
        array = array.ravel()
    if array.dtype.kind == "c":
        raise StudioError(f"'{name}' is complex. Give its real and imaginary parts as two columns.")
    if array.dtype.kind in "fiub":
        return array.astype(float)
    if array.dtype.kind == "m":
        return np.asarray(array / np.timedelta64(1, "s"))
    cells = array.astype(str) if array.dtype.kind in "MS" else array
    text = [
        "" if str(cell) in ("None", "nan", "<NA>", "NaT") else str(cell) for cell in cells.ravel().tolist()
    ]
    try:
        return np.array([float(cell.replace("_", "x") or "nan") for cell in text]).reshape(array.shape)
    except ValueError:
        return np.array(text, dtype=object).reshape(array.shape)


def in_real_parts(columns: Any) -> dict[Any, Any]:
    """A complex column "Z (ohm)" becomes "Z_re (ohm)" and "Z_im (ohm)"."""
    real = {}
    for name, given in columns.items():
        first = given[0] if isinstance(given, list | tuple) and given else given
        if isinstance(first, complex) or getattr(getattr(first, "dtype", None), "kind", "") == "c":
            for part, values in (("re", np.real(given)), ("im", np.imag(given))):
                real[re.sub(r"^\w*", rf"\g<0>_{part}", str(name))] = values
        else:
            real[name] = given
    return real


def as_values(columns: Mapping[Any, Any]) -> Values:
    """Columns of one length; scalars are repeated."""
    names = unique([str(name) for name in columns])
    values = {name: as_column(name, given) for name, given in zip(names, columns.values(), strict=True)}
    if not values:
        raise StudioError("The data have no columns.")
    lengths = {name: len(array) for name, array in values.items() if array.ndim}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise StudioError(f"Columns must be equally long, but {sizes}.")
    count = max(lengths.values(), default=1)
    return {
        name: array if array.ndim else np.full(count, array, array.dtype) for name, array in values.items()
    }
