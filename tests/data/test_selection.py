import numpy as np
import pytest

from studio import StudioError
from studio.data.reading.api import as_dataset, from_table
from studio.data.selection import Need, select

VOLTS = np.linspace(0.1, 0.8, 8)
AMPS = 1e-12 * np.exp(VOLTS / 0.04)
DIODE = {
    "V": Need("V", mirror=True),
    "I": Need("A", mirror=True, measured=True),
    "T": Need("K", default=300),
    "area": Need("cm^2", optional=True),
}


def diode(table, **options):
    return select(as_dataset(table), DIODE, device="diode", **options)


def codes(selection):
    return [remark.code for remark in selection.remarks]


def test_a_reversed_device_gets_n_type_signs_and_an_assumed_temperature():
    chosen = diode({"V": -VOLTS, "I": -AMPS}, where="V < -0.35")
    assert chosen.polarity == -1 and chosen.left_out == {"outside the window": 3}
    assert chosen["V"] == pytest.approx(VOLTS[3:]) and chosen["I"] == pytest.approx(AMPS[3:])
    assert set(chosen["T"]) == {300} and "T" in chosen.assumed and "area" not in chosen


@pytest.mark.parametrize(
    ("where", "count"),
    [
        ("area > 1e-3", 8),  # In its need's unit
        ("area > 1e-3 cm^2", 8),
        ("area < 0.3mm2 and V > 0.45", 4),
        ("area > 1e-3 m^2", 0),
        ("abs(V) <= 300 mV or (V > 0.75 and area > 1e-3)", 4),
        ("T == 27 degC and T > -40 °C and T < 301K", 8),
        ("V in [100 mV, 0.2 V]", 2),
        ("V > 500m", 3),
    ],
)
def test_where_takes_units(where, count):
    data = from_table({"V": VOLTS, "I": AMPS}, name="data", metadata={"area": 2e-7, "T": 300.15})
    assert len(diode(data, where=where).rows) == count


def test_where_refuses_a_unit_of_another_kind():
    with pytest.raises(StudioError, match="V is in V, so it cannot be compared with 3 mA"):
        diode({"V": VOLTS, "I": AMPS}, where="V > 3 mA")


def test_a_density_is_scaled_by_the_area_or_else_by_a_nominal_one():
    table = {"V": VOLTS, "J (mA/cm^2)": AMPS}
    assert diode(table, fixed={"area": "10 mm^2"})["I"] == pytest.approx(AMPS * 1e-4)
    nominal = diode(table)
    assert nominal["I"] == pytest.approx(AMPS * 1e-3) and set(nominal["area"]) == {1e-4}
    assert "nominal-size" in codes(nominal) and "area" in nominal.assumed


def test_where_chooses_a_curve_before_a_fixed_value_replaces_its_own():
    series = [{"V": VOLTS, "I": AMPS, "T": kelvin} for kelvin in (250.0, 300.0)]
    with pytest.raises(StudioError, match="T is fixed, but it varies") as refused:
        diode(series, fixed={"T": 250})
    chosen = diode(series, fixed={"T": 252}, where=refused.value.remedy.value)
    assert chosen["T"].tolist() == [252] * 8 and "fixed-over-data" in codes(chosen)


def test_columns_that_are_passed_over_are_named():
    chosen = diode({"V": VOLTS, "I": AMPS, "second (A)": 2 * AMPS, "humidity": VOLTS**2}, columns={"I": "I"})
    said = " ".join(remark.text for remark in chosen.remarks)
    assert "'second (A)'" in said and "'humidity'" in said


@pytest.mark.parametrize("leads", [1, -1])
@pytest.mark.parametrize("convention", [1, -1])
def test_a_cell_delivers_positive_current_however_it_was_recorded(leads, convention):
    volts = np.linspace(-0.1, 0.8, 46)
    delivered = 2e-4 - 1e-12 * np.exp(volts / 0.04)
    data = as_dataset({"V": leads * volts, "I": convention * delivered})
    chosen = select(data, DIODE, device="solar-cell")
    assert chosen["V"] == pytest.approx(volts) and chosen["I"] == pytest.approx(delivered)
