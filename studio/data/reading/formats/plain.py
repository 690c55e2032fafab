"""The commonest file of all, quickly: perhaps some comments, then one line of names over nothing but numbers.

The text is understood by the general reader's own steps, once for each distinct line, so both ways agree.
"""

import re

import numpy as np

from studio.data.names import meaning
from studio.data.reading.conditions import Condition, apply_conditions
from studio.data.reading.formats.bulk import LARGE
from studio.data.reading.formats.headers import find_header
from studio.data.reading.formats.legends import may_state_a_unit
from studio.data.reading.formats.settings import conditions_in
from studio.data.reading.formats.text import Row, split
from studio.data.table import Table
from studio.devices.table import cached_with_table

_NUMBER_CHARACTERS = b"0123456789.eE+-"
_COMMENTS = re.compile(rb"(?:#[^,;|\"\x00-\x1f]{0,200}\n)+")  # Each is one cell.
# Words by which a comment tells of more than conditions: of the program that wrote it, or of a simulation.
_TELLS_MORE = re.compile(r"^#(?:Procedure:|\W*Trace Data|\W*(?i:simulated)|[\s\d]*$)")
_LONGEST_HEADER = 200
_FEWEST_ROWS = 4
_PLAIN_QUANTITIES = ("voltage", "current", "current density", "capacitance", "temperature", "time")


def read(content: bytes) -> Table | None:
    """The table, or None if the file needs the general reader."""
    if len(content) > LARGE or not content.endswith(b"\n"):  # The last number may be cut.
        return None
    content = content.replace(b"\r\n", b"\n")
    comments = found[0] if (found := _COMMENTS.match(content)) else b""
    header, _, body = content[len(comments) :].partition(b"\n")
    layout = _layout(header) if len(header) < _LONGEST_HEADER else None
    if layout is None:
        return None
    conditions = [_conditions(line, header) for line in comments.splitlines()]
    if None in conditions:
        return None
    separator, names = layout
    count = body.count(b"\n")
    if (
        count < _FEWEST_ROWS
        or body.translate(None, _NUMBER_CHARACTERS) != (separator * (len(names) - 1) + b"\n") * count
    ):
        return None
    try:
        numbers = np.array(list(map(float, body.replace(separator, b"\n").split(b"\n")[:-1])))
    except ValueError:
        return None
    table = Table(dict(zip(names, numbers.reshape(count, len(names)).T.copy(), strict=True)))
    if comments:
        apply_conditions(table, [condition for own in conditions for condition in own or ()])
    return table


@cached_with_table
def _conditions(comment: bytes, header: bytes) -> tuple[Condition, ...] | None:
    """None if the comment may say more than conditions, such as a column's unit or terminal."""
    layout = _layout(header)
    try:
        text = comment.decode()
    except UnicodeDecodeError:
        return None
    if layout is None or not text.isprintable() or _TELLS_MORE.match(text):
        return None
    separator, names = layout[0].decode(), list(layout[1])
    row = Row(1, list(split(text, separator)), text)
    found = find_header([row, Row(2, list(names), header.decode())], len(names), separator)
    if found is None or found.names != names or not found.rest or may_state_a_unit(row):
        return None
    return tuple(conditions_in(row))


@cached_with_table
def _layout(line: bytes) -> tuple[bytes, tuple[str, ...]] | None:
    """The separator and names, if each column has a meaning of its own, so that none is another's sibling."""
    separators = set(re.findall(rb"[,;\t]", line))
    if (
        len(separators) != 1
        or not line.isascii()
        or re.search(rb'[\x00-\x08\x0b-\x1f"#%!=:@\d]', line.replace(b"cm2", b""))
    ):
        return None
    separator, text = separators.pop(), line.decode()
    cells = split(text, separator.decode())
    header = find_header([Row(1, list(cells), text)], len(cells), separator.decode())
    if header is None or header.names != cells or any(header.units):
        return None
    meanings = [meaning(name) for name in cells]
    if any(own.quantity not in _PLAIN_QUANTITIES or own.rank or own.aside for own in meanings):
        return None
    readings = [own.quantity.split()[0] for own in meanings if own.quantity != "voltage"]
    terminals = [own.role for own in meanings if own.quantity == "voltage"]
    if len(set(readings)) < len(readings) or len(set(terminals)) < len(terminals):
        return None
    return separator, tuple(cells)
