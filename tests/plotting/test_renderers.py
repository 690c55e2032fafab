import json
import re
import subprocess
import sys

import numpy as np
import pytest

from studio import StudioError
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.plotting.interactive import to_plotly
from studio.plotting.layout import PALETTE, shown_window, unit_symbol
from studio.plotting.save import figure_bytes, save_figure
from studio.plotting.static import to_matplotlib
from studio.plotting.storage import figure_from_dict, figure_to_dict

V = np.linspace(0, 1, 21)
AWKWARD = r"_<b>$\nonsense{$</b> 5% %{x} </script> & 日本"


def sample(text="diode"):
    current = 3e-6 * V**2
    curve = [
        Series(V, current, text, "points", error=current / 10),
        Series(V, current, "fit", "line", 1, (current - 1e-7, current + 1e-7)),
        Series(V[:3], -current[:3], "left out", "excluded"),
    ]
    bars = [Series(np.arange(2.0), np.array([3.0, np.nan]), style="bars")]
    panels = [
        Panel(Axis(text, "V"), Axis("I", "A"), curve, text, (0.2, np.inf)),
        Panel(
            Axis("V", "V", log=True), Axis("I", "A", log=True, limits=(1e-9, 1e-5)), curve, window=(0, 0.5)
        ),
        Panel(Axis("", categories=(text, "b")), Axis("n", text), bars),
    ]
    return Figure(text, panels)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF"), ("html", b"<!DOCTYPE")]
)
def test_every_format_is_written_whatever_the_text(tmp_path, suffix, start):
    save_figure(sample(AWKWARD + "\x00"), tmp_path / f"plot.{suffix}")
    assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(start)


def test_an_unknown_format_or_folder_is_named(tmp_path):
    with pytest.raises(StudioError, match=r"\.png, \.svg"):
        save_figure(sample(), tmp_path / "plot.bmp")
    with pytest.raises(StudioError, match="Cannot write"):
        save_figure(Figure("", []), tmp_path / "missing" / "plot.svg")


def test_a_linear_axis_is_read_in_a_prefixed_unit():
    axes = to_matplotlib(sample(AWKWARD)).axes[0]
    assert axes.get_ylabel() == "I (µA)"
    assert axes.yaxis.get_major_formatter()(2e-6, 0) == "2"
    assert axes.get_legend().get_texts()[0].get_text().startswith("_<b>$")
    assert unit_symbol("ohm*cm^2") == "Ω·cm²"


@pytest.mark.slow
def test_a_page_shows_text_as_it_was_typed_and_needs_no_network(tmp_path, chromium):
    from playwright.sync_api import sync_playwright

    save_figure(sample(AWKWARD), tmp_path / "plot.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.goto((tmp_path / "plot.html").as_uri())
        assert page.locator(".gtitle").text_content() == AWKWARD
        assert page.locator(".legendtext").first.text_content() == AWKWARD
        assert page.title() == AWKWARD


def test_thinning_keeps_spikes_ends_and_gaps():
    x = np.linspace(0, 1, 100_000)
    y = np.sin(9 * x)
    y[[12_345, 77_777, 50_001]] = 40, -30, np.nan
    (trace,) = to_plotly(Figure("", [Panel(Axis("x"), Axis("y"), [Series(x, y)])])).data
    assert len(trace.x) <= 4000
    assert (np.nanmax(trace.y), np.nanmin(trace.y), trace.x[0], trace.x[-1]) == (40, -30, 0, 1)
    assert np.isnan(trace.y).sum() == 1


def test_windows_are_cut_to_what_the_axis_can_show():
    assert [shown_window(panel) for panel in sample().panels] == [(0.2, 1), (0.05, 0.5), None]


@pytest.mark.parametrize("stacked", [False, True])
def test_panels_with_nothing_to_show_are_still_drawn(stacked):
    nothing = [Series(V, -V, "negative"), Series(V[:0], V[:0]), Series(V, V * np.nan)]
    panel = Panel(Axis("x", "V"), Axis("y", "A", log=True), nothing, window=(0, 1))
    figure = Figure("", [panel, Panel(Axis("x"), Axis("y", "A"))], stacked)
    assert b"<svg" in figure_bytes(figure, "svg")
    assert len(to_plotly(figure).data) == 4


@pytest.mark.slow
def test_a_stored_figure_draws_the_same():
    again = figure_from_dict(json.loads(json.dumps(figure_to_dict(sample()), allow_nan=False)))
    assert figure_bytes(again, "svg") == figure_bytes(sample(), "svg")


@pytest.mark.parametrize("colour", PALETTE)
def test_colours_stand_out_from_white_and_from_near_black(colour):
    channels = np.array([int(pair, 16) for pair in re.findall(r"\w\w", colour)]) / 255
    luminance = ((channels + 0.055) / 1.055) ** 2.4 @ [0.2126, 0.7152, 0.0722]
    assert min(1.05 / (luminance + 0.05), (luminance + 0.05) / 0.056) > 2.2


def test_pyplot_is_never_loaded():
    code = "import sys, studio.plotting.static; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_missing_columns_of_a_map_stay_empty():
    tiles = Series(np.array([0.0, 1, 4]), np.array([0.0, 3, 1]), style="tiles", z=np.array([7.0, 8, 9]))
    (heat,) = to_plotly(Figure("", [Panel(Axis("x"), Axis("y"), [tiles], z=Axis("z"))])).data
    assert (np.unique(heat.x).tolist(), np.unique(heat.y).tolist()) == ([0, 1, 2, 3, 4], [0, 1, 2, 3])
    coloured = {(x, y): z for x, y, z in zip(heat.x, heat.y, heat.z, strict=True) if np.isfinite(z)}
    assert coloured == {(0, 0): 7, (1, 3): 8, (4, 1): 9}
