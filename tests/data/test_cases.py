"""Files as people type them and as labs write them, against the devices that they were simulated from."""

import io
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
from numpy.testing import assert_allclose

import studio
from studio import StudioError
from studio.data.reading.file_names import values_in_name
from studio.findings import Level
from studio.units import parse_unit
from tests.data.samples import I, V, lines, load

CASES = Path(__file__).parent.parent / "cases"
THERMAL = 8.617333262e-5  # V/K


def case(name):
    return studio.read(next(CASES.glob(f"*/{name}")))


def codes(data, level=Level.NOTE):
    return {remark.code for remark in data.remarks if remark.level >= level}


def diode_parameters(data, kelvin):
    """n and Rs from V = n·kT/q·ln(I/Is) + I·Rs, which is linear in them."""
    good = np.isfinite(data.signal("I"))
    voltage, current = data.signal("V")[good], data.signal("I")[good]
    terms = np.column_stack([THERMAL * kelvin * np.log(current), current, np.ones(len(current))])
    return np.linalg.lstsq(terms, voltage)[0][:2]


@pytest.mark.parametrize(
    ("name", "ideality", "resistance", "said"),
    [
        ("t_column_celsius.csv", 1.08, 12, {"temperature-scale"}),
        ("temp_in_kelvin.mdm", 1.08, 12, {"temperature-scale"}),
        ("tempc_column.csv", 1.08, 12, set()),
        ("scale_in_title.csv", 1.08, 12, {"unit-from-text"}),
        ("scale_in_name.csv", 1.08, 12, {"factor-in-name"}),
        ("cut_last_line.csv", 1.08, 12, {"cut-short"}),
        ("missing_as_999.csv", 1.08, 12, {"missing-mark"}),
        ("typo_first_row.csv", 1.08, 12, {"lines-left-out"}),
        ("pandas_index.csv", 1.08, 12, set()),
        ("log_current.csv", 1.08, 12, {"restored"}),
        ("diode_behind_resistor.csv", 1.5, 10, {"roles-guessed"}),
        ("error_columns.csv", 1.5, 10, set()),
        ("one_decimal_comma.txt", 2, 15, {"decimal-comma"}),
        ("numbered_column_notes.dat", 1.5, 10, set()),
        ("second_column_unnamed.txt", 1.5, 10, {"roles-guessed"}),
    ],
)
def test_diodes(name, ideality, resistance, said):
    data = case(name)
    assert (data.kind, data.polarity, codes(data) - {"converted"}) == ("diode", 1, said)
    assert not codes(data, Level.DOUBT)
    assert_allclose(diode_parameters(data, data.metadata.get("T", 300)), [ideality, resistance], rtol=0.02)


@pytest.mark.parametrize(
    ("name", "polarity", "points", "drains", "greatest"),
    [
        ("w_over_l.csv", 1, 31, [0.05], 7.3387e-5),
        ("pmos_vsg.csv", -1, 31, [-0.05], 7.3387e-5),
        ("pmos_abs_current.csv", -1, 31, [-0.05], 7.3387e-5),
        ("plus_and_minus_current.csv", -1, 31, [-0.05], 7.3387e-5),
        ("ofet_source_biased.csv", -1, 51, [-40], 9.0217e-6),
        ("k4200_time_twice.txt", 1, 75, [0.1, 0.2, 0.3], 1.898e-5),
        ("legend_under_header.csv", 1, 31, [0.05], 7.4885e-5),
        ("chinese_names.csv", 1, 31, [0.05], 7.4885e-5),
        ("bias_row_under_header.txt", 1, 62, [0.05, 1], 7.6709e-4),
        ("counts_before_table.dat", 1, 69, [0.1, 5, 10], 1.2e-4),
        ("tcad_transfer.plt", 1, 31, [0.05], 7.5e-5),
    ],
)
def test_transistors(name, polarity, points, drains, greatest):
    data = case(name)
    assert (data.kind, data.polarity, len(data), len(data.curves)) == (
        "mosfet",
        polarity,
        points,
        len(drains),
    )
    assert_allclose(np.unique(data.signal("Vds")), drains)
    strongest = np.argmax(polarity * data.signal("Ids"))
    assert polarity * data.signal("Ids")[strongest] == pytest.approx(greatest, rel=1e-3)
    assert polarity * data.signal("Vgs")[strongest] > 1


