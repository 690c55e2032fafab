"""The figures of the simulated lab files in tests/cases, and the reference figures of the measured ones."""

import json
from pathlib import Path

import pytest
from pytest import approx

import studio

pytestmark = pytest.mark.usefixtures("without_fits")
CASES = Path(__file__).parents[1] / "cases" / "files"


def near(value, share):
    return approx(value, rel=share, abs=0)


def between(low, high):
    return approx((low + high) / 2, abs=abs(high - low) / 2)


def check(found, expected, verdict="good"):
    assert {name: found.values.get(name) for name in expected} == expected
    assert found.verdict == verdict, found.warnings


DIODE = {"n": near(1.5, 0.003), "Is": near(1e-12, 0.03), "Rs": near(10, 0.02)}
CELL = {"Voc": near(1.008, 0.001), "FF": near(0.789, 0.002)}
CURRENT, DENSITY = {"Isc": near(1.998e-3, 0.002)}, {"Jsc": near(200, 0.003), "PCE": near(0.159, 0.003)}
MOSFET = {"Vt": approx(0.531, abs=0.003), "gm_max": near(93.2e-6, 0.01)}
OFET = {"Vt": near(-10, 0.01), "SS": near(1.5, 0.01)}
JUNCTION = {"C_max": near(344e-12, 0.002), "Vj": near(0.7, 0.02)}
FIGURES = {
    "rounded_sweep.csv": ("mosfet", MOSFET),
    "ofet_saturated.csv": ("mosfet", OFET | {"mu_sat": None}),
    "ofet_source_biased.csv": ("mosfet", OFET),
    "k4200_time_twice.txt": ("mosfet", {"Vt": approx(2.10, abs=0.06)}),
    "diode_behind_resistor.csv": ("diode", DIODE),
    "error_columns.csv": ("diode", DIODE),
    "one_decimal_comma.txt": ("diode", {"n": near(2, 0.003), "Rs": near(15, 0.02)}),
    "legend_under_header.csv": ("mosfet", MOSFET),
    "numbered_column_notes.dat": ("diode", DIODE),
    "chinese_names.csv": ("mosfet", MOSFET),
    "cv_bare_c.csv": ("capacitor", JUNCTION | {"N": None}),
    "solar_pixel_letters.csv": ("solar-cell", CELL | CURRENT),
    "solar_pixels_density.txt": ("solar-cell", {"Voc": near(0.966, 0.001)}),
    "solar_summary_row.txt": ("solar-cell", CELL | CURRENT | DENSITY),
    "solar_areas_side_by_side.txt": ("solar-cell", CELL | DENSITY),
    "solar_load_sign.csv": ("solar-cell", CELL | CURRENT | {"Jsc": None}),
    "solar_density.csv": ("solar-cell", CELL | DENSITY | {"Isc": None, "Rs": near(2e-4, 0.02)}),
    "solar_density_load_sign.csv": ("solar-cell", CELL | CURRENT | DENSITY),
    "solar_area_zero.csv": ("solar-cell", CELL | DENSITY),
    "solar_slash_units.txt": ("solar-cell", CELL | CURRENT),
    "second_column_unnamed.txt": ("diode", DIODE),
    "bias_row_under_header.txt": ("mosfet", MOSFET),
    "counts_before_table.dat": ("mosfet", {"SS": near(0.4, 0.01)}),
    "hp4145_listing.txt": ("resistor", {"R": near(25, 0.002)}),
    "tcad_transfer.plt": ("mosfet", MOSFET),
    "easyexpert_var1_prime.csv": (
        "bipolar",
        {"beta_max": near(200, 0.003), "n_c": near(1, 0.001), "Is": near(1e-15, 0.01)},
    ),
    "bjt_thermometer.csv": ("bipolar", {"beta_max": near(200, 0.003), "VA": near(50, 0.03)}),
    "tft_rising_mobility.csv": ("mosfet", {"Vt": approx(3.1, abs=0.15), "SS": between(0.2, 0.21)}),
    "solar_figures.csv": (
        "solar-cell",
        CELL | CURRENT | DENSITY | {"Rs": near(20, 0.02), "Rsh": near(2e4, 0.05)},
    ),
    "tft_hysteresis.csv": ("mosfet", {"Vt": approx(2.09, abs=0.04), "hysteresis": near(1, 0.01)}),
    "tft_two_drains.csv": ("mosfet", {"Vt": approx(3.05, abs=0.02), "SS": near(0.4, 0.01)}),
    "diode_shunt.csv": ("diode", {"Rsh": near(1e5, 0.01)}),
    "two_diodes.csv": ("diode", {"n": between(1, 2)}),
    "breakdown.csv": ("diode", {"BV": between(30, 31)}),
    "tlm.csv": ("resistor", {"Rsheet": near(200, 0.002), "Rc": near(5, 0.005), "L_T": near(2.5e-6, 0.005)}),
    "junction_cv.csv": ("capacitor", JUNCTION | {"N": near(1e22, 0.01)}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in CASES.iterdir() if path.suffix != ".md"))
