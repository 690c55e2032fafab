"""The methods behind an analysis's figures, on devices from closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.constants import e, epsilon_0
from scipy.optimize import brentq, minimize_scalar

from studio import StudioError, extract
from studio.data.reading.api import from_table
from tests.extraction.devices import (
    VT,
    cell,
    cell_current,
    diode,
    joined,
    mirrored,
    mosfet,
    square_law,
    with_noise,
)


def codes(found):
    return {remark.code for remark in found.remarks}


@pytest.mark.parametrize("voltage_sign", [1, -1])
@pytest.mark.parametrize("current_sign", [1, -1])
def test_a_cell_in_any_sign(voltage_sign, current_sign):
    data = cell(noise=2e-7)
    data = {"V": voltage_sign * data["V"], "I": current_sign * data["I"]}
    found = extract("solar", data, fixed={"area": 0.1, "irradiance": 80})
    voc, isc = brentq(cell_current, 0, 2), cell_current(0.0)
    power = -minimize_scalar(lambda v: -v * cell_current(v), bounds=(0, voc)).fun
    exact = {"Voc": voc, "Isc": isc, "Jsc": isc / 1e-5, "FF": power / voc / isc, "PCE": power / 8e-3}
    assert {name: found.values[name] for name in exact} == approx(exact, rel=1e-3)
    assert (found.values["Rs"], found.values["Rsh"]) == approx((20, 2e4), rel=0.05)
    assert not found.warnings and "assumed-temperature" in codes(found)


def test_a_cells_two_scans_and_what_a_short_sweep_cannot_give():
    back = {name: values[::-1] for name, values in cell(Iph=2.2e-3, Rs=1e-3).items()}
    found = extract("solar", joined(cell(Rs=1e-3), back))
    assert [row["direction"] for row in found.table] == ["forward", "reverse"]
    assert found.values["hysteresis"] == approx(1 - 2 / 2.2, abs=0.01)
    short = extract("solar", cell(), where="V < 0.7")
    assert (short.verdict, list(short.values)) == ("doubtful", ["Isc"])
    assert extract("solar", cell(), fixed={"area": 0.01}).remarks[0].code == "implausible"
    with pytest.raises(StudioError, match="dark"):
        extract("solar", diode())


def test_shunt_rectification_and_breakdown():
    v = np.linspace(-1, 1, 101)
    leaky = diode(v=v)["I"] + v / 1e6
    assert extract("shunt", {"V": v, "I": leaky}).values["Rsh"] == approx(1e6, rel=0.02)
    assert extract("rectification", {"V": v, "I": leaky}).values["rectification"] == approx(
        -leaky[-1] / leaky[0]
    )
    coarse = {"V": np.linspace(-1.5, 1.5, 7), "I": np.array([-1.6, -1.4, -1.2, 0, 68, 155, 240]) * 1e-3}
    assert extract("rectification", coarse).values["rectification"] == approx(150)
    with pytest.raises(StudioError, match="no shunt"):
        extract("shunt", diode(v=v))
    v = np.linspace(-14, 0.7, 148)
    zener = {"V": v, "I": diode(v=v, Is=1e-9)["I"] - 1e-9 * np.exp((-v - 12) / 0.15)}
    assert extract("breakdown", zener).values["BV"] == approx(12.4, abs=0.15)
    assert extract("breakdown", zener, fixed={"I_crit": "1 uA"}).values["BV"] == approx(13.036, abs=0.005)
    for sound in (diode(v=v, Is=1e-9), diode(v=np.linspace(0, 3.5, 71), Is=1e-26, n=2, floor=1e-12)):
        with pytest.raises(StudioError, match="no breakdown"):
            extract("breakdown", sound)


def test_an_rs_that_misses_the_top_of_the_sweep_is_doubtful():
    current = np.geomspace(1e-9, 0.1, 120)
    voltage = 1.2 * VT * np.log(current / 1e-13) + 5 * current + 600 * current**2
    found = extract("cheung", {"V": voltage, "I": current}, fixed={"T": 300})
    assert found.verdict == "doubtful"
    assert "misses-curve" in codes(found)


def test_an_ideality_below_one_names_the_assumed_temperature():
    found = extract("ln-iv", diode(T=200, n=1.15, Is=1e-19))
    assert found.verdict == "doubtful"
    assert (found.remarks[0].code, found.remarks[0].remedy.name) == ("implausible", "T")


def pads(gaps, contact):
    v = np.linspace(-0.1, 0.1, 11)
    return joined(*({"L (um)": np.full(11, gap), "V": v, "I": v / (2 * contact + 2 * gap)} for gap in gaps))


def test_transfer_length_method():
    found = extract("tlm", pads([5, 10, 20, 40], 5), fixed={"W": "100 um"})
    exact = {"Rsheet": 200, "Rc": 5, "L_T": 2.5e-6, "rho_c": 200 * 2.5e-6**2}
    assert {name: found.values[name] for name in exact} == approx(exact, rel=1e-6, abs=0)
    assert "Rsheet" not in extract("tlm", pads([5, 10, 20], 5)).values
    assert extract("tlm", pads([5, 10, 20, 40], -2)).status == "negative"
    with pytest.raises(StudioError, match="two or more lengths"):
        extract("tlm", pads([5], 5))


@pytest.mark.parametrize(
    ("contacts", "temperatures"),
    [([5] * 4 + [7] * 4, [275] * 4 + [325] * 4), ([5] * 4, [294.8, 294.9, 294.9, 295.1])],
    ids=["as far above 300 K as below", "a room that drifts"],
)
def test_a_series_of_curves_is_taken_whole_and_at_one_temperature(contacts, temperatures):
    v = np.linspace(-0.1, 0.1, 11)
    curves = [
        {"L": 1e-6 * gap, "V": v, "I": v / (2 * contact + 2 * gap), "T": kelvin}
        for gap, contact, kelvin in zip([5, 10, 20, 40] * 2, contacts, temperatures, strict=False)
    ]
    found = extract("tlm", curves)
    assert found.values["Rc"] == approx(5) and len(found.table) == 4


def test_a_table_of_resistances_is_read_at_one_temperature_and_without_flagged_rows():
    gaps = np.tile([5.0, 10, 20, 40], 2)
    ohms = 10 + gaps * np.repeat([2.3, 2], 4)
    ohms[-1] = 70
    table = {"L (um)": gaps, "R (ohm)": ohms, "T (K)": np.repeat([350.0, 300], 4)}
    found = extract("tlm", from_table(table, name="pads", flags=np.arange(8) == 7), fixed={"W": "100 um"})
    assert (found.values["Rsheet"], found.values["Rc"]) == approx((200, 5))


def test_a_junctions_capacitance_either_way_round():
    v, silicon = np.linspace(-8, 0.3, 60), 11.7 * epsilon_0
    abrupt = 1e-6 * np.sqrt(e * silicon * 1e22 / (2 * (0.7 - v)))
    for sign in (1, -1):
        found = extract("mott-schottky", {"V": sign * v, "C (F)": abrupt}, fixed={"area": "1 mm^2"})
        assert (found.values["N"], found.values["Vbi"], found.verdict) == (approx(1e22), approx(0.7), "good")
    graded = {"V": v, "C (F)": 2e-11 / (1 - v / 0.6) ** 0.33}
    assert extract("junction-capacitance", graded).values == approx(
        {"Cj0": 2e-11, "Vj": 0.6, "M": 0.33}, rel=1e-4, abs=0
    )
    assert extract("mott-schottky", graded).status == "bent"
    with pytest.raises(StudioError, match="as a junction's does"):
        extract("mos-capacitor", graded, fixed={"area": 1})


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mos_capacitor_from_its_surface_potential(sign):
    """The majority carriers' charge, with the depletion stopped at twice the Fermi potential."""
    silicon, oxide, doping = 11.7 * epsilon_0, 3.9 * epsilon_0 / 20e-9, 5e22
    debye, limit = np.sqrt(silicon * VT / (e * doping)), 2 * np.log(doping / 1e16)
    u = np.linspace(-11, limit, 400)
    field = np.sign(u) * np.sqrt(2 * (np.exp(-u) + u - 1))
    gate = -0.9 + VT * u + silicon * VT / debye * field / oxide
    series = 1 / (1 / oxide + debye * field / (silicon * (1 - np.exp(-u))))
    v = np.linspace(-7, 4, 221)
    found = extract(
        "mos-capacitor", {"V": sign * v, "C (F)": 1e-8 * np.interp(v, gate, series)}, fixed={"area": 1e-4}
    )
    assert found.values["tox"] == approx(20e-9, rel=0.015, abs=0)
    assert found.values["N"] == approx(doping, rel=0.06)
    assert found.values["Vfb"] == approx(-0.9 * sign, abs=0.03)


