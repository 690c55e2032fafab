"""Random telegraph noise: one trap that switches a reading between two levels."""

import math
from typing import NamedTuple

import numpy as np

from studio.errors import choose_points
from studio.extraction.noise.traces import Samples, traces_of
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.jobs import checkpoint
from studio.plotting.figure import Axis, Panel, Series
from studio.units import engineering

_MOST_ROUNDS = 30
_SETTLED = 1e-3  # The relative change of the switching rates at which the rounds end.
_DISTINCT = 2.5  # The least step over the noise. One peak, cut in two, gives up to about 2.3.
_FEWEST_CYCLES = 10  # With fewer, a dwell time is not known to a third.
_SHORTEST_DWELL = 2  # Samples. Most shorter visits are missed,
_SHORT_DWELL = 8  # and up to this many a tenth or more of them.
_WANDERS = 0.17  # The share of the step by which the levels may move; more is another trap, or drift.
_AVERAGED = 20  # Samples over which that movement is measured.
_MOST_DRAWN = 2000


class _States(NamedTuple):
    """Two levels with one noise, the chance a sample of leaving each, and of being high at each sample."""

    low: float
    high: float
    noise: float
    rises: float
    falls: float
    is_high: Array

    def mirrored(self) -> "_States":
        return _States(-self.high, -self.low, self.noise, self.falls, self.rises, 1 - self.is_high)


@method(
    "telegraph",
    device="spectrum",
    needs={"t": "s"},
    description="The levels and dwell times of two-level noise in a time trace",
)
def telegraph(request: Request) -> Worksheet:
    """tau_high and tau_low (s), the mean times at the level of greater and lesser size, and the `step` between.

    A hidden Markov model of two levels with Gaussian noise is fitted by expectation-maximisation. A level that
    is left with the chance p in a sample lasts dt/p. Visits between samples are missed, which lengthens that by
    about half the sum of both chances; this goes into the error. `corner` = (1/tau_high + 1/tau_low)/(2π).
    Assumes one trap and no drift.
    """
    time, (low, high) = request.needed("t"), request.window or (-math.inf, math.inf)
    traces = traces_of(request, request.chosen & (time >= low) & (time <= high))
    each, reasons = [], []
    for trace in traces:
        try:
            each.append((trace, _one_trace(trace)))
        except AssumptionError as reason:
            reasons.append(reason)
    if not each:
        raise reasons[0]
    main, found = each[0]
    if len(traces) > 1:
        found.table = [{"curve": trace.index, **one.row()} for trace, one in each]
        text = f"Used {main.label}, the first of {len(each)} that switch, among {len(traces)} traces."
        found.note("curve-chosen", text, remedy=choose_points("Choose another"))
    return found


def _one_trace(trace: Samples) -> Worksheet:
    states, sign = _fit_states(trace.values), 1.0
    if states.high < 0:  # Of a negative reading, the high level is that of greater size.
        states, sign = states.mirrored(), -1.0
    values = sign * trace.values
    step, is_high = states.high - states.low, states.is_high > 0.5
    cycles = np.count_nonzero(np.diff(is_high)) / 2
    if not step > _DISTINCT * states.noise or states.rises + states.falls >= 1 or cycles < 1:
        raise AssumptionError(
            "The readings do not switch between two distinct levels: there is no telegraph signal."
        )
    leaving = states.rises + states.falls
    rate = leaving / trace.step
    share = math.hypot(1 / math.sqrt(cycles), leaving / 2)
    found = Worksheet(remarks=list(trace.remarks), window=(trace.start, float(trace.time[-1])))
    for name, chance in (("tau_high", states.falls), ("tau_low", states.rises)):
        dwell = trace.step / chance
        found.add(name, dwell, dwell * share, "s")
    wander = _wander(values, np.where(is_high, states.high, states.low), states.noise)
    error = math.hypot(
        states.noise / math.sqrt(min(is_high.sum(), (~is_high).sum())), wander / math.sqrt(cycles)
    )
    found.add("step", step, error, trace.unit)
    found.add("high", sign * states.high, error, trace.unit)
    found.add("low", sign * states.low, error, trace.unit)
    found.add("corner", rate / (2 * math.pi), share * rate / (2 * math.pi), "Hz")
    found.add("cycles", math.floor(cycles), math.nan, "")
    _check(found, wander / step, min(found.values["tau_high"], found.values["tau_low"]) / trace.step)
    found.panels = _panels(found, trace, sign * np.where(is_high, states.high, states.low))
    return found


