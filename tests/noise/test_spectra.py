"""`studio.spectrum`: from what an instrument recorded to the device's own noise."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from studio import StudioError, read, spectrum
from tests.noise.devices import GATES, OMEGA, S_VFB, channel, density, scattered, spectra, transfer

F = np.geomspace(1, 1e5, 251)
TRUE = density(F)


def close(found, expected, rel=1e-9):
    assert np.asarray(found) == approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("heading", "values", "gain"),
    [
        ("S (A^2/Hz)", TRUE, None),
        ("Noise (A²/Hz)", TRUE, None),
        ("Noise (A/√Hz)", np.sqrt(TRUE), None),
        ("i_n (pA/sqrt(Hz))", 1e12 * np.sqrt(TRUE), None),
        ("PSD (V^2/Hz)", 1e12 * TRUE, 1e6),
        ("ASD (V/√Hz)", 1e6 * np.sqrt(TRUE), "1 uA/V"),
        ("Output (nV/rtHz)", 1e15 * np.sqrt(TRUE), "1 MV/A"),
        ("Level (dBm/Hz)", 10 * np.log10(1e12 * TRUE / 50 / 1e-3), 1e6),
    ],
)
def test_every_unit_gives_the_same_current_noise(heading, values, gain, tmp_path):
    pd.DataFrame({"Frequency (kHz)": F / 1e3, heading: values}).to_csv(tmp_path / "s.csv", index=False)
    found = spectrum(tmp_path / "s.csv", gain=gain)
    close(found.column("f"), F)
    close(found.column("S_I"), TRUE)
    assert not found.flags.any()


def test_joined_files_in_dbm_keep_their_own_impedance(tmp_path):
    pd.DataFrame({"Frequency (Hz)": F, "Level (dBm/Hz)": -100.0}).to_csv(tmp_path / "s.csv", index=False)
    files = [read(tmp_path / "s.csv", metadata={"impedance": ohms}) for ohms in (75, 600)]
    close(spectrum(files).column("S_V"), np.repeat([75e-13, 600e-13], len(F)))


def test_a_measured_analyser_file_in_dbm_loses_its_peak_at_0_hz(shared):
    data = read(shared / "lab/siglent_photoreceiver_noise_dbm.csv")
    found, lines = spectrum(data), data.column("Frequency") > 0
    close(found.column("S_V"), 1e-3 * 10 ** (data.column("Level")[lines] / 10) * 50 / 300e3)
    assert np.array_equal(found.flags != 0, found.column("f") < 750e3)


def test_a_voltage_gain_leaves_a_voltage():
    close(spectrum({"f": F, "S_V": 1e4 * TRUE}, gain="100 V/V").column("S_V"), TRUE)


def test_drain_noise_is_referred_to_the_gate_by_a_number_or_a_transfer_curve():
    close(spectrum({"f": F, "S_Id": TRUE}, gm="2 mS").column("S_Vg"), TRUE / 4e-6)
    found = spectrum(spectra(), gm=transfer())
    at_10_hz = np.isclose(found.column("f"), 10)
    assert len(found.curves) == len(GATES)
    close(found.column("S_Vg")[at_10_hz], S_VFB * (1 + OMEGA * channel(GATES)[2]) ** 2, 0.005)


def test_a_background_is_subtracted_before_the_gain_and_what_it_buries_is_masked():
    coarse = np.geomspace(1, 1e5, 30)
    recorded = {"f": F, "S_V": 1e12 * (TRUE + 1e-21)}
    for background in (1e-9, {"f": coarse, "S_V": np.full(30, 1e-9)}):
        found = spectrum(recorded, background=background, gain=1e6)
        close(found.column("S_I"), TRUE, 1e-6)
        assert np.array_equal(found.flags != 0, TRUE < 1e-21 / 3)


def test_welch_finds_white_noise_and_the_lorentzian_of_a_telegraph_signal():
    random, rate, count = np.random.default_rng(0), 1e4, 2**17
    switched = np.cumsum(random.random(count) < 0.01) % 2
    current = 1e-6 + 1e-9 * switched + 1e-10 * random.standard_normal(count)
    found = spectrum({"t": np.arange(count) / rate, "I": current}, resolution=5)
    f, correlation = found.column("f"), 0.98  # Of neighbouring samples.
    telegraph = (1 - correlation**2) / (1 + correlation**2 - 2 * correlation * np.cos(2 * np.pi * f / rate))
    ratio = found.column("S_I") / (2 / rate * (0.25e-18 * telegraph + 1e-20))
    assert f[1] - f[0] == approx(5)
    assert ratio[f < 100].mean() == approx(1, abs=0.08)
    assert ratio[f > 100].mean() == approx(1, abs=0.03)
    assert ratio[f > 100].var() == approx(1 / found.metadata["averages"], rel=0.25)
    assert not found.flags.any()


def test_the_logarithmic_average_is_unbiased_and_one_loud_device_does_not_rule():
    levels = [1000.0] + [1000 ** (-1 / 19)] * 19
    devices = [
        {"Vgs": gate, "f": F, "S_Id": scattered(gate * level * TRUE, 4, [n, gate])}
        for gate in (1, 2)
        for n, level in enumerate(levels)
    ]
    found = spectrum(devices, average=True)
    ratio = found.column("S_Id").reshape(2, -1) / TRUE
    assert np.exp(np.log(ratio).mean(axis=1)) == approx([1, 2], rel=0.03)  # Uncorrected: 12 % low.


@pytest.mark.parametrize("mains", [50, 60])
def test_mains_spikes_are_masked_and_named(mains):
    f = np.arange(1.0, 801)
    spiked = np.isin(f, [mains, 3 * mains, 5 * mains])
    data = {"f": f, "S_I": scattered(density(f), 32, 0) * np.where(spiked, 20, 1)}
    found = spectrum(data)
    assert found.flags[spiked].all()
    assert np.count_nonzero(found.flags) <= 6
    assert f"from mains of {mains} Hz" in " ".join(found.notes)
    assert not spectrum(data, mains="none").flags.any()
    assert spectrum(data, mains=mains).flags[f % mains == 0].all()


TRACE = {"t": np.arange(256.0), "I": np.random.default_rng(0).standard_normal(256)}


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ({"V": F, "I": F}, {}, "no column of frequency"),
        ({"f": F, "S_I": np.log10(TRUE)}, {}, "decibels"),
        ({"f": F, "S_I": TRUE}, {"gain": 1e6}, "output voltage"),
        ({"f": F, "S_V": TRUE}, {"gain": 0}, "other than zero"),
        ({"f": F, "S_V": TRUE}, {"gm": 1e-3}, "Give the gain"),
        ({"f": F, "S_Id": TRUE}, {"gm": transfer()}, "needs its Vgs"),
        ({"f": F, "S_I": TRUE}, {"background": {"f": F, "S_V": TRUE}}, "background is in V"),
        ({"f": F, "S_I": TRUE}, {"background": {"f": 1e6 * F, "S_I": TRUE}}, "covers none"),
        ({"f": F, "S_I": TRUE}, {"mains": "european"}, "auto, none"),
        ({"f": F, "S_I": TRUE}, {"resolution": 1}, "for time traces"),
        ([{"f": F, "S_I": TRUE}, {"f": F, "S_V": TRUE}], {}, "mix spectra"),
        (TRACE | {"t": TRACE["t"] ** 1.2}, {}, "evenly spaced"),
        (TRACE, {"resolution": 1e-6}, "allows a resolution"),
    ],
)
def test_bad_input_is_named(data, options, cause):
    with pytest.raises(StudioError, match=cause):
        spectrum(data, **options)


def test_the_command_writes_what_reads_back_with_its_masks(cli, tmp_path):
    raw, out = tmp_path / "raw.csv", tmp_path / "device.csv"
    recorded = 1e12 * (TRUE + 1e-23) * np.where(np.arange(251) == 85, 30, 1)
    pd.DataFrame({"f (Hz)": F, "Output (V/√Hz)": np.sqrt(recorded)}).to_csv(raw, index=False)
    options = "--gain", "1uA/V", "--background", "1e-11"
    done = cli("spectrum", raw, *options, "--out", out, "--plot", tmp_path / "device.svg")
    assert (done.code, "Masked spikes at 50.12 Hz" in done.out) == (0, True)
    again = read(out)
    assert np.flatnonzero(again.flags).tolist() == [85]
    close(np.delete(again.column("S_I"), 85), np.delete(TRUE, 85), 1e-6)
    assert json.loads(cli("spectrum", raw, *options, "--json").out)["units"]["S_I"] == "A^2/Hz"
    assert cli("spectrum", raw, "--out", raw).code == 2
