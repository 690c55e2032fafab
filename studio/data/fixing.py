"""What `fixed` means for a quantity that the data may hold too."""

from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.matching import Matcher, Need
from studio.data.table import Array, peak, rows_by_curve, span
from studio.errors import StudioError, choose_points
from studio.findings import caution
from studio.units import engineering, parse_unit, parse_value

# The spread, as a share of the value, up to which a quantity counts as held.
_BIAS_WAVERS = 0.1  # A measured bias wavers more than a temperature does.
_CONDITION_WAVERS = 0.02
_SAME = 1e-3


def fixed_values(name: str, typed: Any, need: Need, data: Dataset) -> Array:
    """A value a row, in SI, from one typed value or from a list with one a curve."""
    unit = parse_unit(need.unit)
    if np.ndim(typed) == 0:
        return np.full(len(data), unit.to_si(parse_value(typed, need.unit, name)))
    curves, place = np.unique(data.contents.curve, return_inverse=True)
    if len(typed) != len(curves):
        raise StudioError(f"{name} has {len(typed)} values, and the data have {len(curves)} curves.")
    return np.asarray(unit.to_si(np.array([parse_value(item, need.unit, name) for item in typed]))[place])


def reconcile(name: str, given: Array, matcher: Matcher, inside: Array) -> Array:
    """The values to use for a fixed quantity, at every row. `inside` marks the rows that `where` chose.

    A fixed value wins over the data's, but must not give unlike curves one label. So curves stepped in a bias
    keep their own values, and what is swept, or is a condition that varies, cannot be fixed.
    """
    need, own = matcher.needs[name], matcher.values.get(name)
    if own is not None and span(given) == 0 and not np.isnan(peak(own[inside])):
        unit = parse_unit(need.unit)
        typed = engineering(unit.from_si(given[0]), need.unit)
        wavering = (_BIAS_WAVERS if need.mirror else _CONDITION_WAVERS) * peak(own[inside])
        if span(own[inside]) > wavering:
            condition = f"{name} == {unit.from_si(given[0]):g} {need.unit}".strip()
            remedy = choose_points("Choose a curve", condition)
            curves = rows_by_curve(matcher.data.contents.curve[inside]).values()
            if not need.mirror or all(span(own[inside][rows]) > wavering for rows in curves):
                source = f"'{matcher.sources[name][0]}'" if matcher.sources[name] else "the data"
                raise StudioError(f"{name} is fixed, but it varies in {source}.", remedy=remedy)
            text = f"{name} is fixed at {typed}, but it varies from curve to curve, so each keeps its own."
            matcher.remarks.append(caution("fixed-but-stepped", text, name, remedy=remedy))
            return np.where(np.isnan(own), given, own)
        stated = float(np.nanmean(own[inside]))
        if abs(stated - given[0]) > _SAME * abs(stated):
            text = f"{name} is fixed at {typed}, though the data say {engineering(unit.from_si(stated), need.unit)}."
            matcher.remarks.append(caution("fixed-over-data", text, name))
    matcher.values.pop(name, None)
    matcher.sources.pop(name, None)
    return given
