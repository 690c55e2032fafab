"""The parts of a spectrum, the white floor and the law S ∝ I^a."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.constants import e

from studio import StudioError, extract
from tests.conftest import ROOT
from tests.noise.devices import density, scattered

F = np.geomspace(1, 1e5, 251)
MEASURED = ROOT / "examples" / "data" / "pin_nip_measured.csv"
PIN2 = "chip == 'D697' and diode == 'PIN2'"


@pytest.mark.slow
def test_the_truth_of_the_made_spectrum(shared):
    name = "made_current_noise_psd.csv"
    truth = json.loads((shared / "lab/expected.json").read_bytes())[name]["truth"]
    result = extract("noise-spectrum", shared / "lab" / name)
    keys = {"A": "A_at_1Hz_A2_per_Hz", "gamma": "gamma", "B1": "B_A2_per_Hz", "fc1": "fc_Hz"}
    for own, key in (keys | {"S_white": "W_A2_per_Hz"}).items():
        assert result.values[own] == approx(truth[key], abs=3 * result.stderr[own])
        assert result.stderr[own] < 0.05 * truth[key]
    assert result.values["lorentzians"] == 1
    assert "Masked spikes at 50.12, 151.4 Hz, from mains of 50 Hz." in result.notes
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nmos", "pmos"])
def test_a_foundrys_simulated_spectra_of_six_lines(shared, kind):
    sheet = pd.read_excel(shared / f"gf180/{kind}_3p3_noi.nl_out.xlsx", header=None, engine="calamine")
    blocks = [sheet.iloc[1:7, [at, at + 1]].astype(float) for at in range(15, 60, 6)]
    frames = [block.set_axis(["freq", "SVg (V²/Hz)"], axis=1) for block in blocks]
    result = extract("noise-spectrum", frames)
    # The model has one exponent. The loudest block shows it between 1 and 10 Hz, where the floor is negligible.
    gamma = np.log10(blocks[3].iloc[0, 1] / blocks[3].iloc[1, 1])
    assert [row["gamma"] for row in result.table] == approx([gamma] * 8, abs=0.001)
    assert result.table[4]["S_white"] == approx(blocks[4].iloc[-1, 1], rel=0.02, abs=0)
    assert result.units["A"] == "V^2/Hz"


@pytest.mark.parametrize("lorentzians", [[], [(1e-19, 40), (2e-21, 4000)]])
def test_the_number_of_lorentzians_is_found(lorentzians):
    result = extract("noise-spectrum", {"f": F, "S_I": scattered(density(F, lorentzians=lorentzians), 64, 0)})
    assert result.values["lorentzians"] == len(lorentzians)
    for number, (plateau, corner) in enumerate(lorentzians, 1):
        found = result.values[f"B{number}"], result.values[f"fc{number}"]
        assert found == approx((plateau, corner), rel=0.2, abs=0)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("averages", [1, 4])
def test_few_averages_do_not_bias_the_levels(averages, stated):
    """A plain fit of the logarithm would be 44 % low with one average, and 12 % with four."""
    f = np.geomspace(1, 1e6, 3000)
    data = {"f": f, "S_I": scattered(density(f), averages, 0)}
    result = extract(
        "noise-spectrum", data, fixed={"lorentzians": 0} | ({"averages": averages} if stated else {})
    )
    assert result.values["S_white"] == approx(2e-23, rel=0.1 / averages**0.5, abs=0)
    assert result.values["A"] == approx(4e-19, rel=0.15 / averages**0.5, abs=0)


def test_a_tilted_floor_does_not_pass_for_flicker_noise():
    result = extract("noise-spectrum", {"f": F, "S_I": 1e-22 / F**0.35}, fixed={"lorentzians": 0})
    assert "no flicker noise" in " ".join(result.warnings)


@pytest.mark.parametrize("name", ["I", "Ic"])
def test_the_white_floor_of_full_shot_noise(name):
    data = [
        {name: current, "f": F, "S_I": scattered(density(F, 1e-9 * current**2, 1, 2 * e * current), 100, n)}
        for n, current in enumerate((1e-8, 1e-7))
    ]
    result = extract("noise-white", data, fixed={"lorentzians": 0})
    assert [row["Fano"] for row in result.table] == approx([1, 1], abs=0.03)
    assert not result.warnings
    with pytest.raises(StudioError, match="No spectrum reaches a white floor"):
        extract("noise-white", {"f": F, "S_I": scattered(1e-20 / F, 100, 0)}, fixed={"lorentzians": 0})


def test_the_exponents_of_pin2_of_d697():
    result = extract("noise-power-law", MEASURED, where=PIN2)
    assert (result.values["a_low"], result.values["a_high"]) == approx((1.63, 1.27), abs=0.005)
    assert "cannot place the break" in result.warnings[0]


def test_a_table_of_levels_gives_every_diode_and_all_finds_its_noise():
    assert len(extract("noise-power-law", MEASURED).table) == 12
    values = extract("all", MEASURED, where=PIN2).values
    assert values["noise-white.Fano"] == approx(7.4e-28 / (2 * e * 3e-9))
    assert values["noise-power-law.a_low"] == approx(1.63, abs=0.005)


def test_an_open_window_of_negative_currents():
    current = np.geomspace(1e-9, 1e-5, 9)
    levels = {"I": -current, "S_I (A^2/Hz)": 1e-24 * np.minimum(current / 1e-7, (current / 1e-7) ** 2)}
    for window, exponent in (((-1.1e-7, None), 2), ((None, -0.9e-7), 1)):
        assert extract("noise-power-law", levels, window=window).values == approx({"a": exponent})


@pytest.mark.parametrize(("step", "verdict"), [(1, "good"), (50, "doubtful")])
def test_an_exponent_across_temperatures_is_doubted(step, verdict):
    data = [
        {"I": 10.0**n * 1e-9, "T": 300 + step * n, "f": F, "S_I": scattered(10.0**n * 1e-22 / F, 16, n)}
        for n in range(4)
    ]
    assert extract("noise-power-law", data).verdict == verdict


@pytest.mark.parametrize("upper", [1.7, 1.3])
def test_one_slope_or_two_from_spectra(upper):
    f, currents = F[:120], np.geomspace(1e-10, 1e-4, 13)
    levels = 1e-24 * (currents / 5e-8) ** np.where(currents < 5e-8, 1.7, upper)
    data = [
        {"I": current, "f": f, "S_I": scattered(10 * level / f, 16, n)}
        for n, (current, level) in enumerate(zip(currents, levels, strict=True))
    ]
    values = extract("noise-power-law", data).values
    if upper == 1.7:
        assert values == approx({"a": 1.7}, abs=0.01)
    else:
        assert (values["a_low"], values["a_high"]) == approx((1.7, 1.3), abs=0.02)
        assert values["I_break"] == approx(5e-8, rel=0.25)


@pytest.mark.parametrize(
    ("method", "data", "fixed", "cause"),
    [
        ("noise-spectrum", {"f": F[:4], "S_I": 1 / F[:4]}, {}, "5 are needed"),
        ("noise-spectrum", {"f": F, "S_I": 1 / F}, {"lorentzians": 1.5}, "whole number"),
        ("noise-power-law", {"f": F, "S_I": 1 / F}, {}, "direct current"),
        ("noise-power-law", {"f": F, "S_I": 1 / F, "I": 1e-6}, {}, "two or more currents"),
    ],
)
def test_bad_input_is_named(method, data, fixed, cause):
    with pytest.raises(StudioError, match=cause):
        extract(method, data, fixed=fixed)
