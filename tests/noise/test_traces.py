"""Time traces as labs record them, and telegraph noise."""

import numpy as np
import pytest
from pytest import approx

from studio import StudioError, extract, spectrum


def switching(tau_high, tau_low, count=20_000, step=1e-3, seed=0):
    """1 while high, from exponential dwell times."""
    dwells = np.random.default_rng(seed).exponential([tau_high, tau_low], (count, 2)).ravel()
    return 1.0 - np.searchsorted(np.cumsum(dwells), step * np.arange(count)) % 2


def trace(levels, noise=0.2, seed=1):
    readings = 1e-6 + 1e-8 * (levels + noise * np.random.default_rng(seed).standard_normal(len(levels)))
    return {"t": 1e-3 * np.arange(len(levels)), "I": readings}


@pytest.mark.parametrize("sign", [1, -1])
def test_dwell_times_and_step(sign):
    data = trace(switching(0.02, 0.06))
    found = extract("telegraph", data | {"I": sign * data["I"]})
    for name, true in {"tau_high": 0.02, "tau_low": 0.06, "step": 1e-8}.items():
        assert found.values[name] == approx(true, abs=3 * found.stderr[name])
        assert found.stderr[name] < 0.1 * true
    assert not found.warnings


def test_what_is_not_one_trap_is_refused_or_doubted():
    for levels in (np.zeros(4000), 0.2 * np.linspace(0, 1, 4000)):
        with pytest.raises(StudioError, match="no telegraph signal"):
            extract("telegraph", trace(levels))
    two_traps = switching(0.02, 0.02, 8000) + 0.6 * switching(0.5, 0.5, 8000, seed=2)
    assert extract("telegraph", trace(two_traps, noise=0.05)).verdict == "doubtful"
    assert extract("telegraph", trace(switching(1, 1, 8000))).status == "few cycles"


def white_level(data, **options):
    found = spectrum(data, **options)
    return np.mean(found.column("S_I")), {remark.code for remark in found.remarks}


