import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from studio import StudioError, extract
from studio.data.reading.api import as_dataset
from studio.extraction.curve_derivatives import curve_derivatives, derivatives_figure
from studio.extraction.registry import methods
from studio.extraction.result import Extraction
from studio.extraction.views import draw_view, views_for
from studio.plotting.interactive import to_plotly
from studio.plotting.save import figure_bytes
from tests.extraction.devices import VT, diode, joined, mirrored, mosfet, schottky, square_law


@pytest.fixture
def csv(tmp_path):
    def write(data, name="data.csv"):
        pd.DataFrame(data).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


@pytest.mark.slow
def test_a_saved_extraction_reloads_whole_and_repeats(tmp_path):
    result = extract("cheung", diode(noise=0.01), fixed={"T": "27 degC"}, where="V < 1", window=(0.3, None))
    result.save(tmp_path / "result.json")
    again = Extraction.load(tmp_path / "result.json")
    assert again.to_dict() == result.to_dict()
    assert figure_bytes(again.figure(), "svg") == figure_bytes(result.figure(), "svg")
    assert extract(again.method, again.data, **again.settings).summary() == result.summary()
    assert "Rs = 20." in repr(again) or "Rs = 19." in repr(again)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "newer"),
        ({"kind": "fit"}, "not a saved"),
        ({"figure": {}}, "damaged"),
        ({"values": 3}, "damaged"),
    ],
)
def test_a_foreign_or_damaged_file_is_named(change, cause):
    with pytest.raises(StudioError, match=cause):
        Extraction.from_dict(extract("dynamic-resistance", diode()).to_dict() | change)


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("chueng", {}, "'cheung'"),
        ("cheung", {"fixed": {"Area": 1}}, "'area'"),
        ("cheung", {"fixed": {"T": -5}}, "positive"),
        ("cheung", {"fixed": {"T": "3 V"}}, "cannot be converted"),
        ("cheung", {"fixed": [300]}, "dict"),
        ("cheung", {"columns": {"V": "nothing"}}, "no column"),
        ("cheung", {"where": "V > 9"}, "No point"),
        ("cheung", {"window": 0.5}, "two voltages"),
        ("cheung", {"window": (5, 6)}, "holds 0 usable points"),
        ("cheung", {"polarity": 0}, "polarity"),
        ("y-function", {}, "holds Vgs"),
    ],
)
def test_bad_input_is_named(method, options, cause):
    with pytest.raises(StudioError, match=cause):
        extract(method, diode(), **options)


def test_columns_with_unhelpful_names():
    data = mirrored(mosfet())
    result = extract(
        "Y_Function",
        {"a": data["Vgs"], "b": data["Ids"]},
        columns={"Vgs": "a", "Ids": "b"},
        fixed={"Vds": "-50 mV"},
    )
    assert (result.values["Vt"], result.values["beta"]) == approx((-0.4, 2e-3), rel=0.005)


def test_all_sets_the_methods_beside_the_fit_and_keeps_the_reasons():
    result = extract("all", diode(noise=0.002), fixed={"T": 300})
    for method in ("ln-iv", "cheung", "werner", "norde", "power-exponent", "fit diode"):
        assert result.values[f"{method}.n"] == approx(1.3, rel=0.01)
    assert result.values["fit diode.Rs"] == approx(20, rel=0.01)
    assert "fit diode" in result.figure().panels[0].x.categories

    result = extract("all", mirrored(mosfet(noise=0.001)))
    status = {row["method"]: row["status"] for row in result.table}
    assert result.values["fit mosfet_y.Vt"] == approx(-0.4, abs=0.003)
    assert result.values["y-function.Vt"] == approx(-0.4, abs=0.003)
    assert "exponential" in status["swing"]
    assert "swing.SS" not in result.values


def test_extract_command(cli, csv, tmp_path):
    path, out, plot = csv(diode(noise=0.002)), tmp_path / "out.json", tmp_path / "plot.svg"
    done = cli(
        "extract",
        "cheung",
        path,
        "--fix",
        "T=300",
        "--window",
        "0.3:1",
        "--json",
        "--out",
        out,
        "--plot",
        plot,
    )
    printed = json.loads(done.out)
    assert done.code == 0
    assert printed["values"]["Rs"] == approx(20, rel=0.01)
    assert printed["window"] == approx([0.3, 1])
    assert Extraction.load(out).values == printed["values"]
    assert plot.stat().st_size > 1000
    assert "Warning: The data give no temperature" in cli("extract", "ln-iv", path).out
    assert [row["name"] for row in json.loads(cli("extract", "--json").out)] == list(methods())