@pytest.mark.parametrize(
    ("name", "polarity", "signal", "short_circuit"),
    [
        ("solar_pixel_letters.csv", 1, "I", [2e-3, 1.9e-3, 1.8e-3] * 2),
        ("solar_pixels_density.txt", 1, "I", [2e-3] * 2),
        ("solar_summary_row.txt", 1, "I", [2e-3]),
        ("solar_areas_side_by_side.txt", 1, "J", [200] * 2),
        ("solar_load_sign.csv", 1, "I", [-2e-3]),
        ("solar_density.csv", 1, "J", [200]),
        ("solar_density_load_sign.csv", 1, "I", [-2e-3]),
        ("solar_area_zero.csv", 1, "J", [200]),
        ("solar_slash_units.txt", -1, "I", [2e-3]),
    ],
)
def test_solar_cells(name, polarity, signal, short_circuit):
    data = case(name)
    assert (data.kind, data.polarity, len(data.curves)) == ("solar-cell", polarity, len(short_circuit))
    assert_allclose(data.signal(signal)[np.abs(data.signal("V")) < 0.01], short_circuit, rtol=3e-3)


def test_sizes():
    assert case("area_grouped.csv").metadata == pytest.approx({"area": 1e-8})
    assert case("w_over_l.csv").metadata == pytest.approx({"W": 1e-5, "L": 5e-7})
    assert load("W/L = 20\nVg,Id\n" + lines(V, I)).metadata == {}
    assert [c.metadata["area"] for c in case("solar_areas_side_by_side.txt").curves] == [1e-5, 4e-5]
    assert case("solar_area_zero.csv").signal("area") is None


def test_resistors_and_capacitors(cli):
    assert "Device: resistor" in (out := cli("read", CASES / "typed" / "resistor.csv").out) and "4.7 k" in out
    listing = case("hp4145_listing.txt")
    assert_allclose(listing.signal("V"), np.linspace(-1, 1, 11), atol=1e-12)
    assert_allclose(listing.signal("I"), listing.signal("V") / 25, rtol=3e-3)
    assert (case("cv_bare_c.csv").kind, case("cv_bare_c.csv").signal("C").max()) == ("capacitor", 3.4388e-10)


def test_bipolar_transistors():
    tied = case("easyexpert_var1_prime.csv")
    assert_allclose(tied.signal("Vce"), tied.signal("Vbe"))
    with pytest.raises(StudioError, match="Vbe"):  # Not from the thermometer's channel
        studio.fit("bipolar", case("bjt_thermometer.csv"))
    pnp = load("VEB,IB (uA)\n" + lines(V, I * 1e6))
    assert pnp.polarity == -1
    assert_allclose([pnp.signal("Vbe"), pnp.signal("Ib")], [-V, -I])


def test_even_steps_are_restored_only_if_they_were_applied():
    assert_allclose(case("rounded_sweep.csv").signal("Vgs"), np.arange(121) * 0.0125, atol=1e-12)
    applied = np.round(np.arange(61) * 0.0125, 2)
    assert_allclose(load("V,I\n" + lines(applied, applied**2 / 1e3)).signal("V"), applied)


def diode_at(kelvin, ideality=1.1):
    current = np.logspace(-10, -3, 15)
    return ideality * THERMAL * kelvin * np.log(current / 1e-20), current


@pytest.mark.parametrize(
    ("name", "written", "kelvin", "doubted"),
    [
        ("T", 27, 27, False),
        ("T (K)", 27, 27, False),
        ("Temp_K", 85, 85, False),
        ("T_degC", 85, 358.15, False),
        ("Temp. 4", 25, 298.15, False),
        ("Temp", -40, 233.15, False),
        ("Temp", 85, 358.15, True),
    ],
)
def test_the_scale_of_a_temperature(name, written, kelvin, doubted):
    data = load(f"V,I,{name}\n" + lines(*diode_at(kelvin), written))
    assert (data.metadata["T"], bool(codes(data, Level.DOUBT))) == (pytest.approx(kelvin), doubted)


def test_bare_numbers_that_would_be_an_unusual_device_are_doubted():
    text = "V,I\n" + lines(V, I * 1e5)
    assert codes(load(text), Level.DOUBT) == {"no-unit"}
    assert not codes(load(text, units={"I": "mA"}), Level.CAUTION)


@pytest.mark.parametrize("header", ["V,C", "V,S", "W,V", "V,J"])
def test_a_bare_letter_states_no_unit(header):
    data = load(f"{header}\n" + lines(V + 1, V + 5))
    assert [(column.name, column.stated) for column in data.columns.values()] == [
        (name, False) for name in header.split(",")
    ]