def test_early_voltage_and_gain():
    v = np.linspace(0, 5, 51)
    curves = [
        {"Vce": v, "Ib": np.full(51, base), "Ic": 150 * base * (1 + v / 60) * -np.expm1(-v / 0.04)}
        for base in (1e-5, 2e-5, 4e-5)
    ]
    for data in (joined(*curves), mirrored(joined(*curves))):
        assert extract("early", data).values == approx({"VA": 60, "beta": 150}, rel=1e-3)


def test_the_gain_is_of_one_temperature_and_a_window_may_be_open_in_either_sign():
    base = 1e-5 * np.arange(1, 9)
    curve = {"Ib": base, "Ic": np.repeat([100, 200], 4) * base}
    hot = {"Ib": base, "Ic": 300 * base, "T": 400}
    assert extract("current-gain", [hot, curve | {"T": 300}]).values["beta"] == approx(200)
    assert extract("current-gain", curve, window=(None, 45e-6)).values["beta"] == approx(100)
    pnp = extract("current-gain", mirrored(curve), window=(-45e-6, None))
    assert (pnp.values["beta"], *pnp.window) == approx((100, -4e-5, -1e-5))


GATE = np.linspace(-0.2, 2.6, 113)


@pytest.mark.parametrize("sign", [1, -1])
def test_body_effect_hysteresis_and_mobilities(sign):
    def signed(data):
        return data if sign > 0 else mirrored(data)

    def stepped(body):
        threshold = 0.5 + 0.4 * (np.sqrt(0.8 - body) - np.sqrt(0.8))
        return square_law(GATE, 0.05, Vt=threshold) | {"Vbs": np.full(len(GATE), body)}

    family = signed(joined(*map(stepped, (0, -0.6, -1.2))))
    assert extract("body-effect", family).values["gamma"] == approx(0.4, rel=0.02)
    loop = signed(joined(square_law(GATE, 0.05), square_law(GATE[::-1], 0.05, Vt=0.7)))
    assert extract("hysteresis", loop).values == approx({"hysteresis": 0.2, "Vt_shift": 0.2 * sign}, abs=2e-3)
    sizes = {"W": "10 um", "L": "1 um", "Cox": "500 nF/cm^2"}
    found = extract("peak-gm", signed(mosfet(theta1=0, theta2=0, beta=1e-3, noise=0.01)), fixed=sizes)
    assert found.values["mu_lin"] == approx(0.02, rel=0.02)
    assert extract("sqrt-current", signed(square_law(GATE, 3.0)), fixed=sizes).values["mu_sat"] == approx(
        0.02, rel=0.01
    )
    assert extract("peak-gm", loop, fixed=sizes | {"Cox": 5e-10}).status == "outside physics: mu_lin"