def test_pauses_drift_and_a_lamp_leave_the_level_as_it_is():
    quiet, true = trace(np.zeros(6000), noise=1.0), approx(2 * 1e-16 * 1e-3, rel=0.1, abs=0)
    lit = (quiet["t"] > 2.5) & (quiet["t"] < 4)
    level, said = white_level(quiet | {"t": quiet["t"] + 2e-3 * (np.arange(6000) // 500)})
    assert (level, "resampled" in said) == (true, True)
    assert white_level(quiet | {"I": quiet["I"] + 1e-7 * quiet["t"]})[0] == true
    level, said = white_level(quiet | {"I": quiet["I"] + 1e-6 * lit, "VL (V)": 3.0 * lit})
    assert (level, "stretch-chosen" in said) == (true, True)
    level, said = white_level(quiet | {"I": quiet["I"] + 1e-6 * lit})
    assert (level, "disturbed" in said) == (true, True)


def test_a_voltage_that_is_named_beside_the_current_is_only_the_bias():
    quiet = trace(np.zeros(6000), noise=1.0)
    data = {"t": quiet["t"], "a": np.full(6000, 0.5), "b": quiet["I"]}
    assert white_level(data, columns={"V": "a", "I": "b"})[0] == approx(2 * 1e-16 * 1e-3, rel=0.1, abs=0)


@pytest.mark.slow
def test_aliased_flicker_noise_is_no_white_floor():
    f = np.fft.rfftfreq(2**15)[1:]
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(f)))
    flicker = np.fft.irfft(np.r_[0, phases / np.sqrt(f)])
    data = trace(
        flicker.reshape(-1, 16)[:, :4].mean(axis=1), noise=0
    )  # The meter integrates a quarter of a step.
    found = extract("noise-spectrum", data)
    assert ("S_white" in found.values, found.values["lorentzians"]) == (False, 0)
    assert found.values["gamma"] == approx(1, abs=0.3)
    with pytest.raises(StudioError, match="No spectrum reaches a white floor"):
        extract("noise-white", spectrum(data))


@pytest.mark.parametrize(
    ("name", "high", "low", "step"),
    [("8_208s_to_220s", 12.9e-3, 22.1e-3, 2.9e-6), ("24_80s_to_105s", 0.332, 0.197, 1.8e-6)],
)
def test_measured_traps(shared, name, high, low, step):
    found = extract("telegraph", shared / f"telegraph/rram_level{name}.csv")
    assert [found.values[key] for key in ("tau_high", "tau_low", "step")] == approx(
        [high, low, step], rel=0.03
    )
    assert found.verdict == "good"


def test_measured_traces_without_one_trap(shared):
    assert extract("telegraph", shared / "telegraph/rram_level8_150s_to_162s.csv").status == "more levels"
    for name in ("rram_level31_150s_to_160s", "It2025-09-04_1"):
        with pytest.raises(StudioError, match="no telegraph signal"):
            extract("telegraph", shared / f"telegraph/{name}.csv")


@pytest.mark.slow
def test_the_spectra_of_measured_traps(shared):
    fast, slow, none = (
        extract("noise-spectrum", next(shared.glob(f"telegraph/rram_level{name}*")))
        for name in ("8_208", "24", "31")
    )
    assert (fast.values["fc1"], fast.units["B1"], fast.verdict) == (approx(19.6, rel=0.1), "S^2/Hz", "good")
    assert "above the corner" in slow.warnings[0]
    assert none.values["lorentzians"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "levels", "gammas"),
    [
        ("05_3", (4.0e-16, 4.0e-16), (1.35, 1.49)),
        ("05_13", (4.0e-16, 3.7e-16), (0.84, 1.05)),
        ("15_16", (1.1e-16, 1.4e-16), (0.91, 1.03)),
        ("23_33", (1.4e-17, 1.3e-17), (0.93, 0.87)),
        ("23_44", (1.5e-17, 1.4e-17), (1.06, 1.09)),
    ],
)
def test_measured_graphene_in_the_dark_and_lit(shared, name, levels, gammas):
    for where, level, gamma in zip((None, "t > 70 and t < 119"), levels, gammas, strict=True):
        values = extract("noise-spectrum", shared / f"noise/It2025-09-{name}.csv", where=where).values
        assert (values["A"], values["gamma"]) == (approx(level, rel=0.3, abs=0), approx(gamma, abs=0.3))
        assert ("S_white" in values, values["lorentzians"]) == (False, 0)


def test_a_negative_current_whose_noise_reaches_zero_keeps_its_levels_apart():
    data = trace(switching(0.02, 0.06), noise=0.1)
    found = extract("telegraph", data | {"I": 1e-6 - 2e-9 - data["I"]}).values
    assert (found["tau_high"], found["tau_low"]) == approx((0.02, 0.06), rel=0.2)
    assert (found["high"], found["low"]) == approx((-1.2e-8, -2e-9), rel=0.03)


def test_a_background_may_be_a_file_named_by_a_number(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    f = np.arange(1.0, 41)
    np.savetxt("1.csv", np.column_stack([f, 0 * f + 1e-20]), delimiter=",", header="f,S_I", comments="")
    found = spectrum({"f": f, "S_I": 0 * f + 3e-20}, background="1.csv")
    assert found.column("S_I") == approx(2e-20, rel=1e-6, abs=0)


def test_the_spectrum_of_a_conductance_can_be_decomposed():
    readings = 1e-3 + 1e-6 * np.random.default_rng(0).standard_normal(8192)
    found = extract("noise-spectrum", spectrum({"t": 1e-3 * np.arange(8192), "G": readings}))
    assert found.values["S_white"] == approx(2 * 1e-12 / 1000, rel=0.05, abs=0)
    assert found.units["S_white"] == "S^2/Hz"
