import numpy as np
import pytest
from numpy.testing import assert_allclose

from studio.data.dataset import SIGNALS, Dataset
from studio.data.reading.api import as_dataset
from studio.data.reading.file_names import values_in_name
from studio.devices.device import Device, Match
from studio.devices.table import register, unregister
from studio.findings import Level
from tests.data.samples import I, V, lines, load

SWEEP = np.linspace(-0.2, 0.8, 51)
DARK = 1e-11 * np.expm1(SWEEP / 0.036)


@pytest.mark.parametrize("wiring", [1, -1])
@pytest.mark.parametrize("convention", [1, -1])
@pytest.mark.parametrize("rows", [slice(None), slice(10, None), slice(20, None), slice(10, 45)])
def test_a_lit_cell_keeps_its_signs(wiring, convention, rows):
    voltage, current = wiring * SWEEP[rows], convention * (2e-3 - DARK[rows])
    data = as_dataset({"V": voltage, "I": current})
    assert (data.kind, data.device, data.polarity) == ("solar-cell", "diode", wiring)
    assert_allclose([data.signal("V"), data.signal("I")], [voltage, current])


@pytest.mark.parametrize(
    ("columns", "kind", "polarity"),
    [
        ({"I": DARK}, "diode", 1),
        ({"I": DARK - 3e-10}, "diode", 1),
        ({"I": DARK + SWEEP / 1e4}, "diode", 1),
        ({"I": SWEEP / 4700}, "resistor", 1),
        ({"I": SWEEP / 4700 * (1 - 0.08 * SWEEP**2) + 1e-7}, "resistor", 1),
        ({"I": np.minimum(SWEEP / 500, 1e-3)}, "resistor", 1),
        ({"C (pF)": 10 / np.sqrt(1 - SWEEP)}, "capacitor", 1),
        ({"Cp (F)": 1e-11 * (2 - np.tanh(5 * SWEEP))}, "capacitor", -1),
    ],
)
def test_two_terminal_kinds(columns, kind, polarity):
    data = as_dataset({"V": SWEEP} | columns)
    assert (data.kind, data.device, data.polarity) == (kind, kind, polarity)


def test_conditions_are_in_si():
    data = load("Cox = 10 nF/cm2\nIrradiance: 100 mW/cm^2\nV,I\n" + lines(V, I))
    assert data.metadata == pytest.approx({"Cox": 1e-4, "irradiance": 1000})
    assert_allclose(load("V,I\n" + lines(V, I), metadata={"Cox": "2 uF/cm^2"}).signal("Cox"), 0.02)


@pytest.mark.parametrize(
    ("words", "kelvin"),
    [
        ("1N4148, room temp 22 C", 295.15),
        ("RT (21 degC)", 294.15),
        ("annealed at 400 C", None),
        ("Annealed in N2 for 1 h at 400 °C", None),
        ("Deposition T = 250 C", None),
        ("after 400 °C anneal", None),
        ("grown at 750 °C, measured at 85 °C", 358.15),
        ("annealed and measured at 85 °C", 358.15),
        ("as-grown at 85 °C", 358.15),
        ("annealed at 77 K", 77),
        ("Current at 125 °C", 398.15),
    ],
)
def test_a_process_temperature_is_not_the_measurements(words, kelvin):
    assert load(f"# {words}\nV,I\n" + lines(V, I)).metadata.get("T") == pytest.approx(kelvin)
    assert values_in_name(f"{words}.csv").get("T") == pytest.approx(kelvin)


def test_a_kind_from_outside_is_recognised_in_a_file():
    def recognise(signals):
        if signals("Vwr") is None or signals("Iw") is None:
            return None
        return Match(0.95, 1, "there is a working electrode")

    text = "Working voltage (mV),V_reference,Iw (uA)\n100,0.05,1\n200,0.05,2\n300,0.05,5\n"
    assert load(text).kind != "sensor"
    voltages, currents = {"Vwr": ("working", "reference")}, {"Iw": "working"}
    register(Device("sensor", "a sensor", ("working", "reference"), voltages, currents, recognise=recognise))
    try:
        data = load(text)
        assert (data.kind, data.device, "Vwr" in SIGNALS) == ("sensor", "sensor", True)
        assert_allclose(data.signal("Vwr"), [0.05, 0.15, 0.25])
        assert_allclose(data.signal("Iw"), [1e-6, 2e-6, 5e-6])
    finally:
        unregister("sensor")


def test_remarks_are_stored_and_old_notes_still_open():
    data = load("V,I\n" + lines(V, -I))
    (remark,) = data.remarks
    assert (remark.code, remark.level, remark.remedy.option) == ("negated", Level.NOTE, "roles")
    stored = data.to_dict()
    assert Dataset.from_dict(stored).remarks == as_dataset(data.frame).remarks == [remark]
    del stored["remarks"]
    assert Dataset.from_dict(stored).notes == data.notes == [remark.worded()]


@pytest.mark.parametrize(
    "line", ["Light Intensity: 0.5 sun", "Light Intensity:,50.0% Sun", "Light = 50 % sun"]
)
def test_an_irradiance_in_suns(line):
    assert load(f"{line}\nV,I\n" + lines(V, I)).metadata == {"irradiance": 500}
