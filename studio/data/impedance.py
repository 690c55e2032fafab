"""Complex readings from the pairs of columns in which meters write them."""

import re
from typing import Any, NamedTuple

import numpy as np

from studio.data.dataset import Dataset
from studio.data.table import Array, is_text

# Names of columns, in lower case, without their units, blanks and underscores. @ is the quantity's own name.
_REAL = r"@(?:re|real|r|'|′|1)|(?:re|real)(?:@|\(@\))"
_IMAGINARY = r"@(?:im|imag|imaginary|i|''|\"|″|′′|2)|(?:im|imag|imaginary)(?:@|\(@\))"
_MAGNITUDE = r"@(?:mod|mag|abs)?|\|@\||(?:mod|mag|abs)(?:@|\(@\))|mag|magnitude|modulus"
_PHASE = r"@?(?:phase|phz|ph|theta|θ|phi|φ|arg|angle)(?:@|\(@\))?"
_UNIT = r"(?:[(\[/,].*)?"
_MOST_RADIANS = np.pi  # A bare phase beyond this is in degrees.


class Readings(NamedTuple):
    """A complex value for each row, in SI, and the `columns` that gave it. `assumption` may be a sentence."""

    values: Any
    columns: list[str]
    assumption: str = ""


def _column(data: Dataset, pattern: str, letter: str = "") -> tuple[str, Array] | None:
    """The one column of that name. A minus sign before it, as in -Im(Z), is undone."""
    wanted = re.compile(rf"(-?)(?:{pattern.replace('@', f'(?:{re.escape(letter.lower())})')}){_UNIT}")
    found = [
        (name, -data.column(name) if match[1] else data.column(name))
        for name in data.columns
        if not is_text(data.column(name))
        if (match := wanted.fullmatch(re.sub(r"[\s_]", "", name.lower().replace("−", "-"))))
    ]
    return found[0] if len(found) == 1 else None


def complex_column(data: Dataset, name: str) -> Readings | None:
    """From the real and imaginary parts of `name`, or from its magnitude and phase."""
    real, imaginary = _column(data, _REAL, name), _column(data, _IMAGINARY, name)
    if real and imaginary:
        return Readings(real[1] + 1j * imaginary[1], [real[0], imaginary[0]])
    magnitude, phase = _column(data, _MAGNITUDE, name), _column(data, _PHASE, name)
    if not (magnitude and phase):
        return None
    angle, assumption = phase[1], ""
    if not data.columns[phase[0]].stated:
        in_degrees = "rad" not in phase[0] and ("deg" in phase[0] or np.nanmax(np.abs(angle)) > _MOST_RADIANS)
        angle = np.radians(angle) if in_degrees else angle
        assumption = f"'{phase[0]}' is taken to be in {'degrees' if in_degrees else 'radians'}."
    return Readings(magnitude[1] * np.exp(1j * angle), [magnitude[0], phase[0]], assumption)


# An LCR meter's pairs, and the impedance that each means at the angular frequency w.
_PAIRS: tuple[tuple[str, str, Any], ...] = (
    ("rs?|re|real", "xs?|im|imag|imaginary", lambda r, x, w: r + 1j * x),
    ("gp?", "bp?", lambda g, b, w: 1 / (g + 1j * b)),
    ("cp?", "gp?", lambda c, g, w: 1 / (g + 1j * w * c)),
    ("cp", "rp", lambda c, r, w: 1 / (1 / r + 1j * w * c)),
    ("cp", "d", lambda c, d, w: 1 / (w * c * (d + 1j))),
    ("cs", "rs", lambda c, r, w: r + 1 / (1j * w * c)),
    ("cs", "d", lambda c, d, w: (d - 1j) / (w * c)),
)


def impedance(data: Dataset, frequency: Any) -> Readings | None:
    """From Z or Y in either form, or a capacitance with its loss. `frequency` is in Hz, or NaN if unknown."""
    if found := complex_column(data, "Z"):
        return found
    with np.errstate(all="ignore"):
        if found := complex_column(data, "Y"):
            return found._replace(values=1 / found.values)
        for *patterns, combined in _PAIRS:
            first, second = (_column(data, pattern) for pattern in patterns)
            if (
                first
                and second
                and np.isfinite(values := combined(first[1], second[1], 2 * np.pi * frequency)).any()
            ):
                return Readings(values, [first[0], second[0]])
    return None