def _fit_states(values: Array) -> _States:
    """Start from the best cut of the readings into two groups."""
    cut = float(np.mean(np.quantile(values, [0.002, 0.998])))
    for _ in range(20):
        if not values.min() <= cut < values.max():
            raise AssumptionError("The readings do not change, so there is no telegraph signal.")
        cut = (values[values > cut].mean() + values[values <= cut].mean()) / 2
    above = values > cut
    ups, downs = (float(np.sum(np.diff(above.astype(int)) == way)) for way in (1, -1))
    states = _estimate(values, above.astype(float), ups, downs)
    for _ in range(_MOST_ROUNDS):
        checkpoint()
        before, states = states, _estimate(values, *_expect(values, states))
        if abs(states.rises / before.rises - 1) + abs(states.falls / before.falls - 1) < _SETTLED:
            break
    return states


def _estimate(values: Array, is_high: Array, ups: float, downs: float) -> _States:
    low, high = np.average(values, weights=1 - is_high), np.average(values, weights=is_high)
    variance = np.mean(is_high * (values - high) ** 2 + (1 - is_high) * (values - low) ** 2)
    noise = max(math.sqrt(variance), 1e-3 * abs(high - low))
    rises, falls = (
        np.clip(count / time.sum(), 1e-9, 0.999) for count, time in ((ups, 1 - is_high), (downs, is_high))
    )
    return _States(float(low), float(high), noise, float(rises), float(falls), is_high)


def _expect(values: Array, states: _States) -> tuple[Array, float, float]:
    """The forward-backward pass: the chance of being high at each sample, and the expected ups and downs."""
    evidence = (states.high - states.low) * (values - (states.high + states.low) / 2) / states.noise**2
    ratios = np.exp(np.clip(evidence, -30, 30))
    rises, falls = states.rises, states.falls
    filtered, high = [], rises / (rises + falls)
    for ratio in ratios.tolist():
        high = high * ratio / (high * ratio + 1 - high)
        filtered.append(high)
        high = high * (1 - falls) + (1 - high) * rises
    smoothed, ups, downs = [filtered[-1]], 0.0, 0.0
    for high in filtered[-2::-1]:
        predicted, after = high * (1 - falls) + (1 - high) * rises, smoothed[-1]
        down = high * falls * (1 - after) / (1 - predicted)
        ups += (1 - high) * rises * after / predicted
        downs += down
        smoothed.append(down + high * (1 - falls) * after / predicted)
    return np.clip(smoothed[::-1], 1e-12, 1 - 1e-12), ups, downs


def _wander(values: Array, levels: Array, noise: float) -> float:
    """The rms by which the levels move slowly, beyond what white noise leaves in an average."""
    residuals = (values - levels)[: len(values) // _AVERAGED * _AVERAGED]
    means = residuals.reshape(-1, _AVERAGED).mean(axis=1)
    return math.sqrt(max(np.mean(means**2) - noise**2 / _AVERAGED, 0))


def _check(found: Worksheet, wander: float, shortest: float) -> None:
    if wander > _WANDERS:
        found.doubt(
            "more-levels",
            f"The levels wander by {wander:.0%} of the step, so there are more than two, or drift, and no single"
            " pair of dwell times.",
            remedy=choose_points("Choose a stretch with two levels"),
        )
    if found.values["cycles"] < _FEWEST_CYCLES:
        found.doubt(
            "few-cycles", f"The trace holds only {found.values['cycles']:g} cycles. Record for longer."
        )
    if shortest < _SHORTEST_DWELL:
        found.doubt(
            "undersampled", "A level lasts under two samples, so most visits are missed. Sample faster."
        )
    elif shortest < _SHORT_DWELL:
        text = f"A level lasts only {shortest:.2g} samples, so the dwell times may be somewhat long."
        found.caution("undersampled", text)


def _panels(found: Worksheet, trace: Samples, levels: Array) -> list[Panel]:
    """The start of the trace with its states, and the histogram of all of it."""
    period = (found.values["tau_high"] + found.values["tau_low"]) / trace.step
    shown = slice(0, round(2 * _FEWEST_CYCLES * period), 1 + int(2 * _FEWEST_CYCLES * period) // _MOST_DRAWN)
    label = ", ".join(
        f"{name} = {engineering(found.values[name], 's', 3)}" for name in ("tau_high", "tau_low")
    )
    reading = Axis(trace.signal, trace.unit)
    along = [
        Series(trace.time[shown], trace.values[shown], "measured", "points"),
        Series(trace.time[shown], levels[shown], label, colour=1),
    ]
    counts, edges = np.histogram(trace.values, 50)
    step = f"step = {engineering(found.values['step'], trace.unit, 3)}"
    marks = Series(np.array([found.values["low"], found.values["high"]]), np.zeros(2), step, "crosses", 1)
    histogram = [Series((edges[1:] + edges[:-1]) / 2, counts.astype(float), style="bars"), marks]
    return [Panel(Axis("t", "s"), reading, along), Panel(reading, Axis("Samples"), histogram)]
