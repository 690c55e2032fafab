"""The kink study of Yang and Chi (2023): each output curve fitted without and with a Gaussian term."""

import math
from typing import TYPE_CHECKING

import numpy as np

from studio.errors import StudioError, choose_points, fix
from studio.extraction.mosfet.output import conductance_rise
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array, Sweep, nearest_room_temperature
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series

if TYPE_CHECKING:
    from studio.fitting.result import Result

_FEWEST_POINTS = 10
_MOST_CURVES = 24
_DECISIVE = 10  # A kink may settle wherever noise favours it, so a small gain of BIC is no evidence.
_CURRENT_AT_ZERO = 0.01  # Of the greatest current.
_CAUTION = (
    "The kink term is empirical. Three more parameters always lower delta, and they have many local minima."
    " A better fit shows that the square law misses the curve's shape, not that a physical kink is the cause."
)


class _Fits:
    """One model fitted to every curve with parameters of its own, as n-type."""

    def __init__(self, name: str, sweeps: list[Sweep]) -> None:
        from studio.data.reading.api import from_table
        from studio.fitting.api import fit
        from studio.modeling.library import load_model

        self.model, self.sweeps = load_model(name), sweeps
        sizes = [len(sweep.x) for sweep in sweeps]
        self.gates = [sweep.polarity * sweep.constants["Vgs"] for sweep in sweeps]
        columns = {
            "Vgs": np.repeat(self.gates, sizes),
            "Vds": np.concatenate([sweep.x for sweep in sweeps]),
            "Ids": np.concatenate([sweep.y for sweep in sweeps]),
        }
        curve = np.repeat(range(len(sizes)), sizes)
        data = from_table(columns, name=name, flags=np.zeros(len(curve)), curve=curve)
        self.result: Result = fit(
            self.model, data, per_curve=list(self.model.parameters), scale="linear", polarity=1
        )
        self.residuals = [sweep.y - self.current(number, sweep.x) for number, sweep in enumerate(sweeps)]
        self.delta = [float(np.sqrt(np.mean(each**2))) for each in self.residuals]

    def values(self, number: int) -> dict[str, float]:
        return {
            name: float(np.atleast_1d(self.result.values[name])[number]) for name in self.model.parameters
        }

    def current(self, number: int, vds: Array, **changed: Array) -> Array:
        return self.model.evaluate_plain(
            {"Vgs": self.gates[number], "Vds": vds, **self.values(number), **changed}
        )["Ids"]

    def bic(self, number: int) -> float:
        """A misfit under a millionth of the current is rounding, and earns nothing."""
        y = self.sweeps[number].y
        variance = max(self.delta[number], 1e-6 * np.abs(y).max()) ** 2
        return len(y) * math.log(variance) + len(self.model.parameters) * math.log(len(y))

    def add_to(self, found: Worksheet, number: int, suffix: str = "") -> None:
        """Errors are from this curve's own residuals, as it shares nothing with the others."""
        values, sweep = self.values(number), self.sweeps[number]
        for name, error in zip(values, self._errors(number), strict=True):
            spec = self.model.parameters[name]
            found.add(name + suffix, values[name] * (sweep.polarity if spec.mirror else 1), error, spec.unit)

    def _errors(self, number: int) -> Array:
        values, x = self.values(number), self.sweeps[number].x
        steps = {name: 1e-6 * (abs(value) or 1.0) for name, value in values.items()}
        here = self.current(number, x)
        moves = np.transpose(
            [
                self.current(number, x, **{name: np.array(values[name] + step)}) - here
                for name, step in steps.items()
            ]
        )
        sizes = np.linalg.norm(moves, axis=0)
        _, singular, directions = np.linalg.svd(moves / np.where(sizes > 0, sizes, 1), full_matrices=False)
        spread = np.linalg.norm(directions / np.maximum(singular, 1e-12)[:, None], axis=0)
        scatter = self.delta[number] * math.sqrt(len(x) / (len(x) - len(values)))
        return np.asarray(np.where(spread < 1e5, scatter * spread / sizes * list(steps.values()), np.inf))


