"""Sentaurus' DF-ISE plots: a list of names, then all the numbers in a row, whatever the lines."""

import re

import numpy as np

from studio.data.names import unique
from studio.data.table import Table
from studio.devices.table import terminal_names
from studio.errors import StudioError
from studio.findings import caution

_UNITS = {
    "OuterVoltage": "V",
    "TotalCurrent": "A",
}  # A contact's inner voltage and partial currents get no role.


def recognises(head: str) -> bool:
    return head.lstrip().startswith("DF-ISE text")


def read(text: str) -> list[Table]:
    listed, start = re.search(r"datasets\s*=\s*\[([^\]]*)", text), re.search(r"\bData\s*\{", text)
    names = unique(re.findall(r'"([^"]*)"', listed[1])) if listed else []
    if not names or not start:
        raise StudioError("it is a DF-ISE file, but no plot with a list of datasets and their data")
    body, closed, _ = text[start.end() :].partition("}")
    words = body.split() if closed else body.split()[:-1]  # The last number may be cut.
    try:
        numbers = np.array(words[: len(words) // len(names) * len(names)], dtype=float)
    except ValueError as error:
        raise StudioError(f"it is a DF-ISE plot, but {error}") from None
    table = Table(dict(zip(names, numbers.reshape(-1, len(names)).T.copy(), strict=True)))
    if not closed or len(words) % len(names):
        table.remarks.append(caution("cut-short", "The last row is incomplete: the file is cut short."))
    for name in names:
        contact, _, function = name.rpartition(" ")
        if function not in _UNITS:
            table.roles[name] = "none"
            continue
        table.units[name] = _UNITS[function]
        if terminal := next((own for own in terminal_names() if own in contact.lower()), None):
            table.roles[name] = terminal
    return [table]
