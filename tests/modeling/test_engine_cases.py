"""The models of tests/cases/engine. The right values and errors are scipy's least squares on the same files."""

import numpy as np
import pandas as pd
import pytest

import studio
from studio import Model
from studio.data.reading.api import as_dataset
from studio.fitting.settings import Settings
from studio.ui.logic.tuning import Overlay
from tests.modeling.test_slips import CASES


def declared(*equations, inputs, outputs, parameters, **more):
    """Each name has a unit, or a unit and a range."""

    def entries(table):
        rows = {name: [own] if isinstance(own, str) else own for name, own in table.items()}
        return {name: dict(zip(("unit", "min", "max"), own, strict=False)) for name, own in rows.items()}

    tables = {"inputs": entries(inputs), "outputs": entries(outputs), "parameters": entries(parameters)}
    return Model(name="case", equations=list(equations), **tables, **more)


def agrees(found, **expected):
    assert found.verdict == "good", found
    for name, (value, error) in expected.items():
        assert found.values[name] == pytest.approx(value, abs=0.5 * error), name
        assert found.stderr[name] == pytest.approx(error, rel=0.4), name


@pytest.mark.parametrize(
    ("name", "values", "output", "expected"),
    [
        ("freezeout", {"T": 300, "Nd": 1e16, "Na": 1e15, "Ed": 0.045}, "n", 8.9636e15),
        ("freezeout", {"T": 300, "Nd": 1e14, "Na": 1e13, "Ed": 0.045}, "n", 8.99963e13),
        ("avalanche", {"V": 34, "I0": 1e-6, "BV": 30.5, "Rs": 2e3}, "I", 1.7522e-3),
        ("langevin", {"B": [0, 1e-9], "Ms": 3, "B0": 1}, "M", [0, 1e-9]),
        ("pulse", {"t": 0, "A": 2, "t0": 50, "s": 0.1, "tau": 0.06}, "y", 0),
    ],
)
def test_roots_and_finite_values(name, values, output, expected):
    found = studio.load_model(CASES / f"{name}.toml").evaluate_plain(values)
    np.testing.assert_allclose(found[output], expected, rtol=2e-5)


@pytest.mark.slow
def test_slopes_through_zero():
    found = studio.load_model(CASES / "symmetric.toml").evaluate({"V": 0, "I0": 1e-6, "V0": 0.4})
    assert found["G"] == pytest.approx(2.5e-6, rel=1e-12)
    values = {"V": [-0.9, -0.9 + 1e-9], "tox": 8, "Na": 2e17, "Vfb": -0.9}
    np.testing.assert_allclose(
        studio.load_model(CASES / "moscap.toml").evaluate(values)["C"], 0.31258, rtol=2e-5
    )


