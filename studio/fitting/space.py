"""The parameters as the solver sees them: bounds in SI with n-type signs, and where to look for starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from studio.errors import StudioError, suggest
from studio.fitting.settings import Settings
from studio.fitting.solvers.records import Limits
from studio.modeling.model import Array, Model
from studio.units import parse_value

# Ratios, from our own trials with benchmarks/search.py.
_WIDE_RANGE = 1e3  # Bounds this far apart make a parameter step by factors.
_WIDE_SEARCH = 30  # A search range this wide is drawn from by factors.
_LIKELY_FACTOR = 3.0  # The answer is likely within this factor of a declared value,
_LIKELY_LOG_FACTOR = 100.0  # or this, for a parameter that steps by factors.


class Stretch(NamedTuple):
    """Where to draw values; the ends may be a column with a row a device."""

    low: Any
    high: Any
    log: bool = False
    signed: bool = False  # `low` and `high` are magnitudes

    def at(self, fraction: Array, negative: Any) -> Array:
        if not self.log:
            return np.asarray(self.low + fraction * (self.high - self.low))
        size = self.low * (self.high / self.low) ** fraction
        return np.asarray(np.where(negative & self.signed, -size, size))


@dataclass(frozen=True)
class Range:
    """One parameter. `likely` is tried first, and `possible` covers the rest of its range."""

    name: str
    lower: float
    upper: float
    logarithmic: bool
    declared_scale: bool
    likely: tuple[Stretch, ...]
    possible: tuple[Stretch, ...]
    optional: bool = False

    @cached_property
    def reach(self) -> float:
        spans = [s.high - s.low for s in (*self.likely, *self.possible) if not s.log]
        return 0.0 if self.logarithmic or not spans else float(spans[0])


def possible_stretches(lower: float, upper: float, logarithmic: bool, one: float) -> tuple[Stretch, ...]:
    """`one` is 1 in the declared unit, the only hint of size that an open range has."""
    if lower > 0:
        return (Stretch(lower, upper if upper < math.inf else max(lower * 1e12, one * 1e3), log=True),)
    if upper < 0:
        return (Stretch(lower if lower > -math.inf else upper * 1e12, upper, log=True),)
    size, signed = max(-lower, upper), lower < 0
    if size == math.inf:
        return Stretch(1e-3 * one, 1e3 * one, True, signed), Stretch(1e-18 * one, 1e10 * one, True, signed)
    if logarithmic:
        return Stretch(1e-10 * size, size, log=True), Stretch(1e-20 * size, size, log=True)
    return (
        Stretch(lower, upper),
        Stretch(1e-4 * size, size, True, signed),
        Stretch(1e-12 * size, size, True, signed),
    )


def parameter_ranges(model: Model, settings: Settings, polarity: int) -> list[Range]:
    for name in settings.bounds.keys() - model.parameters.keys():
        raise StudioError(f"'{name}' has bounds, but is not a parameter. {suggest(name, model.parameters)}")
    return list(
        _ranges(model, tuple((name, tuple(ends)) for name, ends in settings.bounds.items()), polarity)
    )


@lru_cache(maxsize=32)
def _ranges(model: Model, typed_bounds: tuple[tuple[str, Any], ...], polarity: int) -> list[Range]:
    ranges, bounds = [], dict(typed_bounds)
    for name, entry in model.parameters.items():
        quantity = model.quantities[name]
        lower, upper = quantity.unit.to_si(entry.min), quantity.unit.to_si(entry.max)
        if entry.scale == "log":
            lower = max(lower, 0.0)
        if name in bounds:
            ends = [parse_value(end, quantity.symbol, f"A bound of {name}") for end in bounds[name]]
            if not ends[0] < ends[1]:
                raise StudioError(f"The bounds of {name} must be (lowest, highest). To hold it, fix it.")
            lower, upper = sorted(quantity.to_equations(end, polarity) for end in ends)
        wide = lower > 0 and upper >= _WIDE_RANGE * lower
        logarithmic = lower >= 0 and (entry.scale == "log" or (entry.scale is None and wide))
        likely = []
        if entry.search:
            low, high = (
                max(quantity.unit.to_si(entry.search[0]), lower),
                min(quantity.unit.to_si(entry.search[1]), upper),
            )
            if low < high:
                likely.append(Stretch(low, high, log=low > 0 and (logarithmic or high > _WIDE_SEARCH * low)))
        elif entry.value and math.isfinite(value := quantity.unit.to_si(entry.value)):
            spread = _LIKELY_LOG_FACTOR if logarithmic else _LIKELY_FACTOR
            likely.append(Stretch(value / spread, value * spread, log=True))
        possible = possible_stretches(lower, upper, logarithmic, quantity.unit.factor)
        ranges.append(
            Range(
                name=name,
                lower=lower,
                upper=upper,
                logarithmic=logarithmic,
                declared_scale=entry.scale is not None,
                likely=tuple(likely),
                possible=possible,
                optional=entry.optional,
            )
        )
    return ranges


def _by_factors_second(span: Range) -> bool:
    """After a rejected step the solver tries the other kind of step, where both are open to a parameter."""
    if span.logarithmic:
        return span.lower > 0
    return not span.declared_scale and not span.likely and span.upper == math.inf


def limits_of(ranges: Sequence[Range], free: Any) -> Limits:
    return Limits(
        lower=np.array([span.lower for span in ranges], dtype=float),
        upper=np.array([span.upper for span in ranges], dtype=float),
        free=np.array(free, dtype=float),
        logarithmic=np.array([span.logarithmic for span in ranges], dtype=float),
        logarithmic_second=np.array([_by_factors_second(span) for span in ranges], dtype=float),
        reach=np.array([span.reach for span in ranges], dtype=float),
    )


def hints_from_data(
    model: Model, outputs: Sequence[str], inputs: Array, measured: Array
) -> dict[str, list[Stretch]]:
    """A threshold lies near the swept voltages, and an amplitude near the readings.

    `inputs` and `measured` are (devices, names, points). A parameter is matched by its unit.
    """
    hints: dict[str, list[Stretch]] = {}
    for name, entry in model.parameters.items():
        own = model.quantities[name]
        for i, other in enumerate((*model.inputs, *outputs)):
            quantity = model.quantities[other]
            if (
                entry.scale == "log"
                or own.unit.dimension != quantity.unit.dimension
                or (entry.search and not own.symbol)
            ):
                continue
            if i < len(model.inputs):
                low, high = inputs[:, i].min(-1, keepdims=True), inputs[:, i].max(-1, keepdims=True)
                margin = 0.1 * (high - low)
                hint = Stretch(low - margin, high + margin)
            else:
                size = (
                    np.fmax.reduce(np.abs(measured[:, i - len(model.inputs)]), axis=-1, keepdims=True)
                    + 1e-300
                )
                hint = Stretch(3e-3 * size, 2 * size, log=True, signed=entry.min < 0)
            hints.setdefault(name, []).append(hint)
    return hints


def draw(
    ranges: Sequence[Range],
    hints: dict[str, list[Stretch]],
    which: Any,
    count: int,
    wide: float,
    random: np.random.Generator,
) -> Array:
    """A Latin hypercube (devices, count, parameters). The share `wide` of it may leave the likely stretches.

    The random numbers are the same for every device, so a fit does not depend on its company.
    """
    starts = np.empty((len(which), count, len(ranges)))
    fractions = (random.permuted(np.tile(np.arange(count), (len(ranges), 1)), axis=1) + 0.5) / count
    roaming = np.arange(count) < wide * count
    for j, span in enumerate(ranges):
        suggested = [
            hint._replace(low=hint.low[which], high=hint.high[which]) for hint in hints.get(span.name, ())
        ]
        near = [*span.likely, *suggested] if span.likely else [*span.possible, *suggested]
        choice = np.where(
            roaming & (random.random(count) < 0.5),
            len(near) + random.integers(len(span.possible), size=count),
            random.integers(len(near), size=count),
        )
        negative = random.random(count) < (1.0 if span.upper <= 0 else 0.5 if span.upper < math.inf else 0.3)
        for k, stretch in enumerate((*near, *span.possible)):
            starts[:, choice == k, j] = stretch.at(fractions[j, choice == k], negative[choice == k])
        # What falls outside the bounds would pile up on them.
        outside = (starts[..., j] < span.lower) | (starts[..., j] > span.upper)
        starts[..., j] = np.where(outside, span.possible[0].at(fractions[j], negative), starts[..., j])
    return np.clip(starts, [r.lower for r in ranges], [r.upper for r in ranges])