def test_a_lab_file_gives_its_figures_with_no_options(name):
    found = studio.analyze(CASES / name)
    assert found.device == FIGURES[name][0]
    check(found, FIGURES[name][1])


def test_each_pixel_and_direction_has_its_row():
    def column(name, figure):
        return list(studio.analyze(CASES / name).table[figure])

    assert column("solar_pixel_letters.csv", "Isc") == near([2e-3, 1.9e-3, 1.8e-3] * 2, 0.003)
    assert column("solar_pixels_density.txt", "Voc") == near([0.966, 1.008], 0.001)
    assert column("solar_areas_side_by_side.txt", "Jsc") == near([200, 200], 0.003)
    assert column("tft_hysteresis.csv", "Vt") == approx([2.09, 3.09], abs=0.04)


def test_mobilities_of_the_lab_files():
    sizes = {"W": "1 mm", "L": "50 um", "Cox": "10 nF/cm^2"}
    check(
        studio.extract("sqrt-current", CASES / "ofet_saturated.csv", fixed=sizes),
        {"mu_sat": near(1e-5, 0.01)},
    )
    found = studio.extract("peak-gm", CASES / "tft_hysteresis.csv", fixed={"Cox": "100 nF/cm^2"})
    check(found, {"mu_lin": near(1e-3, 0.01), "Vt_back": approx(3.09, abs=0.02), "hysteresis": near(1, 0.01)})


def one(shared, pattern):
    (path,) = shared.glob(pattern)
    return path


@pytest.mark.parametrize(
    ("pattern", "scans"),
    [
        ("hzb_one*", [(1.0781, 23.717, 0.6801)]),
        ("kit*", [(1.7290, 19.380, 0.5329)]),
        ("module*", [(16.490, 0.4959, 0.1813)]),
        ("hzb_three*", [(1.2128, 21.990, 0.7995), (1.1992, 21.944, 0.7865), (1.2023, 21.920, 0.7980)]),
        ("hzb_three*", [(1.1903, 21.907, 0.7869), (1.2044, 22.156, 0.8030), (1.1952, 22.112, 0.7955)]),
        ("hzb_six*", [(0.9202, 12.865, 0.4390), (0.9547, 13.925, 0.3886), (0.9187, 11.996, 0.4099)]),
        ("hzb_six*", [(0.9653, 12.826, 0.3414), (0.9330, 11.470, 0.4038), (0.9826, 12.539, 0.3096)]),
    ],
)
def test_cells_have_their_instruments_figures(shared, pattern, scans):
    found = studio.analyze(one(shared, f"solar/{pattern}"))
    rows = [(row.Voc, row.Jsc / 10, row.FF) for row in found.table.itertuples()]
    for scan in scans:
        assert near(scan, 0.003) in rows
    assert found.verdict == "good"


