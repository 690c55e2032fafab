"""Habits of real laboratories that once gave no figure or a wrong one. The files here are made up."""

import numpy as np
import pytest
from pytest import approx

import studio
from tests.extraction.devices import diode, with_noise

pytestmark = pytest.mark.usefixtures("without_fits")
VT = 0.025852


@pytest.fixture
def analyze(tmp_path):
    def of_table(header, *columns, **options):
        path = tmp_path / "table.csv"
        np.savetxt(path, np.column_stack(columns), "%.7g", ",", header=header, comments="")
        return studio.analyze(path, **options)

    return of_table


def saturated(gate, threshold, beta):
    return beta / 2 * (0.1 * threshold * np.logaddexp(0, (gate - threshold) / (0.1 * threshold))) ** 2


@pytest.mark.parametrize("header", ["Pad spacing (um),Resistance (ohm)", "d (um),R_total (ohm)"])
def test_resistances_against_length_are_a_transfer_length_series(analyze, header):
    gaps = np.array([5, 10, 20, 40, 80])
    found = analyze(header, gaps, 2 * gaps + 10, fixed={"W": "100 um"})
    assert (found.device, found.verdict) == ("resistor", "good")
    assert found.values == approx({"Rsheet": 200, "Rc": 5, "L_T": 2.5e-6})
    assert analyze("L,R", gaps, 2 * gaps + 10).verdict == "doubtful"


def test_a_bare_voltage_is_the_bases_if_that_current_grows_by_decades(analyze):
    voltage = np.linspace(0.4, 0.75, 36)
    base = 1e-17 * np.exp(voltage / VT)
    assert analyze("V,Ib,Ie", voltage, base, -151 * base).values["beta_max"] == approx(150, rel=0.01)
    voltage = np.linspace(0, 5, 51)
    collector = 1e-3 * np.tanh(voltage / 0.1) * (1 + voltage / 60)
    assert analyze("V,Ib,Ic", voltage, 0 * voltage + 1e-5, collector).values["VA"] == approx(60, rel=0.05)


def test_a_setting_is_no_reading(analyze):
    voltage = np.arange(1.0, 11)
    header = (
        "PSU1 nominal voltage setting (V),PSU1 nominal current setting (A),PSU1 voltage (V),PSU1 current (A)"
    )
    found = analyze(header, voltage, 20 / voltage, 0.9 * voltage, 0.1 * voltage)
    assert (found.values["R"], found.warnings) == (approx(9), [])


def test_a_transfer_curve_beside_a_family_keeps_its_own_voltage_and_a_clipped_end_is_no_linear_region(
    analyze,
):
    drain, gate = np.linspace(0, 8, 31), np.linspace(0, 3, 31)
    family = [top * np.tanh(drain) for top in (10, 30, 60)]
    transfer = np.minimum(1e3 * saturated(gate, 1.5, 0.1), 104)
    found = analyze("U (V),I (mA) a,I (mA) b,I (mA) c,Ugs (V),Ids (mA)", drain, *family, gate, transfer)
    assert found.values["Vt"] == approx(1.5, abs=0.03)


def test_tables_with_no_header_are_told_by_their_shape_with_a_doubt(analyze):
    gate = np.linspace(0, 60, 61)
    found = analyze("", -gate, -saturated(gate, 15, 1e-7))
    assert (found.device, found.verdict, found.values["Vt"]) == ("mosfet", "doubtful", approx(-15, rel=0.02))
    current = np.geomspace(1e-7, 1e-2, 40)
    voltage = 1.8 * VT * np.log(current / 1e-10)
    for columns in ((voltage + 220 * current, voltage, current), (1e3 * voltage, current, current / 100)):
        found = analyze("", *columns)
        assert (found.verdict, found.values["n"]) == ("doubtful", approx(1.8, rel=0.01))
    breakdown = 1e-9 * gate + 1e-3 * np.exp((gate - 60) / 2)
    assert analyze("", gate, breakdown).device == "diode"


