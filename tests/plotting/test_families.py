"""A family of transistor curves, and series of devices, as the library draws them."""

import numpy as np
import pytest

import studio
from studio.data.reading.api import as_dataset
from studio.fitting.figures import curve_errors
from studio.plotting.figure import Axis, Figure, Series
from studio.plotting.impedance import complex_panels
from studio.plotting.interactive import to_plotly
from studio.plotting.static import to_matplotlib
from studio.workflow.series import differing_conditions, figure_trend, parameter_trend
from studio.workflow.sweeps import sweep

PLANE = """name = "plane"
equations = ["Ids = k*Vgs*Vds"]
inputs = { Vgs = { unit = "V" }, Vds = { unit = "V" } }
outputs = { Ids = { unit = "A" } }
parameters = { k = { unit = "A/V^2", value = 1e-3, fixed = true } }
"""
SWEEP = np.linspace(0.1, 2, 20)


@pytest.fixture(scope="module")
def joint():
    """Two transfer curves, the first 25 % too high, and an output curve swept out and back."""
    loop = np.concatenate([SWEEP, SWEEP[-2::-1]])
    curves = [
        {"Vgs": SWEEP, "Vds": 0.05, "Ids": 1.25 * 5e-5 * SWEEP},
        {"Vgs": SWEEP, "Vds": 1.0, "Ids": 1e-3 * SWEEP},
        {"Vgs": 1.5, "Vds": loop, "Ids": 1.5e-3 * loop},
    ]
    return studio.fit(studio.Model.from_toml(PLANE), curves, scale="linear")


def test_each_kind_of_sweep_has_its_panels_with_slopes_and_errors(joint):
    *panels, errors = joint.figure().panels
    drawn = [(panel.x.label, panel.y.label, panel.y.log) for panel in panels]
    assert drawn[:3] == [("Vgs", "Ids", False), ("Vgs", "Ids", True), ("Vgs", "gm", False)]
    assert drawn[4:7] == [("Vds", "Ids", False), ("Vds", "Ids", True), ("Vds", "gds", True)]
    assert all(np.ptp(series.x) > 1 for panel in panels for series in panel.series)
    assert [np.nanmean(series.y) for series in panels[2].series] == pytest.approx([6.25e-5, 5e-5, 1e-3, 1e-3])
    assert np.nanmax(np.abs(panels[6].series[0].y - 1.5e-3)) < 1e-12
    assert [series.y[0] for series in errors.series] == pytest.approx([20, 0, 0], abs=1e-6)
    assert curve_errors(joint._analysis)[0] == (0, "Ids", pytest.approx(0.2))


@pytest.mark.parametrize("count", [1, 4])
def test_a_printed_legend_covers_no_panel_and_is_not_cut_off(joint, count):
    canvas = to_matplotlib(Figure("", joint.figure().panels[:count]))
    canvas.draw_without_rendering()
    boxes = [axes.get_legend().get_window_extent() for axes in canvas.axes if axes.get_legend()]
    assert boxes and not any(box.overlaps(axes.bbox) for box in boxes for axes in canvas.axes)
    assert all(canvas.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_a_nyquist_plot_has_one_scale():
    figure = Figure("", complex_panels("Z", "ohm", Axis("f"), [Series(SWEEP, 100 / (1 + 1j * SWEEP))]))
    assert to_matplotlib(figure).axes[0].get_aspect() == 1
    assert to_plotly(figure).layout.yaxis.scaleanchor == "x"


def test_a_figure_is_followed_along_a_series():
    voltage, lengths = np.linspace(-1, 1, 21), [5e-6, 1e-5, 2e-5]
    noise = 1 + 1e-4 * np.cos(50 * voltage)
    found = studio.analyze([{"V": voltage, "I": noise * voltage / (1e7 * L + 30), "L": L} for L in lengths])
    (panel,) = figure_trend(found).figure(["R"], "L").panels
    points = next(series for series in panel.series if series.style == "points")
    assert points.x == pytest.approx(lengths) and points.y == pytest.approx([80, 130, 230], rel=1e-3)
    assert (points.error > 0).all()


@pytest.mark.parametrize(
    ("temperatures", "levels"),
    [
        ([299.8, 300.2, 349.9, 350.1], [300, 300, 350, 350]),
        (np.arange(300, 310, 0.5), np.arange(300, 310, 0.5)),
    ],
)
def test_a_wavering_condition_is_one_level_but_fine_steps_are_not(temperatures, levels):
    data = as_dataset([{"V": SWEEP, "I": SWEEP / 100, "T": kelvin} for kelvin in temperatures])
    assert differing_conditions(data).to_numpy().ravel() == pytest.approx(levels)


def test_a_constant_that_was_freed_for_each_curve_is_fitted_for_each_device():
    noise = 1 + 1e-4 * np.cos(50 * SWEEP)
    gains = {280: 3e-3, 320: 2e-3}
    data = as_dataset([{"Vgs": SWEEP, "Vds": 1, "Ids": k * SWEEP * noise, "T": T} for T, k in gains.items()])
    trend = parameter_trend(studio.Model.from_toml(PLANE), data, {"per_curve": ["k"]})
    assert list(trend.table["k"]) == pytest.approx([3e-3, 2e-3], rel=1e-3)


def test_a_sweep_says_how_many_of_its_curves_are_drawn():
    values = {"Vgs": SWEEP, "Vds": np.linspace(0.1, 1, 50)}
    (panel,) = sweep(studio.Model.from_toml(PLANE), values).figure().panels
    assert len(panel.series) == 40 and panel.title == "The first 40 of 50 curves"
