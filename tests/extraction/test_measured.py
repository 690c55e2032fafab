"""Measured files, with no window given. Expected values are the checked figures that come with the data."""

import json

import pytest
from pytest import approx

from studio import extract, read
from studio.extraction.worksheet import AssumptionError


def files(shared, pattern):
    found = sorted(shared.glob(pattern))
    assert found
    return found


def one(shared, pattern):
    (found,) = files(shared, pattern)
    return read(found)


def test_the_checked_ihp_diode(shared):
    data = one(shared, "ihp/diode/*pmos*area_fwd*300K*")
    straight = extract("ln-iv", data).values
    assert straight["n"] == approx(1.0032, abs=0.002)
    assert straight["Is"] == approx(4.409e-15, rel=0.03, abs=0)
    for method in ("cheung", "werner", "norde", "power-exponent"):
        result = extract(method, data)
        assert result.values["n"] == approx(1.0032, abs=0.01)
        assert result.values["Rs"] == approx(11.64, abs=min(1.6, result.stderr["Rs"]))


@pytest.mark.parametrize("kind", ["nmos~Diode_area", "nmos~Diode_perim", "pmos~Diode_area"])
def test_ihp_diodes_at_four_temperatures(shared, kind):
    curves = [read(path) for path in files(shared, f"ihp/diode/*{kind}_fwd*")]
    for data in curves:
        result = extract("cheung", data)
        assert 0.99 < result.values["n"] < 1.04
        assert 9 < result.values["Rs"] < 21
    series = extract("richardson", curves)
    assert [round(row["T"]) for row in series.table] == [233, 300, 343, 398]
    assert 1.1 < series.values["phi_b"] < 1.25  # Silicon's gap, 1.12 eV here and 1.21 eV extrapolated to 0 K.


@pytest.mark.parametrize("pattern", ["ihp/diode/*_rev_*", "lab/rtc_france*", "lab/pymeasure_nanowire*"])
def test_reverse_curves_and_other_devices_get_no_ideality(shared, pattern):
    for data in map(read, files(shared, pattern)):
        for method in ("ln-iv", "cheung"):
            with pytest.raises(AssumptionError):
                extract(method, data)


@pytest.mark.parametrize("method", ["ln-iv", "cheung", "werner", "norde", "power-exponent"])
def test_the_1n4148_stays_under_its_compliance_plateau(shared, method):
    result = extract(method, one(shared, "lab/*1n4148*"))
    assert 1.8 < result.values["n"] < 1.95
    assert 0.5 < result.values.get("Rs", 1) < 2.5
    assert result.window[1] < 0.9


@pytest.mark.parametrize("name", ["k2450_buffer*", "b2900_trace*", "labview*", "two_column*"])
def test_made_diodes(shared, name):
    (path,) = files(shared, f"lab/made_{name}")
    truth = json.loads((shared / "lab/expected.json").read_bytes())[path.name]["truth"]
    values = extract("cheung", path, fixed={"T": truth["T_K"]}).values
    assert values["n"] == approx(truth["n"], rel=0.002)
    assert (values["Rs"], values["Is"]) == approx((truth["Rs_ohm"], truth["Is_A"]), rel=0.02, abs=0)


def test_the_made_schottky_temperatures(shared):
    values = extract("richardson", one(shared, "lab/made_schottky_temp*"), fixed={"area": 0.00785}).values
    assert values["phi_b"] == approx(0.72, abs=0.003)
    assert values["A_star"] == approx(112, rel=0.1)


def test_the_ihp_nmos_length_series(shared):
    result = extract("series-resistance", files(shared, "ihp/nmos/*idvg*"))
    thresholds = {round(1e6 * row["L"], 2): row["Vt"] for row in result.table}
    assert len(result.table) == 10
    assert [thresholds[length] for length in (10, 1.2, 0.13)] == approx([0.229, 0.321, 0.529], abs=0.005)
    assert -6 < result.values["Rsd"] < 15
    assert 1 < result.stderr["Rsd"] < 2
    assert "with the window, far beyond its standard error" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "count", "low", "high"),
    [
        ("ihp/pmos/*idvg~300K*", 10, -0.52, -0.36),
        ("sky130/nfet_g5v0_length/*IDVG*", 6, 0.58, 0.93),
        ("sky130/pfet_g5v0_length/*IDVG*", 6, -1.05, -0.75),
    ],
)
def test_the_other_length_series(shared, pattern, count, low, high):
    curves = [read(path) for path in files(shared, pattern)]
    result = extract("series-resistance", curves)
    assert len(result.table) == count
    assert all(low < row["Vt"] < high and row["beta"] > 0 for row in result.table)
    assert result.values["Rsd"] > 0
    tangents = sorted(extract("peak-gm", data).values["Vt"] for data in curves)
    assert sorted(row["Vt"] for row in result.table) == approx(tangents, abs=0.04)


def test_a_whole_mdm_file(shared):
    data = one(shared, "ihp/nmos/*L0u13*idvg~300K*")
    result = extract("y-function", data)
    assert result.values["Vt"] == approx(0.529, abs=0.005)
    assert "Vds = 50 mV, Vbs = 0 V" in result.notes[0]
    assert 0.07 < result.values["SS"] < 0.085
    assert 0.01 < extract("dibl", data).values["DIBL"] < 0.08


def test_the_peak_gm_threshold_is_the_instruments_own(shared):
    assert extract("peak-gm", one(shared, "lab/*mos2*")).values["Vt_corrected"] == approx(11.11, abs=0.2)


def test_bad_measurements_are_refused(shared):
    with pytest.raises(AssumptionError, match="erratic"):
        extract("peak-gm", one(shared, "sky130/pfet_01v8/*8405_9_8*"))
    with pytest.raises(AssumptionError, match="floor"):
        extract("swing", one(shared, "sky130/pfet_g5v0_repeats/*2622_1_6_IDVG*"))
    assert "upper bound" in extract("swing", one(shared, "sky130/nfet_g5v0_length/*l1u*IDVG*")).warnings[0]
    with pytest.raises(AssumptionError, match="Gummel"):
        extract("gummel", one(shared, "ihp/hbt/*T00/fo_ib*"))


def test_gummel_plots(shared):
    values = extract("gummel", one(shared, "ihp/hbt/*T00/fg_vcb0*")).values
    assert 1 < values["n_c"] < 1.03 < values["n_b"] < 1.1
    assert 780 < values["beta"] < 850
    # Its collector current has a steady offset, which would pass for a gain of 550.
    assert 1.5 < extract("gummel", one(shared, "ihp/pnp/*DUT5*")).values["beta"] < 1.9
    assert "jumps" in " ".join(extract("gummel", one(shared, "sky130/bjt/npn*fgummel*")).warnings)