@method(
    "kink",
    device="mosfet",
    needs={"Vds": "V", "Ids": "A"},
    source="Yang and Chi (2023)",
    compared=False,
    description="Vkink, and output curves fitted without and with a Gaussian term",
)
def kink(request: Request) -> Worksheet:
    """delta (A rms) without and with the term, and both fits' parameters, at the highest current; a table has all.

    With x = Vgs − Vt and v = min(Vds, x), Ids = kN·(x·v − v²/2)·(1 + lambda·Vds) − alpha·exp(−beta·(Vds − chi)²).
    The term settles wherever the square law misses most, which is often the knee. So `Vkink` is not chi:
    it is given only where gds rises again.
    """
    common = Worksheet()
    sweeps = _curves(request, common)
    plain, kinked = _Fits("finfet", sweeps), _Fits("finfet_kink", sweeps)
    each = [_one_curve(plain, kinked, number) for number in range(len(sweeps))]
    main = max(range(len(sweeps)), key=lambda number: sweeps[number].y.max())
    found = each[main]
    found.table = [
        {"curve": sweep.index, "Vgs": sweep.constants["Vgs"], **one.row()}
        for sweep, one in zip(sweeps, each, strict=True)
    ]
    found.of_sweep(sweeps[main])
    found.caution("empirical", _CAUTION)
    found.remarks += common.remarks
    found.note(
        "definition",
        f"The values are of {sweeps[main].title}. Names that end in _plain are of the fit without the kink."
        f" BIC_gain is how far the term lowers the Bayesian information criterion: under {_DECISIVE} it earns nothing.",
    )
    _check(found, kinked, each)
    found.panels = _panels(plain, kinked)
    return found


def _curves(request: Request, found: Worksheet) -> list[Sweep]:
    """The conducting output curves nearest room temperature and no body bias, by rising gate drive."""
    sweeps = request.sweeps("Vds", "Ids")
    if not all("Vgs" in sweep.constants for sweep in sweeps):
        raise StudioError(
            "The data do not give the gate voltage of every curve.", remedy=fix("Vgs", "Set it")
        )
    conditions = [(sweep.body_bias, nearest_room_temperature(sweep)) for sweep in sweeps]
    if len(set(conditions)) > 1:
        found.note(
            "curves-used",
            "Used the curves nearest room temperature and no body bias.",
            remedy=choose_points("Choose others"),
        )
    parts: list[Sweep] = []
    off: list[Sweep] = []
    for sweep in (sweep for sweep, own in zip(sweeps, conditions, strict=True) if own == min(conditions)):
        forward = slice(int(np.searchsorted(sweep.x, -1e-3)), None)
        part = sweep.part(sweep.chosen(lambda rows=forward: rows, fewest=0))  # type: ignore[misc]
        if len(part.x) < _FEWEST_POINTS:
            continue
        conducts = np.median(part.y) > 5 * np.median(np.abs(np.diff(part.y, 2)))
        (parts if conducts else off).append(part)
        found.remarks += sweep.remarks
    if not parts:
        raise AssumptionError(
            f"No output curve has {_FEWEST_POINTS} points of forward Vds and a current clear of its noise."
        )
    if off:
        found.note("left-out", f"Left out Vgs = {_gates(off)} V, where the current is lost in its noise.")
    if len(parts) > _MOST_CURVES:
        found.caution("left-out", f"Only the first {_MOST_CURVES} of {len(parts)} curves were fitted.")
    return sorted(parts[:_MOST_CURVES], key=lambda sweep: sweep.polarity * sweep.constants["Vgs"])


def _gates(sweeps: list[Sweep]) -> str:
    return ", ".join(f"{sweep.constants['Vgs']:.3g}" for sweep in sweeps)