FITS = {
    "freezeout": {"Nd": (9.980e15, 0.052e15), "Na": (1.006e15, 0.022e15), "Ed": (0.04498, 0.00005)},
    "avalanche": {"BV": (30.502, 0.004), "Rs": (2000, 10)},
    "symmetric": {"I0": (0.998e-6, 0.004e-6), "V0": (0.3997, 0.0006)},
    "langevin": {"Ms": (2.9925, 0.0041), "B0": (0.1984, 0.0009)},
    "pulse": {"s": (0.0997, 0.0005), "tau": (0.0600, 0.0013)},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_fits_beside_poles_and_singularities(name):
    agrees(
        studio.fit(
            CASES / f"{name}.toml", CASES / f"{name}.csv", scale="log" if name == "avalanche" else "auto"
        ),
        **FITS[name],
    )


@pytest.mark.slow
def test_impedance_in_any_form(tmp_path):
    model = declared(
        "s = 2j*pi*f",
        "u = sqrt(s*tau)",
        "Z = Rs + 1/(Q*s**alpha + 1/(Rct + Rw*tanh(u)/u))",
        inputs={"f": "Hz"},
        outputs={"Z": "ohm"},
        parameters=dict.fromkeys(("Rs", "Rct", "Rw"), ("ohm", 0.1, 1e4))
        | {"Q": ("1", 1e-9, 1e-2), "alpha": ("1", 0.3, 1), "tau": ("s", 1e-3, 1e3)},
    )
    found = studio.fit(model, CASES / "impedance.csv")
    agrees(found, Rs=(14.996, 0.025), Rct=(220.0, 0.4), alpha=(0.8796, 0.0012), tau=(1.995, 0.019))
    f, real, imaginary = pd.read_csv(CASES / "impedance.csv").to_numpy().T
    z = real + 1j * imaginary
    for columns in (
        {"Z": z},
        {"Z' (ohm)": real, "-Z'' (ohm)": -imaginary},
        {"|Z| (kohm)": abs(z) / 1e3, "Phase (deg)": np.angle(z, deg=True)},
        {"Cp (F)": (1 / z).imag / (2 * np.pi * f), "G (S)": (1 / z).real},
    ):
        assert studio.fit(model, {"f (Hz)": f, **columns}).values == pytest.approx(found.values, rel=1e-5)
    nyquist, magnitude, phase, _ = found.figure().panels
    np.testing.assert_allclose([nyquist.series[0].y, magnitude.series[0].y], [-imaginary, abs(z)])
    assert phase.x.log
    np.testing.assert_allclose(model.evaluate({"f": f, **found.values})["Z"], z, rtol=0.03)
    found.plot(tmp_path / "impedance.png")


@pytest.mark.slow
def test_bloch_gruneisen():
    model = declared(
        "R = R0 + A*(T/D)**5*Integral(x**5/(4*sinh(x/2)**2), (x, 0, D/T))",
        inputs={"T": "K"},
        outputs={"R": "ohm"},
        parameters={"R0": ("ohm", 0, 10), "A": ("ohm", 0.1, 1e3), "D": ("K", 10, 2000)},
    )
    found = studio.fit(model, CASES / "metal.csv", scale="linear")
    agrees(found, R0=(0.4002, 0.0008), A=(34.92, 0.03), D=(229.55, 0.21))


@pytest.mark.slow
def test_resonant_tunnelling():
    model = declared(
        "supply(E) = log(1 + exp((EF - E)/(k_B*T)))",
        "I = J0*Integral((supply(E) - supply(E + q*V))/(1 + ((E - E0 + q*V/2)/G)**2), (E, 0, top))",
        inputs={"V": "V"},
        outputs={"I": "A"},
        parameters={"J0": ("A/eV", 0.01, 100), "E0": ("eV", 0.05, 0.3), "G": ("meV", 0.5, 50)},
        constants={"EF": {"unit": "eV", "value": 0.05}, "top": {"unit": "eV", "value": 0.6}}
        | {"T": {"unit": "K", "value": 77}},
    )
    found = studio.fit(model, CASES / "resonant.csv", scale="log")
    agrees(found, J0=(1.993, 0.010), E0=(0.12002, 0.00002), G=(2.003, 0.006))


@pytest.mark.slow
def test_memristor(tmp_path):
    model = declared(
        "I = V/(Ron*x + Roff*(1 - x))",
        "diff(x, t) = 4*k*I*x*(1 - x)",
        inputs={"t": "s", "V": "V"},
        outputs={"I": "A"},
        parameters={"k": ("1/C", 10, 1e6), "Roff": ("ohm", 200, 1e6)},
        constants={"Ron": {"unit": "ohm", "value": 100}},
        states={"x": {"initial": 0.2}},
    )
    data = pd.read_csv(CASES / "memristor.csv")
    found = studio.fit(model, data, scale="linear")
    agrees(found, k=(5045, 41), Roff=(10010, 12))
    late = studio.fit(
        model, data, scale="linear", where="t > 0.3"
    )  # The state follows the rows left out too.
    np.testing.assert_allclose(late.fitted["I"], found.fitted["I"][late.rows], rtol=0.01, atol=1e-9)
    twice = studio.fit(model, pd.concat([data, data]), scale="linear")
    assert twice.values == pytest.approx(found.values, rel=1e-5)
    found.save(tmp_path / "fit.json")
    stored = studio.load_result(tmp_path / "fit.json")
    again = stored.predict({"t": data["t (s)"], "V": data["V (V)"]})
    np.testing.assert_allclose(again["I"], found.fitted["I"], rtol=1e-7, atol=1e-15)
    assert stored.figure().panels[0].x.label == "t"


@pytest.mark.slow
def test_a_shifted_reference_curve():
    x, y = pd.read_csv(CASES / "reference_curve.csv").to_numpy().T.tolist()
    model = declared(
        "C = A*F((V - dV)/s)",
        inputs={"V": "V"},
        outputs={"C": "pF"},
        parameters={"A": ("1", 0.5, 2), "dV": ("V", -0.5, 0.5), "s": ("1", 0.5, 2)},
        tables={"F": {"x": x, "y": y, "x_unit": "V", "y_unit": "pF"}},
    )
    found = studio.fit(model, CASES / "stressed_curve.csv", scale="linear")
    agrees(found, A=(0.9706, 0.0003), dV=(0.1198, 0.0003), s=(1.150, 0.002))


@pytest.mark.slow
def test_errors_in_both_variables(tmp_path):
    found = studio.fit(CASES / "line.toml", CASES / "both_noisy.csv", sigma={"x": 1, "y": 0.2})
    agrees(found, a=(2.013, 0.070), b=(1.38, 0.39))
    found.save(tmp_path / "fit.json")
    band = studio.load_result(tmp_path / "fit.json").predict({"x": [0]})
    assert (band["y_high"] - band["y"])[0] == pytest.approx(1.96 * found.stderr["b"], rel=0.02)


@pytest.mark.slow
def test_the_orthogonal_distance_from_a_bent_curve():
    from scipy.optimize import least_squares

    random, true = np.random.default_rng(1), np.linspace(0, 3, 30)
    x, y = true + random.normal(0, 0.1, 30), 2 * np.exp(true) + random.normal(0, 0.3, 30)
    model = declared("y = a*exp(b*x)", inputs={"x": ""}, outputs={"y": ""}, parameters={"a": "", "b": ""})
    found = studio.fit(model, {"x": x, "y": y}, sigma={"x": 0.1, "y": 0.3})
    best = least_squares(
        lambda p: np.r_[(p[0] * np.exp(p[1] * p[2:]) - y) / 0.3, (p[2:] - x) / 0.1], [2, 1, *x]
    )
    np.testing.assert_allclose(list(found.values.values()), best.x[:2], rtol=1e-4)
    errors = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal()[:2])
    np.testing.assert_allclose(list(found.stderr.values()), errors, rtol=1e-3)