def test_angles_and_counted_units():
    for unit, factor in (("deg", np.pi / 180), ("°", np.pi / 180), ("rad", 1)):
        data = load(f"f (Hz),ph ({unit})\n1,45\n2,90\n")
        assert_allclose(data.column("ph"), np.array([45, 90]) * factor)
    assert parse_unit("mV/decade") == parse_unit("mV") and parse_unit("V/dec") == parse_unit("V")
    assert parse_unit("ohm/sq") == parse_unit("ohm")
    assert parse_unit("Torr").factor == pytest.approx(101325 / 760)
    assert [parse_unit(unit).factor for unit in ("dB", "dBm", "cd/m^2", "lm", "lux", "mol")] == [1] * 6


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("V (V),Forward Scan (A),Reverse Scan (A)\n" + lines(V, I, 2 * I), ["Forward", "Reverse"]),
        ("V (V),I_F (A),I_H (A)\n" + lines(V, I, 2 * I), ["F", "H"]),
        ("V,run1,run2\n" + lines(V, I, 2 * I), ["run1", "run2"]),
        ("V (V),one (A),two (A),mean (A)\n" + lines(V, I, 2 * I, 1.5 * I), ["one", "two"]),
        ("cold (V),cold (A),warm (V),warm (A)\n" + lines(V, I, V, 2 * I), ["cold", "warm"]),
    ],
)
def test_labelled_curves_side_by_side(text, labels):
    data = load(text)
    assert [curve.label for curve in data.curves] == labels
    assert_allclose(data.signal("I"), np.r_[I, 2 * I])


@pytest.mark.slow
def test_a_stacked_column_can_still_be_chosen_by_its_name():
    result = studio.fit("solar_cell", case("solar_pixel_letters.csv"), columns={"I": "I_B"})
    assert result.values["Iph"] == pytest.approx(1.9e-3, rel=2e-3)


@pytest.mark.parametrize(
    "second",
    [
        "Leakage current (A)",
        "Ig (A)",
        "I_err (A)",
        "abs(I)",
        "Current SD (A)",
        "u(I) (A)",
        "± (A)",
        "Shunt (A)",
    ],
)
def test_another_current_is_not_another_curve(second):
    data = load(f"V (V),I (A),{second}\n" + lines(V, I, I / 7))
    assert len(data.curves) == 1
    assert_allclose(data.signal("Ids" if second == "Ig (A)" else "I"), I)


def test_capacitances_at_several_frequencies_and_resistors_of_several_lengths():
    data = load("DCV_AB,C 1kHz (pF),C 1MHz (pF)\n" + lines(V, 2 + V, 1 + V))
    assert (data.kind, [curve.label for curve in data.curves]) == ("capacitor", ["1kHz", "1MHz"])
    series = load("V (V),5 um,10 um\n" + lines(V, V / 20, V / 30))
    assert (series.kind, [curve.metadata["L"] for curve in series.curves]) == ("resistor", [5e-6, 1e-5])


def test_a_reading_counts_before_what_was_sourced():
    assert_allclose(load("Vsource,Imeas,Vmeas\n" + lines(V + 10 * I, I * 1e3, V)).signal("V"), V)


def test_what_a_header_footer_or_margin_says():
    footer = load("V_G\tI_DS\n" + lines(V, I, separator="\t") + "V_DS =\t0.6\nWidth/um =\t400\n")
    assert (footer.signal("Vds")[0], footer.metadata) == (0.6, {"W": 4e-4})
    density = 30 - 1e-9 * np.expm1(V / 0.03)
    rows = lines(V, density, density / 4).splitlines()
    rows[:2] = [rows[0] + ",30,Jsc (mA/cm2)", rows[1] + ",0.25,Area (cm2)"]
    margin = load("\n".join(["a2_V,a2_J,a2_I,a2_value,a2_name", *rows, ""]))
    assert_allclose([margin.signal("J"), margin.signal("I")], [density * 10, density / 4e3])


