"""What a batch's table says about its devices: statistics, outliers, histograms and wafer maps."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from studio.errors import StudioError, suggest
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.plotting.layout import unit_symbol

Array = NDArray[np.float64]
_FEWEST = 5  # Devices, below which none can be called an outlier.
_MOST_PANELS = 12


def quantities(table: pd.DataFrame) -> list[str]:
    """The columns that hold a value found for each device, and rmse."""
    return [name for name in table if f"{name}_stderr" in table or name == "rmse"]


def _trusted(table: pd.DataFrame, name: str) -> Array:
    """A column, with NaN wherever the status is not "ok"."""
    values = table[name].to_numpy(dtype=float, na_value=np.nan)
    return np.where((table["status"] == "ok").to_numpy(dtype=bool) & np.isfinite(values), values, np.nan)


def _unit(table: pd.DataFrame, name: str) -> str:
    return str(table.attrs.get("units", {}).get(name.partition("[")[0], ""))


def _robust_sigma(values: Array) -> float:
    """The median absolute deviation, scaled to equal the standard deviation of normal data."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def _spans_decades(values: Array) -> bool:
    return bool(
        len(values) and values.min() > 0 and np.quantile(values, 0.85) > 3 * np.quantile(values, 0.15)
    )


def _sides(values: Array, errors: Array) -> Array:
    """Judge distances from the median, in robust standard deviations or a device's own error if that is more."""

    def distance(x: Array, error: Array) -> Array:
        spread = max(_robust_sigma(x), 1e-6 * abs(float(np.median(x))), 1e-300)
        return np.asarray(np.abs(x - np.median(x)) / np.maximum(spread, error))

    # One batch of normal data in a hundred reaches this far; but a spread from few devices is unsure.
    rare = -ndtri(0.005 / len(values))
    sure = rare * (1 + 6 / len(values))
    scores = [distance(values, errors)]
    # A narrow spread may be normal or log-normal, so a device must stand out either way.
    if values.min() > 0:
        scores = [distance(np.log(values), errors / values), *([] if _spans_decades(values) else scores)]
    far = (np.max(scores, axis=0) > sure) & (np.min(scores, axis=0) > rare)
    return np.asarray(np.sign(values - np.median(values)) * far)


def _peers(table: pd.DataFrame) -> list[NDArray[np.intp]]:
    """Rows of one size and temperature, which alone can be expected to agree."""
    keys = [
        table[key].map(lambda value: f"{value:.2g}" if isinstance(value, float) else str(value)).to_numpy()
        for key in ("T", "W", "L")
        if key in table and f"{key}_stderr" not in table
    ]
    return list(table.groupby(keys).indices.values()) if keys else [np.arange(len(table))]


def _outlying(table: pd.DataFrame, name: str) -> NDArray[np.int_]:
    """1 where a device's value is far above its peers', -1 where far below, else 0."""
    values, side = _trusted(table, name), np.zeros(len(table), dtype=int)
    errors = np.zeros(len(table)) if name == "rmse" else np.nan_to_num(_trusted(table, f"{name}_stderr"))
    for group in _peers(table):
        rows = group[~np.isnan(values[group])]
        if len(rows) >= _FEWEST:
            with np.errstate(all="ignore"):
                side[rows] = _sides(values[rows], errors[rows])
    if name == "rmse":  # A close fit is no fault, and nor is one a little worse than most.
        return np.asarray(side * (side > 0) * (values > 2 * np.nanmedian(values)) if side.any() else side)
    return side


def outliers(table: pd.DataFrame) -> pd.Series:
    """For each row, what sets it apart from the others, as in "Rs high, n low"; "" if nothing does.

    Only rows whose status is "ok" take part, among those of the same T, W and L.
    """
    found: list[list[str]] = [[] for _ in range(len(table))]
    for name in quantities(table):
        side = _outlying(table, name)
        for row in np.flatnonzero(side):
            found[row].append(f"{name} {'high' if side[row] > 0 else 'low'}")
    return pd.Series([", ".join(words) for words in found], index=table.index, name="outlier", dtype=str)


