"""A MOSFET's transfer curve: which one to use, and where its transconductance peaks."""

from functools import cached_property

import numpy as np

from studio.extraction import shapes
from studio.extraction.finding import Finding, Trace
from studio.extraction.request import Request
from studio.extraction.result import AssumptionError
from studio.extraction.sweep import Array, Sweep, nearest_room_temperature, pick
from studio.plotting.figure import Axis, Panel


def transfer_sweeps(request: Request) -> list[Sweep]:
    """The transfer curves that have a drain bias, or may have."""
    sweeps = [
        sweep for sweep in request.sweeps("Vgs", "Ids") if sweep.bias("Vds") or "Vds" not in sweep.constants
    ]
    if not sweeps:
        raise AssumptionError("Every transfer curve is at Vds = 0, where no channel current flows.")
    return sweeps


def linear_first(sweep: Sweep) -> tuple[float, ...]:
    """Prefer no body bias, room temperature, the lowest |Vds|, and then its usual sign."""
    reverse = sweep.polarity * sweep.constants.get("Vds", 0.0) < 0
    return sweep.bias("Vbs"), nearest_room_temperature(sweep), sweep.bias("Vds"), reverse


def saturated_first(sweep: Sweep) -> tuple[float, ...]:
    body, temperature, drain, reverse = linear_first(sweep)
    return body, temperature, reverse, -drain


def transfer(request: Request, *, saturated: bool = False) -> "Transfer":
    return Transfer(*pick(transfer_sweeps(request), saturated_first if saturated else linear_first))


class Transfer:
    """One transfer curve of a working transistor. `vds` is the size of its drain bias, if known."""

    def __init__(self, sweep: Sweep, notes: list[str]) -> None:
        self.sweep, self.notes = sweep, notes
        self.vds = abs(sweep.constants["Vds"]) if "Vds" in sweep.constants else None
        y = sweep.y
        if y.max() <= 0 or y[-max(len(y) // 10, 1) :].mean() < 1.5 * np.abs(y[: y.argmax() + 1]).min():
            raise AssumptionError(f"The gate does not turn the current on in {sweep.title}.")
        reached = np.maximum.accumulate(y[y.argmin() :])
        on = reached > max(0.05 * y.max(), 20 * sweep.start_noise)
        setbacks = np.count_nonzero(y[y.argmin() :][on] < 0.75 * reached[on])
        wandering = np.abs(np.diff(y)).sum() > (2.5 + 0.1 * len(y)) * np.ptp(y)
        if wandering or setbacks > max(1, 0.05 * on.sum()):
            raise AssumptionError(
                f"The current of {sweep.title} is erratic: it falls back by more than a quarter as the gate"
                " turns it on. Check the contacts, or leave that part out with `where`."
            )

    @cached_property
    def trace(self) -> Trace:
        return Trace.of(self.sweep.smooth)

    @cached_property
    def on_rows(self) -> slice:
        """From where the current leaves a thousandth of its maximum; an ambipolar branch is left out."""
        y = self.sweep.y[: self.sweep.y.argmax() + 1]
        start = np.flatnonzero(y <= max(1e-3 * y[-1], y.min())).max()
        return slice(max(min(int(start) - 2, len(self.sweep.y) - 5), 0), len(self.sweep.y))

    @cached_property
    def peak_row(self) -> int:
        """The first point whose gm cannot be told from the greatest."""
        gm, error = self.trace.slope[self.on_rows], self.sweep.smooth.dydx_stderr[self.on_rows]
        top = int(np.argmax(gm - 2 * error))
        return int(self.on_rows.start + np.argmax(gm >= 0.998 * gm[top] - error[top]))

    @property
    def tangent_threshold(self) -> float:
        return float((self.trace.x - self.trace.y / self.trace.slope)[self.peak_row])

    def require_linear_region(self) -> None:
        """Refuse a curve whose gm peaks while the channel is still pinched off, or never does."""
        overdrive = self.trace.x[-1] - self.tangent_threshold
        if self.vds is not None and self.vds > 0.5 * overdrive:
            raise AssumptionError(
                f"The method needs the linear region, but |Vds| = {self.vds:.3g} V is not small beside the"
                f" greatest overdrive of {overdrive:.3g} V. In saturation use sqrt-current."
            )
        if self.peak_row >= len(self.trace.x) - 2:
            raise AssumptionError(
                "gm is still rising at the end of the sweep: the device is saturated, its mobility grows with"
                " the gate voltage, or the sweep stops too early. In saturation use sqrt-current."
            )

    def finish(self, found: Finding, rows: slice, part: Sweep | None = None) -> Finding:
        found.notes = self.notes + found.notes
        found.window = (part or self.sweep).measured(rows)
        if self.sweep.bias("Vbs"):
            found.notes.append(f"The curve has a body bias of {self.sweep.constants['Vbs']:.3g} V.")
        return found

    def gm_panel(self, rows: slice) -> Panel:
        sweep = self.sweep
        plain = sweep.series(np.gradient(sweep.y, sweep.x), "plain differences", style="points", colour=5)
        smooth = sweep.series(self.trace.slope, "regularized", colour=1, band=sweep.smooth.band)
        return sweep.panel(Axis("gm", "S"), [plain, smooth], rows)


def around_peak(values: Array, row: int, share: float) -> slice:
    """The rows around a peak that keep a share of its height, and one more on each side."""
    rows = shapes.stretch(values >= share * values[row], row)
    return slice(max(rows.start - 1, 0), min(rows.stop + 1, len(values)))