@pytest.mark.slow
def test_weak_localization():
    model = declared(
        "x = hbar/(4*q*L**2*Abs(B))",
        "dG = alpha*q**2/(2*pi**2*hbar)*(digamma(1/2 + x) - log(x))",
        inputs={"B": "tesla"},
        outputs={"dG": "uS"},
        parameters={"alpha": ("1", -3, 3), "L": ("nm", 5, 5000)},
    )
    agrees(
        studio.fit(model, CASES / "localization.csv", scale="linear"), alpha=(-0.498, 0.002), L=(180.5, 0.8)
    )


@pytest.mark.slow
def test_uptake_by_diffusion():
    model = declared(
        "y = M*(1 - 8/pi**2*Sum(exp(-(2*k - 1)**2*t/tau)/(2*k - 1)**2, (k, 1, 200)))",
        inputs={"t": "s"},
        outputs={"y": "1"},
        parameters={"M": ("1", 0, 10), "tau": ("s", 0.1, 1e4)},
    )
    agrees(studio.fit(model, CASES / "uptake.csv", scale="linear"), M=(1.798, 0.002), tau=(89.5, 0.3))


@pytest.mark.slow
def test_a_point_with_no_value_is_left_out_and_named(tmp_path):
    model = declared(
        "y = (exp(a*x) - exp(b*x))/x", inputs={"x": ""}, outputs={"y": ""}, parameters={"a": "", "b": ""}
    )
    x = np.arange(-10, 11) / 5
    y = (np.exp(x + 1e-9) - np.exp(-2 * (x + 1e-9))) / (x + 1e-9) + 1e-3 * np.sin(40 * x)
    found = studio.fit(model, {"x": x, "y": y})
    assert found.values == pytest.approx({"a": 1, "b": -2}, rel=1e-3)
    assert "Left out 1 of 21 points: where the model has no value, first at x = 0." in found.warnings
    found.save(tmp_path / "fit.json")
    assert np.isfinite(studio.load_result(tmp_path / "fit.json").predict({"x": [1]})["y_low"]).all()


def test_parts_in_columns_of_their_own_and_the_preview():
    model = declared(
        "Z = 1/(1/R + 2j*pi*f*1e-6/R)",
        "Zr = re(Z)",
        "Zi = -im(Z)",
        inputs={"f": ""},
        outputs={"Zr": "ohm", "Zi": "ohm"},
        parameters={"R": "ohm"},
    )
    for columns in ({"Zr (ohm)": [3, 4], "Zi (ohm)": [1, 2]}, {"Z (ohm)": [3 - 1j, 4 - 2j]}):
        overlay = Overlay(model, as_dataset({"f": [1, 2], **columns}), Settings())
        assert overlay.selection["Zi"].tolist() == [1, 2]
    assert np.isfinite(overlay.figure({"R": 3}).panels[0].series[-1].y).all()