def test_the_first_working_cell_is_quoted_and_a_module_is_no_diode(shared):
    found = studio.analyze(one(shared, "solar/hzb_six*"))
    assert (len(found.table), found.values["Voc"]) == (24, near(0.9547, 0.002))
    assert "no single diode" in studio.analyze(one(shared, "solar/module*")).warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "threshold", "linear", "saturated_threshold", "saturated"),
    [
        ("A1_10_20_1", (4.33, 4.73), (4.10, 4.22), 3.32, 4.59),
        ("A1_10_10_1", (3.63, 4.75), (4.01, 4.32), 3.57, 4.58),
        ("A1_10_5_1", (8.62, 10.27), (1.26, 1.51), 4.06, 3.10),
        ("D1_10_10_1", (0.32, 0.75), (7.95, 8.14), -0.36, 9.29),
    ],
)
def test_thin_film_transistors(shared, device, threshold, linear, saturated_threshold, saturated):
    """The references are a line and a tangent."""
    path = shared / f"tft/{device}_input.dat"
    found = studio.analyze(path)
    for name, (low, high), unit in (("Vt", threshold, 1), ("mu_lin", linear, 1e-4)):
        assert low * unit < found.values[name] < high * unit
    check(found, {"mu_sat": near(1e-4 * saturated, 0.02), "SS": between(0.1, 1.2)})
    assert studio.extract("sqrt-current", path).values["Vt"] == approx(saturated_threshold, abs=0.15)


def test_the_usual_criterion_does_not_suit_a_thin_film(shared):
    assert (
        studio.extract("constant-current", shared / "tft/A1_10_20_1_input.dat").status == "criterion too high"
    )


@pytest.mark.parametrize(
    ("pattern", "area", "expected"),
    [
        (
            "*3012_1_2*",
            4267.22,
            {"tox": near(11.3e-9, 0.01), "N": near(3.7e23, 0.05), "Vfb": near(-1.05, 0.02)},
        ),
        (
            "*3012_7_8*",
            4203.54,
            {"tox": near(11.5e-9, 0.01), "N": near(1.4e23, 0.06), "Vfb": near(0.28, 0.05)},
        ),
        ("*GDSB*", 3005, {"C_max": near(10.35e-12, 0.003), "C_min": near(6.51e-12, 0.003), "N": None}),
        ("*mim*", 17600, {"C_max": near(33.25e-12, 0.001), "N": None, "Vfb": None}),
        (
            "*Cox*",
            None,
            {"C_max": near(1.508e-9, 0.001), "C_min": near(163e-12, 0.005), "tox": near(2.75e-9, 0.005)},
        ),
        ("*area*", None, {"Cj0": near(37.9e-12, 0.005), "Vj": near(0.64, 0.06), "M": near(0.32, 0.02)}),
        ("*perim*", None, {"Cj0": near(31.5e-12, 0.005), "Vj": near(0.49, 0.06), "M": near(0.27, 0.02)}),
    ],
)
def test_capacitors(shared, pattern, area, expected):
    check(studio.analyze(one(shared, f"cv/{pattern}"), fixed=area and {"area": f"{area} um^2"}), expected)


def test_a_graded_junction_and_an_unfinished_accumulation_are_named(shared):
    check(studio.extract("mott-schottky", one(shared, "cv/*area*")), {"N": near(2.1e23, 0.01)}, "doubtful")
    assert "upper bound" in " ".join(studio.analyze(one(shared, "cv/*Cox*")).warnings)


def test_length_series(shared):
    gaps = (2, 8, 22, 44)
    pads = [studio.read(shared / f"tlm/pads/{gap}.csv", metadata={"L": f"{gap} um"}) for gap in gaps]
    found = studio.analyze(pads, fixed={"W": "100 um"})
    check(found, {"Rsheet": near(466, 0.002), "Rc": near(9.7, 0.01), "L_T": near(2.1e-6, 0.02)})
    assert list(found.table["R"]) == near([29.69, 56.67, 120.25, 225.24], 0.001)
    lengths = {"10p7": 10.7, "26p5": 26.5, "53p0": 53, "106p0": 106, "159p0": 159}
    wells = [
        studio.read(one(shared, f"tlm/pwell/*_l{key}*"), metadata={"L": f"{size} um"})
        for key, size in lengths.items()
    ]
    check(studio.analyze(wells, fixed={"W": "2.65 um"}), {"Rsheet": near(3549, 0.002), "Rc": near(265, 0.2)})