def test_magnitudes_and_columns_in_the_other_order():
    voltage = np.linspace(-1, 0.7, 35)
    current = 1e-12 * np.expm1(voltage / 0.04) + voltage / 1e8
    for name in ("abs(I)", "|I|", "I"):
        assert_allclose(load(f"V,{name}\n" + lines(voltage, np.abs(current))).signal("I"), current)
    forced = np.linspace(0.001, 1, 40)
    assert_allclose(load(lines(forced, 0.04 * np.log(forced / 1e-17))).signal("I"), forced)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("nfet_w0p42u_l0p15u_m1(8391)_4K_VG_-1.6.csv", {"W": 4.2e-7, "L": 1.5e-7, "T": 4, "Vg": -1.6}),
        ("SG13~W10u0_L0u13_S540~233K.mdm", {"W": 1e-5, "L": 1.3e-7, "T": 233}),
        ("idvg_Vd-0V05Vb0V0_m40C.csv", {"Vd": -0.05, "Vb": 0, "T": 233.15}),
        ("cell-85C_0.16cm2.txt", {"T": 358.15, "area": 1.6e-5}),
        ("1N4148_2C_W1000_L500_2024-11-21T12-53.csv", {}),
        ("from_77K_to_300K.csv", {}),
    ],
)
def test_values_in_a_name(name, expected):
    assert values_in_name(name) == pytest.approx(expected)


def test_values_in_a_name_are_offered_and_taken_on_request():
    text = "V,I\n" + lines(V, I)
    offered, taken = load(text, "d_85C_1mm2.csv"), load(text, "d_85C_1mm2.csv", pattern="auto")
    assert (offered.metadata, codes(offered)) == ({}, {"temperature-in-name", "values-in-name"})
    assert (taken.metadata, taken.remarks) == (pytest.approx({"T": 358.15, "area": 1e-6}), [])


def workbook(fill):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        fill(book.add_worksheet())
    return load(file.getvalue())


def test_a_stray_cell_far_below_the_table():
    def fill(sheet):
        sheet.write_column("A1", ["V", *V])
        sheet.write_column("B1", ["I", *I])
        sheet.write("Z1048576", 7)

    data = workbook(fill)
    assert_allclose(data.signal("I"), I)
    assert "row 1,048,576" in data.notes[0]


def test_merged_cells_label_each_pair():
    def fill(sheet):
        sheet.merge_range("A1:D1", "Diode 7")
        sheet.merge_range("A2:B2", "250 K")
        sheet.merge_range("C2:D2", "300 K")
        for column, cells in zip("ABCD", (["V", *V], ["I", *I], ["V", *V], ["I", *(2 * I)]), strict=True):
            sheet.write_column(f"{column}3", cells)

    data = workbook(fill)
    assert_allclose([data.signal("T"), data.signal("I")], [np.repeat([250, 300], 9), np.r_[I, 2 * I]])


def test_a_long_title_and_too_many_columns():
    assert len(load("Title" + " " * 100_000 + "end\nV I\n" + lines(V, I, separator=" "))) == 9
    with pytest.raises(StudioError, match="20,000 columns"):
        load(",".join(["1.5"] * 20_001))


@pytest.mark.parametrize("header", ["V,I", "V (mV);I [uA]", "Vg\tVd\tId", "I,V,T", "V,J (mA/cm2)"])
@pytest.mark.parametrize(
    "comments", ["", "# Wafer 7\n#T = 27 °C\n# die_x: 3\n# Vb = -1 V\n# area = 2\n# W = 0\n"]
)
def test_the_quick_reader_agrees_with_the_general_one(header, comments, monkeypatch):
    separator = next(mark for mark in ",;\t" if mark in header)
    text = f"{comments}{header}\n" + lines(*[V, I, 300][: header.count(separator) + 1], separator=separator)
    general = load(text, separator=separator).to_dict()
    monkeypatch.setattr("studio.data.reading.formats.detect.read_rows", None)
    assert load(text).to_dict() | {"sources": []} == general | {"sources": []}


@pytest.mark.parametrize(
    "comment",
    ["#", "# All currents in mA", "# I (uA)", "# Simulated", "# gate drain", "# V mA", "#Procedure: <IV>"],
)
def test_a_comment_that_says_more_is_left_to_the_general_reader(comment):
    text = f"{comment}\nV,I\n" + lines(V, I)
    assert load(text).to_dict() | {"sources": []} == load(text, separator=",").to_dict() | {"sources": []}


def test_negative_numbers_and_units_as_spreadsheets_spell_them():
    data = load("V,C (PF),TEMPC\n(1.5),1,25\n1.0-,2,25\n－0.5,3,25\n0,4,25\n")
    assert_allclose([data.signal("V"), data.signal("C") * 1e12], [[-1.5, -1, -0.5, 0], [1, 2, 3, 4]])
    assert data.metadata == {"T": 298.15}