def _one_curve(plain: _Fits, kinked: _Fits, number: int) -> Worksheet:
    found = Worksheet()
    found.add("delta_plain", plain.delta[number], math.nan, "A")
    found.add("delta", kinked.delta[number], math.nan, "A")
    found.add("BIC_gain", plain.bic(number) - kinked.bic(number), math.nan, "")
    kinked.add_to(found, number)
    plain.add_to(found, number, "_plain")
    if rise := conductance_rise(plain.sweeps[number]):
        found.add("Vkink", plain.sweeps[number].polarity * rise.voltage, rise.error, "V")
    return found


def _check(found: Worksheet, kinked: _Fits, each: list[Worksheet]) -> None:
    reasons: dict[str, list[Sweep]] = {}
    for number, (sweep, one) in enumerate(zip(kinked.sweeps, each, strict=True)):
        centre, width = kinked.values(number)["chi"], kinked.values(number)["beta"] ** -0.5
        at_zero = abs(kinked.current(number, np.zeros(1))[0])
        useful = one.values["BIC_gain"] > _DECISIVE
        said = []
        if not useful:
            said.append(
                "the kink does not earn its three parameters: the criterion does not clearly prefer it"
            )
        elif "Vkink" not in one.values:
            said.append(
                "gds does not rise again, so there is no kink, and the term only mends the square law"
            )
        elif abs(centre - abs(one.values["Vkink"])) > max(width, np.ptp(sweep.x) / 10):
            said.append("the term has settled away from the kink, so chi is not its place: Vkink is")
        if useful and at_zero > _CURRENT_AT_ZERO * sweep.y.max():
            said.append(
                "the kink leaves a current at Vds = 0 of over 1 % of the greatest, which no device has"
            )
        if useful and not (sweep.x[0] < centre < sweep.x[-1] and width < np.ptp(sweep.x)):
            said.append(
                "the kink lies outside the sweep or is wider than it, so it is a general bend and no local feature"
            )
        for reason in said:
            reasons.setdefault(reason, []).append(sweep)
    for reason, sweeps in reasons.items():
        found.caution("no-kink", f"At Vgs = {_gates(sweeps)} V {reason}.", "alpha", "beta", "chi")
    if not kinked.result.converged:
        found.doubt("not-converged", "The fit with the kink did not converge on every curve.")


def _panels(plain: _Fits, kinked: _Fits) -> list[Panel]:
    """The curves, the residuals of each model, and the paper's "smiling curve" of delta against kN."""
    curves, smiles, factors = [], [], np.linspace(0.9, 1.1, 81)
    for number, sweep in enumerate(plain.sweeps):
        curves.append(
            sweep.series(sweep.y, f"Vgs = {sweep.constants['Vgs']:.3g} V", style="points", colour=number)
        )
        for fits, style in ((plain, "dashed"), (kinked, "line")):
            curves.append(sweep.series(sweep.y - fits.residuals[number], style=style, colour=number))
            misses = fits.current(number, sweep.x, kN=fits.values(number)["kN"] * factors[:, None]) - sweep.y
            smiles.append(Series(factors, np.sqrt(np.mean(misses**2, axis=1)), "", style, number))  # type: ignore[arg-type]
    largest = 1.1 * max(float(np.abs(each).max()) for each in plain.residuals) or 1.0
    along, residual = Axis("Vds", "V"), Axis("Measured − fitted |Ids|", "A", limits=(-largest, largest))
    legend = "Dashed without the kink"
    return [
        Panel(along, Axis("|Ids|", "A"), curves, legend),
        Panel(Axis("kN / its best value"), Axis("delta", "A", log=True), smiles, legend),
        *(
            Panel(
                along,
                residual,
                [sweep.series(fits.residuals[n], colour=n) for n, sweep in enumerate(fits.sweeps)],
                title,
            )
            for fits, title in ((plain, "Without the kink"), (kinked, "With the kink"))
        ),
    ]