def test_a_rising_mobility_gives_the_tangent_at_the_end_and_no_advice_leads_in_a_circle():
    v = np.linspace(-3, 10, 66)
    rising = {"Vgs": v, "Vds": np.full(66, 0.1), "Ids": 1e-6 * (0.1 * np.logaddexp(0, (v - 1) / 0.1)) ** 1.3}
    found = extract("peak-gm", rising)
    assert (found.values["Vt"], found.verdict) == (approx(10 - 9 / 1.3, abs=0.02), "good")
    assert "still-rising" in codes(found)
    for drain in (0.02, 0.1, 0.3, 0.8, 2):
        for top in (0.6, 0.8, 2):
            data, given = square_law(np.linspace(-0.2, top, 60), drain), 0
            for method in ("peak-gm", "sqrt-current"):
                try:
                    given += bool(extract(method, data).values)
                except StudioError:
                    continue
            assert given


def test_a_kink_is_a_rise_of_gds_and_a_knee_is_none():
    v = np.linspace(0, 3, 121)
    plain = square_law(1.2, v, lambda_=0.05)
    kinked = plain | {"Ids": with_noise(plain["Ids"] * (1 + 0.1 * np.tanh((v - 2) / 0.2)), 5e-4, 0, 0)}
    # Half way up the flank of sech², which is 0.88 widths before its peak.
    assert extract("kink-onset", mirrored(kinked)).values["Vkink"] == approx(-(2 - 0.88 * 0.2), abs=0.05)
    stepped = plain | {"Ids": plain["Ids"] * (1 + 0.01 * (v > 2))}
    for control in (
        plain,
        stepped,
        square_law(0.3, v, dibl=0.05),
        plain | {"Ids": with_noise(plain["Ids"], 0.01, 0, 1)},
    ):
        with pytest.raises(StudioError, match="no kink"):
            extract("kink-onset", control)


def test_the_shift_under_stress():
    time = np.geomspace(0.01, 1e4, 91)
    read = {"t": time, "Ids": square_law(2.0, 0.05, Vt=0.5 + 0.1 * time**0.2)["Ids"]}
    found = extract("threshold-shift", [square_law(GATE, 0.05), read], fixed={"V_read": 2})
    assert [row["shift"] for row in found.table] == approx(
        [0.1 * row["t"] ** 0.2 for row in found.table], abs=3e-3
    )
    assert found.values["exponent"] == approx(0.2, abs=0.003)


def test_a_stress_record_is_held_against_the_fresh_curve_at_its_own_drain_voltage():
    time, stamps = np.geomspace(1, 1e4, 41), np.linspace(1, 60, len(GATE))
    fresh = [square_law(GATE, drain) | {"t": stamps} for drain in (0.05, 0.2)]
    read = {"t": time, "Ids": square_law(2.0, 0.2, Vt=0.5 + 0.02 * time**0.2)["Ids"], "Vds": 0.2}
    found = extract("threshold-shift", [*fresh, read], fixed={"V_read": 2})
    assert found.values["shift"] == approx(0.02 * 1e4**0.2, abs=0.005)
    with pytest.raises(StudioError, match="no transfer curve"):
        extract("threshold-shift", [fresh[0], read], fixed={"V_read": 2})