def test_a_junction_swept_into_conduction_has_no_oxide(analyze):
    voltage = np.linspace(-3, 0.8, 39)
    capacitance = 1e-9 / np.sqrt(1 - np.minimum(voltage, 0.5) / 0.7) + 1e-10 * np.maximum(voltage - 0.5, 0)
    found = analyze("V (V),C (F)", voltage, capacitance, fixed={"area": "1 mm^2"})
    assert (found.values["Vj"], "tox" in found.values) == (approx(0.7, rel=0.01), False)


def test_an_offset_that_the_reverse_current_crosses_is_no_breakdown(analyze):
    voltage = np.linspace(-6, 0.8, 137)
    current = 1e-14 * np.exp(voltage / (1.2 * VT)) + voltage / 2e4 - 1e-3 * np.exp(-(voltage + 5.5) / 0.1)
    without, shifted = (analyze("V,I", voltage, current + offset).values["BV"] for offset in (0, 1e-4))
    assert 5.4 < without == approx(shifted, abs=0.02)


def test_a_reverse_sweep_gives_its_leakage_and_a_forward_one_does_not(analyze):
    voltage = np.linspace(0, 5, 51)
    found = analyze("V,I", -voltage, with_noise(-1e-10 * np.sqrt(voltage), 0.002, 0, 0))
    assert found.values["I_leak"] == approx(2.236e-10, rel=0.01)
    assert "I_leak" not in analyze("V,I", voltage, 1e-22 * np.expm1(voltage / 0.15)).values


def test_a_pn_junction_has_no_barrier_unless_its_richardson_constant_is_given():
    data, fixed = diode(1e-15, 1.0, 10), {"area": "1e-3 cm^2", "T": 300}
    found = studio.analyze(data, fixed=fixed)
    assert (found.verdict, "phi_b" in found.values) == ("good", False)
    barrier = VT * np.log(1e-3 * 26 * 300**2 / 1e-15)
    assert studio.analyze(data, fixed=fixed | {"A_star": 26}).values["phi_b"] == approx(barrier, rel=0.003)


def test_a_breakdown_swept_at_positive_voltage_has_no_ideality(analyze):
    voltage = np.linspace(0, 58, 117)
    found = analyze("V,I", voltage, 1e-9 * np.sqrt(voltage) + 1e-6 * np.logaddexp(0, (voltage - 53) / 0.2))
    assert found.values == {"BV": approx(52.5, abs=0.5)}


def test_a_resistor_with_an_offset_is_no_diode(analyze):
    voltage = np.linspace(-0.1, 0.1, 21)
    assert analyze("V,I", voltage, (voltage - 0.015) / 4).values == {"R": approx(4)}


def test_a_stray_first_reading_is_no_photocurrent_and_temperatures_may_stand_over_columns(analyze):
    columns, voltage = [], np.linspace(0.02, 0.72, 36)
    for celsius, saturation in ((5, 1e-16), (30, 3e-15), (90, 1e-12)):
        current = saturation * np.exp(voltage / (1.1 * VT * (273.15 + celsius) / 300)) - 1e-11
        columns += [voltage, np.r_[-0.01 * current[-1], current[1:]]]
    found = analyze("V,I,V,I,V,I\n,Temp. 5,,Temp. 30,,Temp. 90", *columns)
    assert (found.device, found.values["n"]) == ("diode", approx(1.1, rel=0.005))


def test_a_supply_that_shows_no_current_but_is_stepped_drives_a_gate(analyze):
    drain, gate = np.tile(np.linspace(0, 10, 41), 3), np.repeat([2.0, 3.0, 4.0], 41)
    current = 0.05 * gate * np.tanh(drain / 2)
    found = analyze("PSU1 voltage,PSU1 current,PSU2 voltage,PSU2 current", drain, current, gate, 0 * gate)
    assert (found.device, found.values["Ron"]) == ("mosfet", approx(10, rel=0.03))


