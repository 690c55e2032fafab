import io

import numpy as np
import pytest
from pytest import approx

from benchmarks.derivative import outcomes
from studio import StudioError, extract
from studio.extraction.worksheet import AssumptionError
from tests.extraction.devices import TABLE_1, VT, diode, joined, mirrored, schottky

WITH_RS = ("cheung", "werner", "norde", "power-exponent")
METHODS = ("ln-iv", *WITH_RS)
ROOM = {"T": 300}


@pytest.mark.parametrize("method", WITH_RS)
def test_table_1_is_recovered_although_the_current_is_near_is(method):
    result = extract(method, schottky(), fixed=TABLE_1)
    assert result.values["n"] == approx(1, rel=1e-3)
    assert result.values["Rs"] == approx(50, rel=3e-3)
    assert result.values["phi_b"] == approx(0.6, abs=1e-4)
    assert not result.warnings


@pytest.mark.parametrize("method", METHODS)
def test_table_1_with_its_noise(method):
    result = extract(method, schottky(noise=0.01), fixed=TABLE_1)
    assert result.values["n"] == approx(1, abs=0.06)
    assert result.values["phi_b"] == approx(0.6, abs=0.004)
    assert result.values.get("Rs", 50) == approx(50, rel=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_polarity_and_row_order_change_nothing_but_the_window(method):
    data = diode(v=np.linspace(-0.5, 1.1, 161), noise=0.002, floor=1e-11)
    usual = extract(method, data, fixed=ROOM)
    turned = extract(method, {name: values[::-1] for name, values in mirrored(data).items()}, fixed=ROOM)
    assert usual.values["n"] == approx(1.3, rel=0.01)
    assert turned.values == approx(usual.values, rel=1e-6, abs=0)
    assert turned.window == approx((-usual.window[1], -usual.window[0]))


def test_ln_iv_finds_the_ideal_region_between_leakage_and_resistance():
    data = diode(1e-15, 1.0, 10)
    data["I"] = data["I"] + 1e-12 * np.expm1(data["V"] / (2 * VT)) + data["V"] / 1e11
    result = extract("ln-iv", data, fixed=ROOM)
    assert result.values["n"] == approx(1, abs=0.04)
    assert 0.45 < result.window[0] < result.window[1] < 0.68


def test_a_spike_an_offset_and_a_compliance_plateau_are_left_out():
    data = diode(noise=0.002, floor=1e-11)
    data["I"] = np.minimum(data["I"] - 1e-10, 0.01)
    data["I"][50] *= 5
    result = extract("cheung", data, fixed=ROOM)
    assert (result.values["n"], result.values["Rs"]) == approx((1.3, 20), rel=0.01)
    assert result.window[1] < 0.98
    assert "flagged" in result.notes[0]
    assert "jump out" in result.notes[1]


def test_a_given_window_is_used_and_shown():
    result = extract("ln-iv", mirrored(diode()), fixed=ROOM, window=("-300 mV", -0.5))
    assert result.window == result.figure().panels[0].window == approx((-0.5, -0.3))
    assert result.values["Is"] == approx(1e-12, rel=0.005, abs=0)
    assert "Series resistance" in " ".join(extract("ln-iv", diode(), fixed=ROOM, window=(0.6, 0.75)).warnings)


def test_an_assumed_temperature_and_richardson_constant_are_named():
    assert "300 K was assumed" in extract("cheung", diode()).warnings[0]
    result = extract("cheung", schottky(), fixed={"T": "25.01 degC", "area": "0.384 mm^2"})
    assert result.values["phi_b"] == approx(0.6, abs=1e-4)
    assert "A_star = 112" in result.warnings[0]


V = np.linspace(0, 2, 81)
NO_DIODE = {
    "resistor": V / 100,
    "square law": 1e-3 * V**2,
    "cube law": 1e-3 * V**3,
    "open circuit": 1e-12 * np.random.default_rng(0).standard_normal(81),
    "zero": 0 * V,
    "saturating": 1e-3 * np.tanh(V),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", NO_DIODE)
def test_what_is_no_diode_gets_a_reason_and_no_number(method, kind):
    with pytest.raises(AssumptionError):
        extract(method, {"V": V, "I": NO_DIODE[kind]})


def test_without_a_resistive_region_methods_say_so():
    data = diode(v=np.linspace(0, 0.45, 60), noise=0.005)
    assert "Rs is not resolved" in extract("cheung", data, fixed=ROOM).warnings[0]
    with pytest.raises(AssumptionError, match="no minimum"):
        extract("norde", data, fixed=ROOM)
    with pytest.raises(AssumptionError, match="no peak"):
        extract("power-exponent", data, fixed=ROOM)


def test_few_points_are_a_reason_for_doubt():
    result = extract("cheung", diode(v=np.linspace(0.3, 1, 11)), fixed=ROOM)
    assert result.values["n"] == approx(1.3, rel=0.02)
    assert "only 11 usable points" in result.warnings[0]


def test_norde_takes_n_and_gamma():
    result = extract("norde", diode(), fixed={**ROOM, "n": 1.3, "gamma": 4})
    assert result.values["Rs"] == approx(20, rel=0.003)
    with pytest.raises(StudioError, match="gamma is above n"):
        extract("norde", diode(), fixed={"gamma": 1})


def temperature_series():
    curves = [
        schottky(T, 0.75, 0.6, noise=0.005, seed=T) | {"T": np.full(101, float(T))} for T in (250, 300, 350)
    ]
    return joined(*curves)


def test_richardson():
    result = extract("richardson", temperature_series(), fixed={"area": 0.00384})
    assert result.values["phi_b"] == approx(0.75, abs=0.001)
    assert result.values["A_star"] == approx(112, rel=0.03)
    assert [row["T"] for row in result.table] == [250, 300, 350]
    assert not result.warnings
    with pytest.raises(AssumptionError, match="two or more temperatures"):
        extract("richardson", diode(), fixed=ROOM)


def test_richardson_holds_a_given_constant():
    result = extract("richardson", temperature_series(), fixed={"area": 0.00384, "A_star": 11.2})
    assert result.values["phi_b"] == approx(0.75 - 8.617e-5 * 300 * np.log(10), abs=0.001)
    assert result.values["phi_b_slope"] == approx(0.75, abs=0.001)
    assert "richardson-differs" in [remark.code for remark in result.remarks]


def test_of_several_temperatures_the_one_nearest_room_is_used_and_named():
    result = extract("cheung", temperature_series())
    assert "T = 300 K" in result.notes[0]
    assert result.values["n"] == approx(1, abs=0.003)
    assert extract("cheung", temperature_series(), where="T == 350").values["n"] == approx(1, abs=0.01)


def test_local_ideality_and_dynamic_resistance():
    assert extract("ideality", diode(), fixed=ROOM).values["n"] == approx(1.3, rel=0.003)
    top = extract("dynamic-resistance", schottky(), fixed=TABLE_1).values
    assert (top["I"], 1 / top["r"]) == approx((0.98045e-3, 13.135e-3), rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cheung", "werner"])
def test_errors_cover_the_truth_and_are_not_inflated(method):
    by_name = {name: miss / error for name, (miss, _, error) in outcomes(method, 0.01, 30).items()}
    misses = np.concatenate(list(by_name.values()))
    assert len(misses) == 90
    assert np.mean(np.abs(misses) < 2) >= 0.9
    assert np.mean(np.abs(by_name["Rs"]) < 2) >= 0.9
    assert abs(by_name["Rs"].mean()) < 0.5  # Smoothing alone would put Rs low by nearly one error.
    assert 0.7 < misses.std() < 1.3


def test_a_very_dense_sweep_is_averaged_without_bias():
    result = extract("cheung", diode(v=np.linspace(0, 1.1, 100_000), noise=0.01), fixed={"T": 300})
    assert any("50 neighbouring points" in note for note in result.notes)
    assert (result.values["n"], result.values["Rs"]) == pytest.approx((1.3, 20), rel=5e-3)


def test_a_fixed_temperature_cannot_relabel_a_series():
    series = [diode(T=T) | {"T": T} for T in (250.0, 300.0)]
    with pytest.raises(StudioError, match="T is fixed, but it varies"):
        extract("cheung", series, fixed={"T": 300})
    assert extract("cheung", series, fixed={"T": 300}, where="T == 300").values["n"] == pytest.approx(
        1.3, 1e-3
    )
    assert "though the data say 250 K" in extract("cheung", series[0], fixed={"T": 300}).warnings[0]


def test_results_print_on_a_console_without_greek(monkeypatch):
    result = extract("cheung", diode(noise=0.01))
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert repr(result).isascii()
    assert "ohm +/- " in repr(result)
