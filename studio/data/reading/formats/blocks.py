"""Telling a sheet's data from the text around it."""

import re
from collections import Counter
from dataclasses import dataclass, field

from studio.data.reading.formats.cells import kind
from studio.data.reading.formats.text import Bulk, Row, Rows

_STATISTIC = re.compile(
    r"(?:min|max)(?:imum)?|mean|average|avg|median|std\.? ?dev\w*|std|standard deviation|cv|sum|total|count|"
    r"mittelwert|summe|grand total|subtotal",
    re.IGNORECASE,
)
_COMMENT = ("#", "//", "!", "%")


@dataclass
class Block:
    """Rows of data, and the rows of text between them and the data before."""

    above: list[Row]
    rows: Rows = field(default_factory=list)
    gaps: int = 0  # Empty lines among the rows.

    @property
    def width(self) -> int:
        return max(len(row.cells if isinstance(row, Row) else row.columns) for row in self.rows)


def find_blocks(rows: Rows) -> tuple[list[Block], list[Row]]:
    """The blocks of data, and the text after the last."""
    shapes = ["".join(map(kind, row.cells)) if isinstance(row, Row) else "" for row in rows]
    body = _body_shape(shapes)
    verdicts = {shape: _is_data(shape, body) for shape in set(shapes)}
    blocks: list[Block] = []
    text: list[Row] = []
    gap = False
    for row, shape in zip(rows, shapes, strict=True):
        if isinstance(row, Row) and not shape:
            gap = True
            continue
        if isinstance(row, Row) and not (
            verdicts[shape] and (shape[0] == "n" or not _is_aside(row, shape, body))
        ):
            text.append(row)
        else:
            if text or not blocks:
                blocks.append(Block(text))
                text = []
            elif gap:
                blocks[-1].gaps += 1
            blocks[-1].rows.append(row)
        gap = False
    return _without_strays(blocks, text, body)


def _numbers(shape: str) -> int:
    return shape.count("n") + shape.count("u")


def _body_shape(shapes: list[str]) -> str:
    """The kinds of cell in a typical row of data. Settings such as "Count, 76" may outnumber the data."""
    weights: Counter[str] = Counter()
    for shape, count in Counter(shapes).items():
        numbers = _numbers(shape)
        weights[shape.replace("m", "n")] += count * (100 * numbers if numbers > 1 else numbers)
    return max(reversed(weights), key=weights.__getitem__, default="")


def _is_data(shape: str, body: str) -> bool:
    if not _numbers(shape):
        return False
    first = min(shape.index(sort) for sort in "nu" if sort in shape)
    typical = body.ljust(len(shape), "e")
    if any(sort == "t" and usual != "t" for sort, usual in zip(shape[:first], typical, strict=False)):
        return False
    if "n" not in shape and "u" not in body and (first or len(shape) < len(body) or "e" in shape):
        return False  # Conditions over the columns: 250 K, 300 K.
    return "t" not in body[first : first + 1] or _numbers(shape) > 1


def _is_aside(row: Row, shape: str, body: str) -> bool:
    words = row.words
    if set(shape) == {"u"} and "u" not in body and len(set(words)) < len(words):
        return True  # Conditions over pairs of columns: 250 K, 250 K, 300 K, 300 K.
    label = next((word for word, sort in zip(words, shape, strict=True) if sort == "t"), "")
    return bool(_STATISTIC.fullmatch(label.rstrip(":"))) or (
        shape[0] == "t" and words[0].startswith(_COMMENT)
    )


def _without_strays(blocks: list[Block], footer: list[Row], body: str) -> tuple[list[Block], list[Row]]:
    """Numbers among titles and settings, such as a count or a date, are text after all."""
    kept: list[Block] = []
    text: list[Row] = []
    for block in blocks:
        text += block.above
        rows = block.rows
        lead = 0
        if not kept:  # A count on the line above the data
            while (
                lead < min(len(rows) - 2, 3)
                and _count(rows[lead]) == 1 < min(_numbers(body), _count(rows[lead + 2]))
                and _width(rows[lead]) == 1
                and not block.above
            ):
                lead += 1
        most = max(map(_count, rows[:: len(rows) // 10 + 1]))
        stray = len(blocks) > 1 and (
            most < min(_numbers(body), 2) or (len(rows) < 2 and most < _numbers(body))
        )
        # A few short lines of numbers before the table give its size or its steps.
        if not kept and block is not blocks[-1] and len(rows) <= 3 and most < _numbers(body):
            stray = True
        lead = len(rows) if stray else lead
        text += [row for row in rows[:lead] if isinstance(row, Row)]
        if rows[lead:]:
            kept.append(Block(text, rows[lead:], block.gaps))
            text = []
    return kept, text + footer


def _count(row: Row | Bulk) -> int:
    return _numbers("".join(map(kind, row.cells))) if isinstance(row, Row) else len(row.columns)


def _width(row: Row | Bulk) -> int:
    return len(row.cells if isinstance(row, Row) else row.columns)