def test_a_saturated_curve_with_falling_mobility_and_no_drain_voltage_is_not_taken_for_linear(analyze):
    gate = np.linspace(0, 5, 101)
    current = saturated(gate, 0.7, 1e-4) / (1 + 0.2 * np.maximum(gate - 0.7, 0))
    assert analyze("Vg,Id", gate, current).values["Vt"] == approx(0.7, abs=0.06)


def test_a_large_current_with_no_unit_is_doubted_whatever_its_shape(analyze):
    voltage = np.linspace(-1, 0.5, 31)
    assert analyze("V,I", voltage, voltage + 1e-2 * np.expm1(voltage / 0.06)).verdict == "doubtful"


def test_readings_of_one_sign_that_hardly_change_are_no_rectifiers(analyze):
    voltage = np.linspace(-1, 8, 37)
    assert analyze("", voltage, 0.8 - 0.15 * np.tanh(voltage - 1)).verdict != "good"


def test_a_diode_in_a_curve_tracer_is_no_transistor_for_its_idle_gate(analyze):
    voltage = np.linspace(0.2, 0.8, 41)
    current = 1e-9 * np.expm1(voltage / (1.8 * VT))
    found = analyze("Vgs,Vds,I", 0 * voltage, voltage, current)
    assert (found.device, found.values["n"]) == ("diode", approx(1.8, rel=0.01))


def test_a_channel_at_zero_gate_voltage_stays_a_transistor(analyze):
    drain = np.linspace(0, 3, 31)
    saturating, leaking, poorly_contacted = 1e-3 * np.tanh(drain), 1e-12 * np.expm1(3 * drain), np.sinh(drain)
    for current in (saturating, leaking, 1e-4 * poorly_contacted):
        assert analyze("Vgs,Vds,Id", 0 * drain, drain, current).device == "mosfet"


def test_a_resistor_in_a_curve_tracer_is_suspected_and_may_be_named(analyze):
    voltage = np.linspace(0, 1.5, 31)
    columns = 0 * voltage, voltage, voltage / 200
    assert "may be a resistor" in " ".join(analyze("Vgs,Vds,Id", *columns).warnings)
    assert analyze("Vgs,Vds,Id", *columns, device="resistor").values["R"] == approx(200)


def test_a_detectors_reverse_curve_in_steps_of_volts_has_a_leakage_and_no_shunt(analyze):
    voltage = np.arange(0.0, 201, 10)
    found = analyze("V,I (uA)", voltage, 0.8 + 0.4 * np.tanh(voltage / 80))
    assert found.values == approx({"I_leak": 1.195e-6}, rel=0.01)


def test_a_shunt_shows_in_steps_of_volts_too(analyze):
    voltage = np.r_[-20.0:0:2, 0:0.7:0.05]
    current = 1e-14 * np.expm1(voltage / VT) + voltage / 1e8
    assert analyze("V,I", voltage, current).values["Rsh"] == approx(1e8, rel=0.02)


def test_an_offset_of_the_base_current_does_not_lower_the_gain(analyze):
    voltage = np.linspace(0.3, 0.76, 93)
    collector = 2e-16 * np.exp(voltage / VT)
    offset = np.random.default_rng(0).normal(2e-6, 2e-8, len(voltage))
    found = analyze("Vbe,Ib,Ic", voltage, collector / 110 + offset, collector)
    assert found.values["beta_max"] == approx(110, rel=0.03)
    assert "offset" in " ".join(found.warnings)


def test_the_curve_with_the_greatest_gain_is_named(analyze):
    voltage, base = np.tile(np.linspace(0, 5, 26), 3), np.repeat([1e-5, 2e-5, 3e-5], 26)
    gain = np.repeat([190, 150, 150], 26)
    found = analyze("Ib,Vce,Ic", base, voltage, gain * base * np.tanh(voltage / 0.1) * (1 + voltage / 80))
    assert "that of curve 0. Their median is 150" in " ".join(found.notes)


