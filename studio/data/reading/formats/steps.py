"""A stepped bias that only a file's header gives."""

import numpy as np

from studio.data.names import meaning
from studio.data.table import Table
from studio.findings import caution

_MOST_LEVELS = 100_000


def levels_between(start: float, stop: float | None, step: float | None) -> list[float]:
    """The values of a linear sweep; none if the three numbers do not make one."""
    if stop == start:
        return [start]
    if stop is None or not step or not abs((stop - start) / step) < _MOST_LEVELS:
        return []
    step = abs(step) if stop > start else -abs(step)
    return [
        float(f"{round(start + k * step, 15):.12g}") + 0.0
        for k in range(int((stop - start) / step + 1e-6) + 1)
    ]


def add_steps(tables: list[Table], name: str, unit: str, levels: list[float], points: int) -> None:
    """Give each sweep its level. `points` is the length of a sweep, or 0 if the header does not say."""
    if not levels or any(name in table.values for table in tables):
        return
    if len(levels) == 1 or 1 < len(tables) <= len(levels):
        for place, table in enumerate(tables):
            table.hold(name, levels[min(place, len(levels) - 1)], unit)
        return
    table = tables[0]
    points = points or _period(table) or len(table) // len(levels)
    if len(tables) > 1 or not 0 < len(table) <= points * len(levels):
        table.remarks.append(
            caution(
                "steps-not-used",
                f"The header steps {name}, but its {len(levels)} steps do not match the data; it is not used.",
                name,
            )
        )
        return
    table.values[name], table.units[name] = np.array(levels)[np.arange(len(table)) // points], unit
    if len(table) < points * len(levels):
        table.remarks.append(
            caution(
                "cut-short",
                f"The header announces {points * len(levels)} points, and the file holds {len(table)}.",
            )
        )


def _period(table: Table) -> int:
    """The length of the first sweep, from where its first two values come again."""
    x = table.values.get(
        table.swept or next((name for name in table.values if meaning(name).quantity == "voltage"), "")
    )
    if x is None or x.dtype.kind != "f" or len(x) < 3:
        return 0
    margin = 0.1 * abs(x[1] - x[0])
    again = np.flatnonzero((np.abs(x[1:-1] - x[0]) < margin) & (np.abs(x[2:] - x[1]) < margin))
    return int(again[0]) + 1 if len(again) else len(x)
