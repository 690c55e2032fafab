"""What a run produces."""

from dataclasses import dataclass

STRESS_TIME = "stress_time"


@dataclass(frozen=True)
class Row:
    """One line of a run's table: its curve, the bits of `Flag`, and a value in SI for each column."""

    curve: int
    flags: int
    values: list[float]