def test_a_cell_on_an_electronic_load_neither_reaches_zero_volts_nor_passes_voc(analyze):
    current = np.r_[np.linspace(4.9, 0.1, 40), np.full(45, 1e-4)]
    junction = 1.3 * VT * np.log((5 - current) / 5e-9)
    voltage = junction - 0.07 * current - np.r_[np.zeros(40), np.linspace(0, 1e-3, 45)]
    found = analyze("Voltage (V),Current (A)", np.r_[0.08, 0.12, voltage], np.r_[5, 5, current])
    assert found.device == "solar-cell"
    assert (found.values["Voc"], found.values["Isc"]) == approx((0.696, 5), rel=0.02)


def test_an_unsettled_first_reading_does_not_set_the_threshold(analyze):
    gate = np.linspace(3, 0, 61)
    current = saturated(gate, 1.0, 1e-4)
    current[0] *= 1.5
    found = analyze("Vg,Id", gate, current, fixed={"Vds": 5})
    assert (found.values["Vt"], found.values["gm_max"]) == approx((1.0, 1.95e-4), rel=0.03)


def test_a_column_computed_from_an_unnamed_pair_is_not_taken_for_its_current(analyze):
    current = np.geomspace(1e-8, 0.1, 40)
    voltage = 1.5 * VT * np.log1p(current / 1e-10) + current
    found = analyze("", current, voltage, 1e-10 * np.exp(voltage / (1.7 * VT)))
    assert found.values["n"] == approx(1.5, rel=0.01)


def test_remarks_may_follow_a_rows_last_column_of_text(tmp_path):
    path = tmp_path / "table.csv"
    rest = "".join(f"0.{step},{step}e-6\n" for step in range(2, 9))
    path.write_text("V,I,name\n0.1,1e-6,first,218,from the drawer\n" + rest)
    assert studio.read(path).signal("I") == approx(1e-6 * np.arange(1, 9))
    path.write_text("V,I,name,count\n0,1,1e-6,first,218\n" + rest)
    with pytest.raises(studio.StudioError, match="5 cells"):
        studio.read(path)


def lit_cell(voltage, photocurrent, open_circuit):
    return photocurrent * (np.exp((voltage - open_circuit) / (2 * VT)) - 1)


def test_the_error_of_a_gain_holds_that_of_the_offset(analyze):
    voltage = np.linspace(0.3, 0.76, 93)
    collector = 2e-16 * np.exp(voltage / VT)
    drifting = 2e-6 + 1e-6 * (voltage - 0.3)
    found = analyze("Vbe,Ib,Ic", voltage, collector / 110 + drifting, collector)
    missed = abs(found.values["beta_max"] - 110)
    assert 1 < missed < 3 * found.stderr["beta_max"] < 15


def test_a_capacitance_with_no_unit_is_not_quoted_in_farads(analyze):
    voltage = np.linspace(-10, 0, 41)
    picofarads = 300 / np.sqrt(1 - voltage / 0.7)
    found = analyze("V,C", voltage, picofarads, fixed={"area": "1 mm^2"})
    assert (found.verdict, found.fit, "N" in found.values) == ("doubtful", None, False)
    assert [found.units[name] for name in ("C_max", "Cj0", "Vj")] == ["", "", "V"]
    assert {panel.y.unit for panel in found.panels} == {""}
    assert found.formatted("Cj0").startswith("300")
    assert analyze("V,C (pF)", voltage, picofarads).units["C_max"] == "F"


@pytest.mark.parametrize("added", [[0.47], [0.46, 0.53, 0.61, 0.65, 0.78, 0.48]])
def test_readings_added_at_the_end_of_a_table_belong_to_its_curve(analyze, added):
    voltage = np.r_[0.5, 0.56, 0.6, 0.64, 0.66, 0.68, 0.7, 0.72, 0.76, added]
    found = analyze("V,I", voltage, 1e-10 * np.exp(voltage / (1.8 * VT)))
    assert len(found.data.curves) == len(found.table) == 1
    assert list(found.data.column("V")) == sorted(voltage)


