"""`noise-cnf-cmf` on the device that Tataridou and others simulate."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from studio import StudioError, extract, load_result, spectrum
from tests.noise.devices import COX, GATES, OMEGA, S_VFB, channel, spectra, transfer, wafer

KNOWN = {"theta1_0": 1, "T": 300}
SIZES = {"W": 1e-7, "L": 1e-7, "Cox": 1e-4 * COX}


def traps(data, **fixed):
    return extract("noise-cnf-cmf", data, fixed=fixed)


def assert_true_values(result, omega=0.1, density=0.15):
    assert result.values["Omega"] == approx(OMEGA, rel=omega)
    assert result.values["S_Vfb"] == approx(S_VFB, rel=density, abs=0)


def test_omega_holds_while_the_classic_value_falls_with_series_resistance():
    classic, gates = [], np.linspace(0.4, 1.2, 9)
    for resistance in (0, 1e3, 3e3, 1e4):
        result = traps([transfer(Rsd=resistance), spectra(gates=gates, Rsd=resistance)], **KNOWN)
        assert_true_values(result, 0.01, 0.01)
        assert result.values["Rsd"] == approx(resistance, abs=10)
        assert [row["r0"] for row in result.table] == approx(channel(gates)[2], rel=0.005)
        classic.append(result.values["Omega_classic"])
    assert classic == sorted(classic, reverse=True)
    assert [classic[n] for n in (0, 1, 3)] == approx([5, 4.0, 1.5], abs=0.06)


@pytest.mark.parametrize("resistance", [0, 1e3, 1e4])
def test_a_device_whose_charge_is_not_lamberts(resistance):
    device = {"Rsd": resistance, "charge": "softplus"}
    assert_true_values(traps([transfer(**device), spectra(**device)], **KNOWN))


@pytest.mark.slow
@pytest.mark.parametrize("resistance", [0, 1e4])
def test_41_noisy_devices_averaged(resistance):
    result = traps(wafer(41, 1, Rsd=resistance), **KNOWN)
    assert_true_values(result)
    assert result.values["Omega"] == approx(OMEGA, abs=3 * result.stderr["Omega"])
    assert (result.values["Omega_classic"] < 2) == (resistance > 0)
    assert "up to 41 spectra" in " ".join(result.notes)


def test_theta1_0_comes_from_a_length_series():
    lengths = [transfer(0.001, n, Rsd=1e3, L=L) | {"L": L} for n, L in enumerate((1e-7, 1.6e-7, 3e-7))]
    result = traps([*lengths, spectra(Rsd=1e3) | {"L": 1e-7}])
    assert_true_values(result, 0.03, 0.03)
    assert (result.values["theta1_0"], result.values["Rsd"]) == approx((1, 1e3), rel=0.1)


def test_nt_and_one_trap_against_a_worked_example():
    """In centimetres and electronvolts: Nt = S_Vfb·W·L·Cox²·f/(q²·kT·λ)

    = 1e-10 · 1e-10 cm² · (2.8776e-6 F/cm²)² · 10 / ((1.6022e-19 C)² · 0.025852 eV · 1e-8 cm) = 1.2478e17.
    One charge moves the flat band by q/(W·L·Cox) = 1.6022e-19/2.8776e-16 = 0.5568 mV.
    """
    data = [transfer(Rsd=1e3), spectra(Rsd=1e3)]
    result = traps(data, Rsd=1e3, **SIZES)
    assert (result.values["Nt"], result.units["Nt"]) == (approx(1.2478e17, rel=0.01), "1/(cm^3*eV)")
    assert result.values["dVfb_trap"] == approx(0.5568e-3, rel=1e-3)
    current, gm, ratio = channel(GATES, Rsd=1e3)
    steps = [row["dI_trap"] for row in result.table]
    assert steps == approx(gm / current * 0.5568e-3 * (1 + OMEGA * ratio), rel=0.01)

    typed = {"W": "100 nm", "L": "0.1 um", "Cox": "28.776 fF/um^2", "lambda_t": "0.2 nm", "f": "100 Hz"}
    other = traps(data, Rsd="1k", **typed).values
    assert other["S_Vfb"] == approx(S_VFB / 10, rel=0.01, abs=0)
    assert other["Nt"] == approx(1.2478e17 / 2, rel=0.01)


@pytest.mark.slow
def test_errors_cover_the_truth():
    misses = []
    for seed in range(20):
        result = traps([transfer(0.002, seed, Rsd=1e3), spectra(8, seed, Rsd=1e3)], Rsd=1e3)
        misses += [
            (result.values[name] - true) / result.stderr[name]
            for name, true in (("Omega", OMEGA), ("S_Vfb", S_VFB))
        ]
    assert np.mean(np.abs(misses) < 2) >= 0.9
    assert 0.6 < np.std(misses) < 1.3


def test_a_p_type_device_with_rows_in_any_order():
    order = np.random.default_rng(0).permutation(9 * 61)
    noise = {name: values[order] for name, values in spectra(Rsd=3e3).items()}
    curve = {name: -values for name, values in transfer(Rsd=3e3).items()}
    result = traps([noise | {"Vgs": -noise["Vgs"]}, curve], **KNOWN)
    assert_true_values(result, 0.01, 0.01)
    assert result.window[1] < 0


@pytest.mark.parametrize(
    ("data", "fixed", "cause"),
    [
        ([transfer(), spectra()], {}, r"theta1_0 or Rsd.*other lengths"),
        ([transfer()], KNOWN, "and spectra at several gate voltages"),
        ([spectra()], KNOWN, "needs a transfer curve"),
        ([transfer(), spectra(gates=GATES[:2])], {"Rsd": 0}, "3 or more gate voltages"),
        ([transfer(), spectra() | {"Vds": 0.5}], {"Rsd": 0}, "Vds = 0.5"),
        ([transfer(), spectra()], {"Rsd": 1e5}, "more than the whole device"),
        ([transfer(), spectra()], {"Rsd": 0, "f": 1e6}, "none near 1 MHz"),
    ],
)
def test_what_is_missing_is_named(data, fixed, cause):
    with pytest.raises(StudioError, match=cause):
        traps(data, **fixed)


def test_spectra_that_are_not_one_over_f_get_a_warning():
    noise = spectra()
    result = traps([transfer(), noise | {"S_Id": noise["S_Id"] * noise["f"] / 10}], Rsd=0)
    assert "Nt has no clear meaning" in " ".join(result.warnings)


def test_a_white_floor_under_some_spectra_gets_a_warning():
    noise = spectra(64)
    assert "slope" not in " ".join(traps([transfer(), noise], Rsd=0).warnings)
    result = traps([transfer(), noise | {"S_Id": noise["S_Id"] + 2e-21}], Rsd=0)
    assert "At Vgs = 0.233" in " ".join(result.warnings)


@pytest.mark.parametrize("heading", ["S_Id (A^2/Hz)", "S (1/Hz)", "Sid/Id^2", "S_Id/Id²"])
def test_one_table_at_one_frequency_plain_or_over_the_current_squared(heading):
    vgs = np.linspace(0.1, 1.2, 45)
    current, gm, ratio = channel(vgs, Rsd=1e3)
    noise = S_VFB * (gm * (1 + OMEGA * ratio) / (1 if "A^2" in heading else current)) ** 2
    table = {"Vgs": vgs, "Vds": 0.03, "Ids": current, "f": 10}
    options = {"method": "noise-cnf-cmf", "fixed": {"Rsd": 1e3}}
    assert_true_values(extract(data=table | {heading: noise}, columns={"S": heading}, **options), 0.01, 0.01)
    with pytest.raises(StudioError, match="Give its unit"):
        extract(data=table | {"Sid_norm": noise}, columns={"S": "Sid_norm"}, **options)


@pytest.mark.slow
def test_the_command_and_the_papers_figure_7(cli, tmp_path):
    files = tmp_path / "transfer.csv", tmp_path / "noise.csv"
    for path, data in zip(files, (transfer(Rsd=1e4), spectra(Rsd=1e4)), strict=True):
        pd.DataFrame(data).to_csv(path, index=False)
    done = cli("extract", "noise-cnf-cmf", *files, "--fix", "Rsd=10k", "--json", "--out", tmp_path / "r.json")
    assert json.loads(done.out)["values"]["Omega"] == approx(OMEGA, rel=0.01)
    points = load_result(tmp_path / "r.json").figure().panels[0].series[0]
    assert points.y == approx(np.sqrt(S_VFB) * (1 + OMEGA * points.x), rel=0.005)
    assert cli("extract", "noise-cnf-cmf", *files).code == 2
    beside = extract("all", list(files), fixed={"Rsd": 1e4}).values
    assert beside["noise-cnf-cmf.Omega"] == approx(OMEGA, rel=0.01)


@pytest.mark.parametrize(("name", "used", "other"), [("T", 250, 350), ("Vbs", -0.3, 0.3)])
def test_spectra_and_curves_under_other_conditions_are_not_averaged_in(name, used, other):
    data = [transfer() | {name: used}, spectra() | {name: used}]
    data += [transfer(mobility=0.7) | {name: other}, spectra(level=4, mobility=0.7) | {name: other}]
    assert_true_values(traps(data, Rsd=0), 0.02, 0.02)


def test_gm_is_from_the_curve_at_the_spectras_temperature():
    data = [transfer(mobility=0.7) | {"T": 300}, transfer() | {"T": 306}, spectra() | {"T": 306}]
    assert_true_values(traps(data, Rsd=0), 0.02, 0.02)


def test_the_noise_of_a_conductance_is_refused():
    readings = 1e-3 + 1e-6 * np.random.default_rng(0).standard_normal(1024)
    table = spectrum({"t": 1e-3 * np.arange(1024), "G": readings, "Vgs": 0.5})
    with pytest.raises(StudioError, match="drain current"):
        traps([transfer(), table], Rsd=0)