def statistics(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each quantity, over the devices whose status is "ok", outliers included."""
    rows: dict[str, list[Any]] = {}
    for name in quantities(table):
        values = pd.Series(_trusted(table, name)).dropna()
        robust = _robust_sigma(values.to_numpy()) if len(values) > 1 else np.nan
        measures = [values.mean(), values.std(), values.median(), robust, values.min(), values.max()]
        rows[name] = [_unit(table, name), len(values), *measures, np.count_nonzero(_outlying(table, name))]
    columns = ["unit", "count", "mean", "std", "median", "robust_std", "min", "max", "outliers"]
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="quantity"), columns=columns)


def _as_drawn(table: pd.DataFrame, name: str) -> tuple[Array, str, str]:
    """Values, label and unit; in decades if the values span them."""
    values, unit = _trusted(table, name), _unit(table, name)
    if _spans_decades(values[~np.isnan(values)]):
        return np.log10(values), f"log₁₀ {name}", f"{name} in {unit}" if unit else ""
    return values, name, unit


def _histogram(table: pd.DataFrame, name: str) -> Panel:
    values, label, unit = _as_drawn(table, name)
    far = _outlying(table, name) != 0
    usual = values[~np.isnan(values) & ~far]
    axis, series, title = Axis(label, unit), [], ""
    if len(usual):
        # The bins suit the bulk. Outliers are named, as they would squeeze it into one bar.
        margin = 1e-3 * (abs(usual[0]) or 1) * (np.ptp(usual) <= 1e-9 * abs(usual[0]))
        bins = int(np.clip(1.5 * np.sqrt(len(usual)), 5, 50))
        counts, edges = np.histogram(usual, bins, (usual.min() - margin, usual.max() + margin))
        series = [Series((edges[1:] + edges[:-1]) / 2, counts.astype(float), style="bars")]
    if far.any():
        listed = ", ".join(f"{value:.3g}" for value in _trusted(table, name)[far][:3])
        listed += ", ..." if far.sum() > 3 else f" {unit_symbol(_unit(table, name))}"
        title = f"{far.sum()} outlying, not drawn: {listed}".rstrip()
    return Panel(axis, Axis("Devices"), series, title)


def _cut(count: int, things: str) -> str:
    return f"; the first {_MOST_PANELS} of {count} {things}" if count > _MOST_PANELS else ""


def histograms(table: pd.DataFrame) -> Figure:
    """A panel for each quantity."""
    good = int((table["status"] == "ok").sum())
    panels = [_histogram(table, name) for name in quantities(table)[:_MOST_PANELS]]
    title = f"{good} of {len(table)} devices ok{_cut(len(quantities(table)), 'histograms')}"
    return Figure(title, panels or [Panel(Axis("Value"), Axis("Devices"))])


def wafer_map(table: pd.DataFrame, name: str) -> Figure | None:
    """A quantity over the dies, a panel a wafer; None without die_x and die_y. A die shows its devices' median."""
    if name not in quantities(table):
        raise StudioError(f"The batch has no '{name}' to map. {suggest(name, quantities(table))}")
    if not {"die_x", "die_y"} <= set(table):
        return None
    values, label, unit = _as_drawn(table, name)
    dies = table[["die_x", "die_y"]].apply(pd.to_numeric, errors="coerce").astype(float)
    dies = dies.assign(z=values, far=_outlying(table, name) != 0, wafer=table.get("wafer", ""))
    dies = dies.dropna(subset=["die_x", "die_y"]).fillna({"wafer": ""})
    if dies.empty:
        return None
    usual = dies.z[~dies.far].dropna()  # One scale for all wafers, which outliers do not stretch.
    scale = Axis(label, unit, limits=(usual.min(), usual.max()) if usual.nunique() > 1 else None)
    panels = []
    wafers = list(dies.groupby("wafer", sort=False))
    for wafer, rows in wafers[:_MOST_PANELS]:
        tiles = rows.groupby(["die_x", "die_y"], as_index=False).z.median()
        series = [Series(tiles.die_x.to_numpy(), tiles.die_y.to_numpy(), style="tiles", z=tiles.z.to_numpy())]
        for text, marked, colour in (("outlier", rows[rows.far], 1), ("not ok", rows[rows.z.isna()], 6)):
            if len(marked):
                series.append(
                    Series(marked.die_x.to_numpy(), marked.die_y.to_numpy(), text, "crosses", colour)
                )
        title = name if wafer == "" else f"{name}, wafer {wafer}"
        panels.append(Panel(Axis("Die x"), Axis("Die y"), series, title, z=scale))
    return Figure(f"{name} across the wafer{_cut(len(wafers), 'wafers')}", panels)


def overview(table: pd.DataFrame) -> Figure:
    """The histograms, and then each quantity's wafer map where there are die coordinates."""
    figure = histograms(table)
    found = [name for name in quantities(table) if name != "rmse"]
    by_quantity = [wafers.panels for name in found if (wafers := wafer_map(table, name))]
    maps = [panel for wafer in zip(*by_quantity, strict=True) for panel in wafer]
    if not maps:
        return figure
    # Without rmse, the maps of three quantities stand under their histograms.
    panels = [*figure.panels[: len(found)], *maps[:_MOST_PANELS]]
    return Figure(figure.title + ("; the first maps only" if len(maps) > _MOST_PANELS else ""), panels)