def test_a_second_device_or_a_return_is_not_sorted_into_the_first(analyze):
    first, second = np.linspace(0.5, 0.76, 14), np.linspace(0.51, 0.71, 6)
    for rest, factor in ((second, 3), (second[::-1], 1)):
        voltage = np.r_[first, rest]
        current = 1e-10 * np.exp(voltage / (1.8 * VT)) * np.r_[np.ones(14), np.full(6, factor)]
        assert analyze("V,I", voltage, current).data.column("V") == approx(voltage)


def test_a_photocurrent_under_a_samples_name_may_be_in_milliamperes(analyze):
    voltage = np.linspace(0, 0.6, 31)
    assert analyze("voltage,series1", voltage, lit_cell(voltage, 0.25, 0.55)).verdict == "doubtful"
    assert analyze("voltage,series1", voltage, lit_cell(voltage, 2.5e-4, 0.55)).verdict == "good"
    pixels = [lit_cell(voltage, photocurrent, 0.55) for photocurrent in (0.25, 0.27)]
    assert analyze("voltage,Pixel 1,Pixel 2", voltage, *pixels).verdict == "doubtful"


def test_a_dark_curve_is_a_density_if_the_headers_jsc_is_its_reading_at_zero(analyze):
    voltage = np.linspace(-0.2, 0.7, 46)
    density = 1e-9 * np.expm1(voltage / (1.6 * VT)) - 3e-6
    found = analyze("Area = 0.5 cm2\nJsc(A/cm^2) = -3e-6\nV,I", voltage, density)
    assert found.data.signal("I") == approx(0.5 * density, rel=1e-5)


def test_cells_under_their_samples_names_are_curves_side_by_side(tmp_path):
    voltage, path = np.linspace(-0.2, 1, 61), tmp_path / "cells.txt"
    cells = [lit_cell(voltage, 0.002, open_circuit) for open_circuit in (0.9, 0.92, 0.95)]
    header = "voltage   blend_a.dat\tblend_b.dat\tfilm_c.dat"
    np.savetxt(path, np.column_stack([voltage, *cells]), "%.6g", "\t", header=header)
    assert list(studio.analyze(path).table["Voc"]) == approx([0.9, 0.92, 0.95], abs=0.002)


def test_a_column_of_swings_is_no_drain_voltage(analyze):
    gate = np.linspace(0, 40, 41)
    found = analyze("Vg(V),Id(A),InvSubthS(V/dec)", gate, saturated(gate, 8, 1e-7), 1 + gate**1.5)
    assert not found.values.keys() & {"gds", "Ron"}
    assert found.values["Vt"] == approx(8, abs=0.3)


def test_a_series_of_bare_temperatures_has_one_scale(analyze, tmp_path):
    columns, voltage = [], np.linspace(0.3, 0.72, 22)
    for celsius, saturation in ((4, 1e-16), (30, 3e-15), (90, 1e-12)):
        columns += [voltage, saturation * np.exp(voltage / (1.1 * VT * (273.15 + celsius) / 300))]
    found = analyze("V,I,V,I,V,I\n,Temp. 4,,Temp. 30,,Temp. 90", *columns)
    assert np.unique(found.data.signal("T")) == approx([277.15, 303.15, 363.15])
    assert sum(remark.code == "temperature-scale" for remark in found.data.remarks) == 1
    assert studio.analyze(studio.read(tmp_path / "table.csv", units={"T": "degC"})).verdict == "good"


def test_a_photomultiplier_breaks_down_at_its_knee(analyze):
    voltage = np.linspace(0, 60, 241)
    found = analyze("V,I", voltage, 1e-9 * np.sqrt(voltage) + 5e-9 * np.maximum(voltage - 52.5, 0) ** 2)
    assert found.values["BV"] == approx(52.5, abs=2 * found.stderr["BV"])
    assert found.stderr["BV"] < 1


def test_an_impossible_efficiency_may_come_of_the_headers_area(analyze):
    voltage = np.linspace(0, 0.8, 41)
    found = analyze("Area = 0.001 cm2\nV (V),I (A)", voltage, lit_cell(voltage, 1e-3, 0.75))
    assert "So may the area" in " ".join(found.warnings)
