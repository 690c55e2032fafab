"""The outcome of a fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from studio import __version__
from studio.data.dataset import Dataset
from studio.files import PathLike, plain, to_json, write_atomically
from studio.findings import Finding
from studio.fitting.settings import check_settings
from studio.modeling.model import Array, Model
from studio.plotting.figure import Figure
from studio.units import significant_digits

if TYPE_CHECKING:
    import pandas as pd

    from studio.fitting.analysis import Analysis

FORMAT_VERSION = 1
_SUMMARY_KEYS = (
    "rmse", "rmse_unit", "rmse_log", "converged", "held_inputs", "free", "derived", "groups", "at_bound",
    "undetermined", "aic", "bic", "scale", "polarity", "points", "left_out", "curves", "settings",
)  # fmt: skip
_OTHER_STORED_KEYS = ("made_with", "covariance", "rows", "fitted", "residuals", "loss_scale")


def _spelled(value: Any) -> Any:
    """JSON has no infinity or NaN: text stands for them in values, and null in errors and arrays."""
    if isinstance(value, list):
        return [_spelled(item) for item in value]
    return value if math.isfinite(value) else str(value)


class Line(NamedTuple):
    """One line of a table of parameters. `role` is "fitted", "fixed" or "derived"."""

    name: str
    group: str
    value: float
    stderr: float
    unit: str
    role: str

    def cells(self) -> list[str]:
        """Name, value, error and unit as text."""
        zeros = "#" if 0 < self.stderr < abs(self.value) else ""  # They show how well a value is known.
        value = f"{self.value:{zeros}.{significant_digits(self.value, self.stderr)}g}".removesuffix(".")
        error = (
            "fixed"
            if self.role == "fixed"
            else f"± {self.stderr:.2g}"
            if math.isfinite(self.stderr)
            else "not determined"
        )
        return [f"{self.name} ({self.group})" if self.group else self.name, value, error, self.unit]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Finding):
    """What `studio.fit` found. Numbers are in the units that the model declares, with the device's own signs.

    values, stderr, units: by name, for parameters and `derived` quantities. A per-curve or per-group
        value is a list, labelled by `groups`. The error is 0 if fixed, and infinite if not determined.
    held_inputs: the inputs, such as T, that had one value throughout.
    free: the fitted unknowns, in the order of `covariance` and `correlation`.
    verdict: "good", "doubtful" or "failed". status: "ok", or the main reason for another verdict.
    converged, at_bound, undetermined, warnings: its grounds. notes: what was assumed or chosen.
    rmse: of the first output, in `rmse_unit`: decades if scale="log" was asked for, else the output's unit.
    rmse_log: in decades, whenever the residuals were logarithmic. scale: what they were.
    aic, bic: information criteria; lower is better, among fits of the same points.
    points, left_out: how many were used, and how many were not, by reason.
    curves, rows: the numbers of the data's curves and rows that were used.
    fitted, residuals: by output, a value for each of `rows`; a residual is measured less fitted.
    settings: the keywords with which `studio.fit(result.model, result.data, **settings)` repeats the fit.
    """

    model: Model
    data: Dataset
    settings: dict[str, Any]
    held_inputs: dict[str, float]
    free: list[str]
    derived: list[str]
    groups: dict[str, list[str]]
    covariance: Array
    converged: bool
    at_bound: list[str]
    undetermined: list[str]
    rmse: float
    rmse_unit: str
    rmse_log: float | None
    aic: float
    bic: float
    scale: str
    polarity: int
    points: int
    left_out: dict[str, int]
    curves: list[int]
    rows: NDArray[Any]
    fitted: dict[str, Array]
    residuals: dict[str, Array]
    loss_scale: float = 1.0
    made_with: str = field(default=__version__)

    @cached_property
    def _analysis(self) -> "Analysis":
        from studio.fitting.restore import restore

        return restore(
            self.model,
            self.data,
            check_settings(self.settings),
            polarity=self.polarity,
            values=self.values,
            free={label.partition("[")[0] for label in self.free},
            logarithmic=self.scale == "log",
            spread=self.loss_scale,
            left_out=self.left_out,
        )

    @property
    def title(self) -> str:
        return f"{self.model.name} fitted to {self.data.name}"

    def reported(self) -> list[str]:
        return list(dict.fromkeys(line.name for line in self.table() if line.role != "fixed"))

    def row(self) -> dict[str, Any]:
        return super().row() | {"rmse": self.rmse, "points": self.points}

    @property
    def correlation(self) -> Array:
        """Between the unknowns in `free`; NaN for one that is not determined."""
        errors = np.sqrt(np.diag(self.covariance))
        with np.errstate(all="ignore"):
            return np.asarray(self.covariance / errors / errors[:, None])

    def table(self) -> Iterator[Line]:
        """Fitted, derived and fixed values, in that order."""
        fitted = {label.partition("[")[0] for label in self.free}
        roles = {
            name: "fitted" if name in fitted else "derived" if name in self.derived else "fixed"
            for name in self.values
        }
        for name in sorted(self.values, key=lambda name: ("fitted", "derived", "fixed").index(roles[name])):
            values, errors = (
                np.atleast_1d(self.values[name]).tolist(),
                np.atleast_1d(self.stderr[name]).tolist(),
            )
            for group, value, error in zip(self.groups.get(name, [""]), values, errors, strict=True):
                yield Line(name, group, value, error, self.units[name], roles[name])

    def quality(self) -> str:
        """One sentence on convergence, the rms error and the points used."""
        error = f"{self.rmse:.4g} {self.rmse_unit}".strip()
        if self.rmse_log is not None and self.rmse_unit != "decades":
            error = f"{self.rmse_log:.4g} decades ({error})"
        left_out = "".join(f"; {count} {reason}" for reason, count in self.left_out.items())
        state = "Converged" if self.converged else "NOT converged"
        return f"{state}, on the {self.scale} scale. rms error {error} over {self.points} points{left_out}."

    def value_lines(self) -> list[str]:
        cells = map(Line.cells, self.table())
        return [
            *(f"  {name} = {value} {error} {unit}".rstrip() for name, value, error, unit in cells),
            self.quality(),
        ]

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval of one of `free`, such as "n" or "Rs[2]".

        It ends at the parameter's bound, which may be infinite, where the data allow that.
        """
        from studio.fitting.profile import interval

        return interval(self._analysis, name, level)

    def predict(
        self,
        inputs: Mapping[str, Any],
        outputs: Sequence[str] | None = None,
        *,
        curve: int | None = None,
        level: float = 0.95,
    ) -> "pd.DataFrame":
        """The fitted model at `inputs`, with its confidence band: columns such as I, I_low and I_high.

        Inputs that are not given keep the value they had along `curve`, which is needed only if curves differ.
        `outputs` may name intermediates too.
        """
        from studio.fitting.bands import predict

        return predict(self._analysis, inputs, outputs, curve, level)

    def figure(self) -> Figure:
        """The data with the fitted curve and its 95 % band, and the residuals; a family by kind of sweep."""
        from studio.fitting.figures import fit_figure

        return fit_figure(self._analysis)

    def plot(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Draw `figure` to a .png, .svg, .pdf or .html file."""
        from studio.plotting.save import save_figure

        save_figure(self.figure(), path, overwrite)

    def summary(self) -> dict[str, Any]:
        """All but the data and the arrays, in JSON's own types."""
        named = {"model": self.model.name, "data": self.data.name}
        rest = {key: plain(getattr(self, key)) for key in (*_SUMMARY_KEYS, "correlation")}
        return named | super().summary() | rest

    def to_dict(self) -> dict[str, Any]:
        """The whole result in JSON's own types, as `save` writes it. `storage.py` reads it."""
        stored = {"kind": "fit", "version": FORMAT_VERSION} | self.summary()
        del stored["correlation"]
        stored |= {key: plain(getattr(self, key)) for key in _OTHER_STORED_KEYS}
        stored |= {key: _spelled(getattr(self, key)) for key in ("rmse", "aic", "bic")}
        values = {name: _spelled(value) for name, value in self.values.items()}
        return stored | {
            "model": self.model.to_dict(),
            "data": self.data.to_dict(paths=False),
            "values": values,
        }

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write versioned JSON that holds the model, data and settings too; `studio.load_result` reads it."""
        write_atomically(path, to_json(self.to_dict()), overwrite)
