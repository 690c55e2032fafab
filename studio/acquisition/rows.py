"""What a run produces."""

from dataclasses import dataclass

import numpy as np

from studio.data.dataset import Flag

STRESS_TIME = "stress_time"
_FLAG_WORDS = {Flag.COMPLIANCE: "in compliance", Flag.OVERFLOW: "overflowed", Flag.SUSPECT: "suspect"}


@dataclass(frozen=True)
class Row:
    """One line of a run's table: its curve, the bits of `Flag`, and a value in SI for each column."""

    curve: int
    flags: int
    values: list[float]


def flag_warnings(rows: list[Row]) -> list[str]:
    """A sentence that counts the flagged rows, if there are any."""
    flags = np.array([row.flags for row in rows], dtype=np.uint8)
    counts = [f"{n} {words}" for flag, words in _FLAG_WORDS.items() if (n := np.count_nonzero(flags & flag))]
    flagged = f"{np.count_nonzero(flags)} of {len(rows)} points are flagged and stay out of fits"
    return [f"{flagged}: {', '.join(counts)}."] if counts else []