def test_extract_command_with_several_files_and_a_negative_window(cli, csv):
    paths = [
        csv(mirrored(mosfet(beta=beta, theta1=100 * beta)), f"{beta}.csv") for beta in (1e-3, 3e-3, 6e-3)
    ]
    done = cli("extract", "series-resistance", *paths, "--window", "-1.5:-0.7", "--json")
    assert json.loads(done.out)["values"]["Rsd"] == approx(100, rel=0.005)
    assert "theta1_0" in cli("extract", "series-resistance", *paths).out


@pytest.mark.parametrize("command", [("extract", "cheung"), ("derive",)])
def test_commands_refuse_bad_outputs_and_keep_the_measurement(cli, csv, command):
    path = csv(diode())
    before = path.read_bytes()
    for options, cause in ((("--out", path), "overwrite"), (("--plot", "plot.gif"), ".png")):
        done = cli(*command, path, *options)
        assert (done.code, done.out) == (2, "")
        assert cause in done.err
    assert path.read_bytes() == before


def test_derive_command(cli, csv, tmp_path):
    path = csv(schottky(noise=0.001))
    printed = json.loads(cli("derive", path, "--json", "--plot", tmp_path / "plot.html").out)
    assert printed["dydx"][-1] == approx(13.135e-3, rel=0.02)
    assert printed["strength"] > 0
    assert "dI/dV" in cli("derive", path, "--method", "roy").out
    assert json.loads(cli("derive", path, "--log", "--strength", 50, "--json").out)["strength"] == 50
    assert cli("derive", path, "--out", tmp_path / "out.csv").code == 0
    assert pd.read_csv(tmp_path / "out.csv")["dydx"].iloc[-1] == approx(13.135e-3, rel=0.02)
    path = csv(schottky())
    swapped = json.loads(cli("derive", path, "--x", "I", "--y", "V", "--where", "V > 0.1", "--json").out)
    assert swapped["dydx"][-1] == approx(1 / 13.135e-3, rel=0.02)


def test_derive_takes_each_curve_apart(cli, csv, tmp_path):
    path = csv(joined(*(mosfet(theta1=0, theta2=0, eta=1.3, Vds=drain) for drain in (0.05, 0.1))))
    printed = json.loads(cli("derive", path, "--json", "--plot", tmp_path / "plot.svg").out)
    assert (printed["dydx"][90], printed["dydx"][181]) == approx((1e-4, 2e-4), rel=1e-3)
    assert len(printed["strength"]) == 2


SWEEP = np.linspace(0, 1.5, 31)
GUMMEL = {
    "Vbe": SWEEP / 2,
    "Vce": np.ones(31),
    "Ic": 1e-15 * np.exp(SWEEP / 2 / VT),
    "Ib": 1e-17 * np.exp(SWEEP / 2 / VT),
}


@pytest.mark.parametrize(
    ("data", "names"),
    [
        (diode(), ["iv", "dynamic-resistance", "ideality"]),
        (mosfet(), ["transfer", "gm"]),
        (joined(square_law(1.0, SWEEP), square_law(1.5, SWEEP)), ["output", "gds"]),
        (GUMMEL, ["gummel", "gain"]),
        ({"a": SWEEP, "b": SWEEP**2}, []),
    ],
)
def test_views_suit_the_data(data, names):
    data = as_dataset(data)
    assert [view.name for view in views_for(data)] == [*names, "columns"]
    for figure in (
        *(draw_view(name, data) for name in [*names, "columns"]),
        derivatives_figure("", curve_derivatives(data, None, None, strength=3)),
    ):
        assert np.isfinite(to_plotly(figure).data[0].y).any()


def test_all_takes_a_window_of_a_bipolar_transistors_voltage():
    result = extract("all", GUMMEL, window=(0.4, 0.6), fixed={"T": 300})
    assert result.values["gummel.n_c"] == approx(1, rel=1e-3)


def test_views_show_the_right_numbers():
    data = as_dataset(diode(T=350))
    (resistance,) = draw_view("dynamic-resistance", data).panels[0].series
    n_vt = 1.3 * VT * 350 / 300
    assert_allclose(resistance.y[12:], 20 + n_vt / (resistance.x[12:] + 1e-12), rtol=0.003)
    (ideality,) = draw_view("ideality", data, temperature=350).panels[0].series
    assert_allclose(ideality.y[12:40], 1.3, rtol=0.003)
    assert_allclose(draw_view("gain", as_dataset(GUMMEL)).panels[0].series[0].y, 100)
