"""Parsing many regular lines at once, with pandas."""

import io
import os
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from studio.data.table import Array, join

LARGE = 300_000  # Characters from which importing pandas pays.
_PIECE = 4_000_000
_NO_VALUE = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a"]


def parse_bulk(
    text: bytes, start: int, end: int, separator: str, decimal: str, labels: list[bool]
) -> list[Array] | None:
    """The columns of the lines in `text[start:end]`: text where `labels` says so, else numbers.

    None if any line is laid out otherwise.
    """
    cuts = [
        start,
        *(text.find(b"\n", place, end) + 1 or end for place in range(start + _PIECE, end, _PIECE)),
        end,
    ]

    def parse(piece: tuple[int, int]) -> list[Array] | None:
        return _parse(text[piece[0] : piece[1]], separator, decimal, labels)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        results = list(pool.map(parse, pairwise(sorted(set(cuts)))))
    pieces = [columns for columns in results if columns]
    return (
        [join(list(column)) for column in zip(*pieces, strict=True)] if len(pieces) == len(results) else None
    )


def _parse(lines: bytes, separator: str, decimal: str, labels: list[bool]) -> list[Array] | None:
    import pandas as pd

    # Before 3.1, pandas' default parser can miss the nearest double.
    exact = (
        {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
    )
    try:
        frame = pd.read_csv(
            io.BytesIO(lines),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            decimal=decimal,
            dtype={k: "category" if label else float for k, label in enumerate(labels)},
            keep_default_na=False,
            na_values={k: _NO_VALUE for k, label in enumerate(labels) if not label},
            **exact,
        )
    except (ValueError, OverflowError):
        return None
    if frame.shape[1] < len(labels) or any((frame[k] != "").any() for k in frame.columns[len(labels) :]):
        return None
    if separator == " " and frame.isna().any(axis=None):  # Blanks do not show which value is missing.
        return None
    return [
        np.array([*frame[k].cat.categories, ""], dtype=object)[frame[k].cat.codes]
        if label
        else frame[k].to_numpy()
        for k, label in enumerate(labels)
    ]