@pytest.mark.parametrize(
    ("pattern", "kink"),
    [
        ("*VG_0.9*", approx(1.35, abs=0.05)),
        ("*VG_1.5*", approx(1.40, abs=0.05)),
        ("*VG_1.8*", approx(1.45, abs=0.05)),
        ("*VB_0.0_VG_-1.6*", approx(-1.55, abs=0.05)),
        ("*VB_1.5*", None),
        ("*VG_0.6*", None),
        ("*.mdm", None),
    ],
)
def test_kinks_at_4_k_and_none_on_the_controls(shared, pattern, kink):
    check(studio.analyze(one(shared, f"kink_4k/{pattern}")), {"Vkink": kink})


@pytest.mark.parametrize(
    ("device", "shifts", "left"),
    [
        ("21", [-0.55, -0.91, -1.30], [-1.11, -0.58]),
        ("19", [-0.91, -1.08, -1.24], [-1.18, -1.14]),
        ("04", [-0.47, -0.66, -0.97], [-1.30, -0.95]),
    ],
)
def test_shifts_under_bias_stress(shared, device, shifts, left):
    folder = shared / f"bias_stress/cnfet_{device}"
    for phase, times, expected in (("stress", (1, 10, 100), shifts), ("relax", (1, 100), left)):
        files = [folder / "initial_iv.csv", folder / f"nbti_id_vs_time_{phase}.csv"]
        table = studio.extract("threshold-shift", files, fixed={"V_read": -1.9}).table
        assert [row["shift"] for row in table if round(row["t"]) in times and row["t"] > 0.9] == approx(
            expected, abs=0.1
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scan", "threshold", "verdict"),
    [
        ("pristine", between(-0.52, 0.8), "good"),
        ("irrad_1_", between(-1.2, 0.5), "good"),
        ("irrad_60", between(-16.7, -15), "doubtful"),
        ("irrad_120", between(-27, -24), "doubtful"),
        ("irrad_180", between(-34.3, -28), "doubtful"),
    ],
)
def test_thresholds_under_x_rays(shared, scan, threshold, verdict):
    """The tangent at the peak of gm lies up to 0.6 V above the line through the upper half, where gm falls."""
    check(studio.analyze(one(shared, f"bias_stress/xray/scan_{scan}*")), {"Vt": threshold}, verdict)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        (
            "ihp/diode/*pmos*fwd*300K*",
            {"n": near(1.0032, 0.002), "Is": near(4.409e-15, 0.03), "Rs": near(11.64, 0.1)},
        ),
        ("ihp/nmos/*L10u0*idvg~300K*", {"Vt": approx(0.229, abs=0.005)}),
        ("ihp/hbt/*T00/fg_vcb0*", {"beta_max": between(780, 850)}),
        ("lab/schottky_1n5819*", {"n": near(1.05, 0.015), "Is": near(0.42e-6, 0.03)}),
        ("lab/qkeithley*", {"Rs": between(92, 100)}),
        ("lab/rtc_france*", {"Isc": near(0.7605, 0.001), "Rs": near(0.0364, 0.03)}),
        ("lab/*mos2*", {"Vt": approx(11.11, abs=0.2)}),
        ("lab/made_b2900_quickiv*", {"hysteresis": near(3, 0.02)}),
    ],
)
def test_well_behaved_devices_are_good(shared, pattern, expected):
    check(studio.analyze(one(shared, pattern)), expected)


def test_a_temperature_series_gives_its_barrier(shared):
    name = "made_schottky_temperature_pairs.dat"
    truth = json.loads((shared / "lab/expected.json").read_text())[name]["truth"]
    found = studio.analyze(shared / "lab" / name)
    (barrier,) = (value for key, value in truth.items() if "barrier" in key)
    assert (found.values["phi_b"], found.sources["phi_b"], len(found.table)) == (
        near(barrier, 0.005),
        "richardson",
        5,
    )


def test_bad_measurements_are_not_good(shared):
    assert studio.analyze(one(shared, "sky130/pfet_01v8/*8405_9_8*")).verdict == "failed"
    assert studio.analyze(one(shared, "lab/*back_to_back*")).status == "no rectifier"
