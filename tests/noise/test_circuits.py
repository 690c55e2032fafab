"""White noise derived from a circuit, against closed forms in the current."""

import numpy as np
import pytest
from pytest import approx
from scipy.constants import e, k

import studio
from tests.noise.devices import VT

KT = k * 300
CURRENT = np.geomspace(1e-15, 1e-3, 13)
PIN = {"Is": 2e-14, "m": 4.55, "K": 6.15, "Rs": 1000}


def pin_sclc(i, Is, m, K, Rs, Gamma2):
    """V and S_I: each element's voltage noise, over the whole resistance squared."""
    diode, space = 2 * VT / (i + Is), K * i ** (1 / m) / (m * i)
    voltage_noise = 2 * e * (i + 2 * Is) * Gamma2 * diode**2 + 4 * KT * (m * space + Rs)
    return 2 * VT * np.log1p(i / Is) + K * i ** (1 / m) + Rs * i, voltage_noise / (diode + space + Rs) ** 2


def pin_series_diodes(i, Is_rec, Is_diff, K, Gamma2):
    rec, diff, space = 2 * VT / (i + Is_rec), VT / (i + Is_diff), K / (2 * np.sqrt(i))
    voltage_noise = (
        2 * e * ((i + 2 * Is_rec) * Gamma2 * rec**2 + (i + 2 * Is_diff) * diff**2) + 8 * KT * space
    )
    voltage = VT * (2 * np.log1p(i / Is_rec) + np.log1p(i / Is_diff)) + K * np.sqrt(i)
    return voltage, voltage_noise / (rec + diff + space) ** 2


def nip_sclc(i, Is_rec, Is_diff, K, Gamma2):
    """With u = exp(Vj/(2·vt)), the two diodes make a quadratic, solved here without cancellation."""
    total = i + Is_rec + Is_diff
    u = 2 * total / (Is_rec + np.sqrt(Is_rec**2 + 4 * Is_diff * total))
    junction, space = VT / (Is_rec * u / 2 + Is_diff * u**2), K / (2 * np.sqrt(i))
    shot = 2 * e * (Gamma2 * Is_rec * (u + 1) + Is_diff * (u**2 + 1))
    return 2 * VT * np.log(u) + K * np.sqrt(i), (shot * junction**2 + 8 * KT * space) / (
        junction + space
    ) ** 2


@pytest.mark.parametrize("Gamma2", [0.5, 0.75, 1])
@pytest.mark.parametrize(
    ("form", "values"),
    [
        (pin_sclc, PIN),
        (pin_series_diodes, {"Is_rec": 1.1e-14, "Is_diff": 4e-10, "K": 60}),
        (nip_sclc, {"Is_rec": 2.5e-15, "Is_diff": 2.5e-20, "K": 920}),
    ],
)
def test_the_three_circuits_equal_their_closed_forms(form, values, Gamma2):
    voltage, density = form(CURRENT, **values, Gamma2=Gamma2)
    found = studio.load_model(form.__name__).evaluate({"V": voltage, **values, "Gamma2": Gamma2})
    assert found["I"] == approx(CURRENT, rel=1e-8, abs=0)
    assert found["S_I"] == approx(density, rel=1e-8, abs=0)


def test_the_checked_figures_of_d697():
    voltage, _ = pin_sclc(np.array([2.3e-9, 110e-9]), **PIN, Gamma2=0.5)
    found = studio.load_model("pin_sclc").evaluate({"V": voltage, **PIN})
    assert found["S_I"] == approx([8.34e-28, 4.50e-26], rel=1.5e-3, abs=0)


@pytest.mark.slow
def test_gamma2_is_fitted_with_the_current():
    current, random = np.geomspace(1e-11, 1e-4, 30), np.random.default_rng(0)
    voltage, density = pin_sclc(current, **PIN, Gamma2=0.75)
    scatter = 1 + 0.01 * random.standard_normal((2, 30))
    result = studio.fit("pin_sclc", {"V": voltage, "I": current * scatter[0], "S_I": density * scatter[1]})
    assert result.values["Gamma2"] == approx(0.75, abs=3 * result.stderr["Gamma2"])
    assert result.stderr["Gamma2"] < 0.01
    assert result.values["Is"] == approx(2e-14, rel=0.03, abs=0)


def test_a_users_circuit_has_thermal_noise_at_rest_and_its_closed_form_under_bias(tmp_path):
    path = tmp_path / "leaky.toml"
    path.write_text(
        """
        name = "leaky"
        inputs = { V = { unit = "V" }, T = { unit = "K", default = 300 } }
        outputs = { I = { unit = "A" }, S_I = { unit = "A^2/Hz" } }
        parameters = { Is = { unit = "A" }, Rp = { unit = "ohm" }, Rs = { unit = "ohm" } }
        [circuit]
        topology = "series(parallel(junction, leak), contact)"
        elements.junction = { type = "diode", Is = "Is" }
        elements.leak = { current = "V/Rp", noise = "4*k_B*T/r" }
        elements.contact = { type = "resistor", R = "Rs" }
        """,
        encoding="utf-8",
    )
    junction = np.array([0, -1, 0.2, 0.5])
    forward = 1e-9 * np.exp(junction / VT)
    current, inner = forward - 1e-9 + junction / 1e7, 1 / (forward / VT + 1e-7)
    density = ((2 * e * (forward + 1e-9) + 4 * KT / 1e7) * inner**2 + 4 * KT * 50) / (inner + 50) ** 2
    found = studio.load_model(path).evaluate({"V": junction + 50 * current, "Is": 1e-9, "Rp": 1e7, "Rs": 50})
    assert found["S_I"] == approx(density, rel=1e-8, abs=0)
    assert found["S_I"][0] == approx(4 * KT / found["r_total"][0], rel=1e-9, abs=0)  # Nyquist's theorem.
