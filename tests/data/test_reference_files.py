"""The measured files beside the checkout, against their own descriptions."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import studio
from studio.data.dataset import Flag


def test_lab_files(shared):
    expected = json.loads((shared / "lab" / "expected.json").read_text(encoding="utf-8"))
    del expected["diode_six_temperatures.json"]
    flagged = {}
    for name, truth in expected.items():
        data = studio.read(shared / "lab" / name)
        assert np.bincount(data.column("curve")).tolist() == truth["points_per_sweep"], name
        assert sum(1 + (c.direction == "out-and-back") for c in data.curves) == truth["n_segments"], name
        current = data.signal("Ids" if data.device == "mosfet" else "I")
        x, y = (
            data.column(data.curves[0].swept),
            data.column(list(data.columns)[1]) if current is None else current,
        )
        for values, ends in (
            (x, truth["voltage"] or truth["frequency"]),
            (y, truth["current"] or truth["spectrum"]),
        ):
            assert [values.min(), values.max()] == pytest.approx(
                [ends["min"], ends["max"]], rel=1e-11, abs=0
            ), name
        assert data.polarity == (-1 if re.search("ptype|otft|phototransistor", name) else 1), name
        if data.flags.any():
            flagged[name] = Flag(int(data.flags.max()))
    assert flagged == {
        "easyexpert_table_2n7000_transfer.csv": Flag.COMPLIANCE,
        "easyexpert_table_1n4148_forward.csv": Flag.COMPLIANCE,
        "phototransistor_transfer_sheets.xlsx": Flag.PLACEHOLDER,
    }


def test_mdm_files(shared):
    files = [file for folder in ("ihp", "sky130") for file in (shared / folder).rglob("*.mdm")]
    assert len(files) > 150
    flagged = {}
    for file in files:
        data, text = studio.read(file), file.read_text(encoding="utf-8")
        names = re.search(r"^ *#(.*)", text, re.MULTILINE)[1].split()
        numbers = np.loadtxt(re.findall(r"^ +-?\d.*", text, re.MULTILINE))
        assert_array_equal(np.column_stack([data.column(name) for name in names]), numbers)
        assert len(data.curves) == text.count("BEGIN_DB")
        place = file.relative_to(shared).as_posix()
        device = (
            "diode" if "/diode/" in place else "bipolar" if re.search("/(hbt|pnp|bjt)/", place) else "mosfet"
        )
        assert data.device == ("capacitor" if "/cv/" in place else device), place
        assert data.polarity == (
            -1 if re.search(r"/pmos/|/pfet|/cv/|pnp|nmos~Diode_\w+_fwd", place) else 1
        ), place
        if kelvin := re.search(r"~(\d+)K", place):
            assert data.metadata["T"] == pytest.approx(int(kelvin[1]), abs=0.5)
        if size := re.search(r"W10u0_L(\d+)u(\d+)", place):
            assert (data.metadata["W"], data.metadata["L"]) == (1e-5, float(f"{size[1]}.{size[2]}e-6"))
        if data.flags.any():
            flagged[place] = np.count_nonzero(data.flags)
    assert flagged == {"ihp/hbt/npn13g2l_T04/fg_vcb0_RF.mdm": 1, "ihp/hbt/npn13g2l_T04/fg_vce_RF.mdm": 9}


def test_csv_files_with_values_in_their_names(shared):
    for file in (shared / "sky130" / "epfl_csv").iterdir():
        bias = "Vd" if "idvg" in file.name else "Vg"
        data = studio.read(file, pattern=f"W{{W:nm}}_L{{L:nm}}_*_{bias}{{{bias}}}Vb{{Vb}}_T{{T}}K")
        assert (len(data), len(data.curves), data.flags.any(), data.notes) == (81, 1, False, [])
        assert (data.metadata, data.polarity) == (
            {"W": 1e-6, "L": 5e-7, "T": 300},
            -1 if "pfet" in file.name else 1,
        )
        assert data.signal("Vds") is not None


def test_pin_nip(shared):
    data = studio.read(shared / "pin_nip" / "current_and_noise.csv")
    assert (len(data), len(data.curves), data.curves[1].label) == (36, 12, "D697, PIN2")
    assert data.columns["S_10Hz (A^2/Hz)"].unit == "A^2/Hz"


@pytest.mark.parametrize(
    ("name", "curves", "label", "area", "voc", "jsc"),
    [
        ("hzb_one_cell_reverse", 1, "", 0.16, 1.0781, 23.717),
        ("hzb_three_cells_both_ways", 6, "c for", 0.16, 1.1903, 21.907),
        ("hzb_six_cells_dark_and_light", 24, "d_Reverse_Light", 0.16, 0.9187, 11.996),
        ("kit_high_voc_forward", 1, "", 1.0, 1.7290, 19.380),
        ("module_outdoor_reverse", 1, "", 16, 16.490, 0.4959),
    ],
)
def test_solar_cells_against_their_instruments(shared, name, curves, label, area, voc, jsc):
    data = studio.read(shared / "solar" / f"{name}.txt")
    assert (data.kind, data.polarity, len(data.curves)) == ("solar-cell", 1, curves)
    rows = data.column("curve") == next(curve.index for curve in data.curves if label in curve.label)
    voltage, density = data.signal("V")[rows], data.signal("J")[rows] / 10
    order = np.argsort(voltage)
    crossing = order[np.argmax(density[order] > 0) - 1 :][:2]
    found = [
        np.interp(0, density[crossing], voltage[crossing]),
        -np.interp(0, voltage[order], density[order]),
    ]
    assert [data.metadata["area"] * 1e4, *found] == pytest.approx([area, voc, jsc], rel=2e-3)


def test_thin_film_transistors(shared):
    for file in (shared / "tft").glob("*.dat"):
        data = studio.read(file)
        stepped, levels = (
            ("Vds", np.arange(4) * 5 + 0.1) if "input" in file.name else ("Vgs", np.arange(6) * 4)
        )
        assert np.unique(data.signal(stepped)) == pytest.approx(levels)
        sizes = {"W": 1e-5, "L": int(file.name.split("_")[2]) / 1e6, "Cox": 5.449e-4}
        assert (data.kind, data.metadata) == ("mosfet", pytest.approx(sizes, rel=1e-3))


def test_capacitors_resistors_and_traces(shared):
    kinds = {"cv": "capacitor", "tlm": "resistor", "kink_4k": "mosfet", "noise": "mosfet"}
    for folder, kind in kinds.items():
        for file in (file for file in (shared / folder).rglob("*") if file.suffix in (".csv", ".mdm")):
            data = studio.read(file)
            assert (data.kind, data.flags.any()) == (kind, False), file.name
            assert len(data.curves) == 1 or file.name.endswith("IDVD).mdm"), file.name
            assert folder != "noise" or data.signal("T") is None
    assert studio.read(next((shared / "cv").glob("*CJBDarea*"))).metadata["area"] == 3.75e-8
    assert studio.read(next((shared / "cv").glob("*3012_1_2*"))).columns["vbc"].role == "gate"
    cold = studio.read(next((shared / "kink_4k").glob("*VB_1.5*")), pattern="auto")
    assert [cold.signal(name)[0] for name in ("T", "Vgs", "Vbs")] == [4, -1.6, 1.5]


def test_stress_files(shared):
    initial = studio.read(shared / "bias_stress" / "cnfet_04" / "initial_iv.csv")
    assert (initial.kind, initial.polarity, initial.curves[0].swept) == ("mosfet", -1, "v_wl")
    scans = [
        len(studio.read(file).curves) for file in sorted((shared / "bias_stress" / "xray").glob("scan*"))
    ]
    assert scans == [3, 3, 3, 3, 1]
