import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import xlsxwriter
from numpy.testing import assert_allclose, assert_array_equal

from studio import StudioError
from studio.data.dataset import Flag
from studio.data.reading.api import from_table
from studio.data.writing import csv_text
from tests.data.samples import DIODES, ID, TRANSISTORS, VD, VG, I, V, lines, load, rows, xlsx


@pytest.mark.parametrize("name", TRANSISTORS)
def test_two_transfer_curves(name):
    data = load(TRANSISTORS[name])
    assert data.sources[0]["format"] == name.split()[0]
    assert (data.device, data.polarity, data.flags.any()) == ("mosfet", 1, False)
    assert_array_equal(data.column("curve"), np.repeat([0, 1], 7))
    assert_allclose(data.signal("Vgs"), np.tile(VG, 2))
    assert_allclose(data.signal("Vds"), np.repeat(VD, 7))
    assert_allclose(data.signal("Ids"), np.concatenate(ID), rtol=1e-12)
    assert [curve.direction for curve in data.curves] == ["up", "up"]


@pytest.mark.parametrize("name", DIODES)
def test_one_diode_curve(name):
    data = load(DIODES[name])
    assert data.sources[0]["format"] == name.split()[0]
    assert (data.device, data.polarity, len(data.curves), data.flags.any()) == ("diode", 1, 1, False)
    assert_allclose(data.signal("V"), V)
    assert_allclose(data.signal("I"), I, rtol=1e-12)


def test_mdm_metadata_and_truncation():
    text = TRANSISTORS["mdm"]
    assert load(text).metadata == {"T": 300.15, "W": 1e-5, "L": 1.3e-7}
    cut = load(text[:-15])  # Inside the last number
    assert len(cut) == 13
    assert any("cut short" in note for note in cut.notes)


def test_mdm_forced_current_with_synchronised_voltage_and_limit():
    data = load(
        "BEGIN_HEADER\n USER_INPUTS\n  TEMP LIST 1 1 85\n ICCAP_INPUTS\n"
        "  ib I B GROUND SMU1 0.9 LOG 1 1n 1u 1 D 4\n"
        "  ve V E GROUND GND 0 CON 0\n  vc V C GROUND SMU2 0.1 CON 1.5\n"
        "  vs V S GROUND SMU3 0.1 SYNC 2 0.5 vc\n"
        " ICCAP_OUTPUTS\n  vb V B GROUND SMU1 M\n  ic I C GROUND SMU2 M\nEND_HEADER\n"
        "BEGIN_DB\n USER_VAR TEMP 85\n #ib vb ic\n 1e-9 0.5 1e-7\n 1e-8 0.6 1e-6\n 1e-7 0.7 1e-5\n"
        " 1e-6 0.9 1e-4\nEND_DB\n"
    )
    assert (data.device, data.curves[0].swept, data.metadata["T"]) == ("bipolar", "ib", pytest.approx(358.15))
    assert_allclose(data.signal("Vbe"), [0.5, 0.6, 0.7, 0.9])
    assert_allclose(data.column("vs"), 3.5)
    assert data.flags.tolist() == [0, 0, 0, Flag.COMPLIANCE]


def test_an_aborted_stepped_sweep_keeps_its_levels():
    for name in ("easyexpert tagged", "easyexpert table", "hp4155"):
        data = load("\n".join(TRANSISTORS[name].split("\n")[:-3]))
        assert_allclose(data.signal("Vds"), np.repeat(VD, [7, 5]))


def test_vimeas_with_two_amplifiers_steps_and_stress():
    sweep = "".join(f"{v} {i}\n{v} {-i}\n" for v, i in zip(V, I, strict=True)) + "1001.000000 1001.000000\n"
    data = load((sweep * 3 + "1002.000000 1002.000000\n") * 2)
    assert [(c.biases["stress"], c.biases["parameter"]) for c in data.curves] == [
        (s, p) for s in (0, 1) for p in (0, 1, 2)
    ]
    assert_array_equal(data.signal("I"), np.tile(I, 6))
    assert_array_equal(data.column("I2"), np.tile(-I, 6))


@pytest.mark.parametrize(
    "text",
    [
        "VOLT1,CURR1,STAT1\n0,1e-9,1728\n1,1e-6,1728\n2,1e-3,1730\n",
        "Reading,Unit,Value,Unit,Source Limit\n"
        "0,Amp DC,0,Volt DC,F\n1e-6,Amp DC,1,Volt DC,F\n1e-3,Amp DC,2,Volt DC,T\n",
        "V\tI\n0\t1.0E-9\n1\t1.0E-6\n2\tC 1.0E-3\n",
        "# Compliance: 1 mA\nV,I\n0,0\n1,1e-6\n2,0.9999e-3\n",
    ],
)
def test_compliance_that_the_file_marks(text):
    assert load(text).flags.tolist() == [0, 0, Flag.COMPLIANCE]


def test_ragged_pairs_with_temperatures():
    data = load("V,I,V,I\nV,mA,V,uA\n,250 K,,27 °C\n0.1,1,0.1,4\n0.2,2,0.2,5\n0.3,3,,\n")
    assert_allclose(data.signal("I"), [1e-3, 2e-3, 3e-3, 4e-6, 5e-6])
    assert_allclose(data.signal("T"), [250, 250, 250, 300.15, 300.15])
    assert "T" not in data.metadata


@pytest.mark.parametrize(
    ("header", "unit", "factor"),
    [
        ("S_I (A²/Hz)", "A^2/Hz", 1),
        ("noise (pA/√Hz)", "A/Hz^0.5", 1e-12),
        ("en [nV/sqrt(Hz)]", "V/Hz^0.5", 1e-9),
        ("Sv (uV^2/Hz)", "V^2/Hz", 1e-12),
        ("PSD (V2/Hz)", "V^2/Hz", 1),
        ("in (fA/rtHz)", "A/Hz^0.5", 1e-15),
    ],
)
def test_spectra_side_by_side(header, unit, factor):
    data = load(f"f (kHz),{header} Vg=0.5V,{header} Vg=0.7V\n1,8,80\n10,4,40\n100,2,20\n")
    assert (data.device, data.columns[header].unit) == ("spectrum", unit)
    assert_allclose(data.column(header), np.array([8, 4, 2, 80, 40, 20]) * factor)
    assert_allclose(data.signal("f"), [1e3, 1e4, 1e5] * 2)
    assert_allclose(data.signal("Vgs"), np.repeat([0.5, 0.7], 3))


def test_stacked_spectra_and_time_traces():
    f = np.logspace(0, 3, 13)
    body = "".join(lines(device, vg, f, 1e-20 / f) for device in "AB" for vg in (0.5, 0.6))
    assert [c.label for c in load("device,Vg,f,S (A^2/Hz)\n" + body).curves] == [
        f"{device}, Vg = {vg} V" for device in "AB" for vg in (0.5, 0.6)
    ]
    noise = 1e-6 + 1e-9 * np.random.default_rng(0).normal(size=500)
    trace = load("time (ms),I (A)\n" + lines(np.arange(500), noise))
    assert ([c.swept for c in trace.curves], trace.flags.any()) == (["time (ms)"], False)
    assert trace.signal("t")[-1] == 0.499


def test_wide_option():
    text = "V,a,b\n0,1,4\n1,2,5\n2,3,6\n"
    assert len(load(text).curves) == 1
    assert load(text, wide=True).signal("I").tolist() == [1, 2, 3, 4, 5, 6]
    assert list(load("V,I1,I2\n0,1,4\n1,2,5\n", wide=False).columns) == ["V", "I1", "I2"]


def test_cells_that_are_no_numbers_are_missing_and_noted():
    data = load("V,I\n0,1e-9\n1,9.91E+37\n2,OVERFLOW\n3,#REF!\n4,2e-x\n5,−1e-3\n")
    assert_array_equal(data.column("I"), [1e-9, np.nan, np.nan, np.nan, np.nan, -1e-3])
    assert data.flags.tolist() == [0, Flag.OVERFLOW, Flag.OVERFLOW, 0, 0, 0]
    assert any("'2e-x' in line 6" in note for note in data.notes)


def test_an_ambiguous_comma_is_settled_by_an_option():
    text = "f;S\n1,000;5\n2,500;6\n"
    with pytest.raises(StudioError, match=r"line 2 has 1,000.*option decimal"):
        load(text)
    assert load(text, decimal=",").column("f").tolist() == [1, 2.5]
    assert load(text, decimal=".").column("f").tolist() == [1000, 2500]
    assert load("f;S\n1.000,5;5\n2.500;6\n").column("f").tolist() == [1000.5, 2500]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("V,I\n", {}, "no table"),
        (bytes(range(256)), {}, "not text"),
        ('{"V": [1]}', {}, "JSON"),
        ("V,I\n0,1,2,5\n0,2,3,5\n", {}, "line 2 has 4 cells"),
        ("a b c\n1 2 3\n4   6\n7 8 9\n", {}, "line 3 has 2 of 3"),
        ("V\tI\n1\t2 mA\n2\t3 mV\n", {}, "do not agree"),
        (DIODES["table"], {"units": {"J": "mA"}}, "no column 'J'"),
        (DIODES["table"], {"units": {"I": "bananas"}}, "not a unit"),
        (DIODES["table"], {"roles": {"I": "gait"}}, "Did you mean 'gate'"),
        (DIODES["table"], {"encoding": "rot13"}, "rot13"),
        (DIODES["table"], {"polarity": 2}, "polarity"),
        (DIODES["table"], {"sheets": "a"}, "Did you mean 'sheet'"),
        (TRANSISTORS["workbook"], {"sheet": "Note"}, "Did you mean 'Notes'"),
        (TRANSISTORS["workbook"][:900], {}, "damaged"),
    ],
    ids=lambda value: "x" if isinstance(value, bytes) else None,
)
def test_refusals(content, options, message):
    with pytest.raises(StudioError, match=message):
        load(content, **options)


def test_workbooks_that_would_exhaust_memory_are_refused(monkeypatch):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 2)
    with pytest.raises(StudioError, match="limit of 20,000,000 cells"):
        load(file.getvalue())
    monkeypatch.setattr("studio.data.reading.formats.workbook.MAX_BYTES", 1_000_000)
    file = io.BytesIO(xlsx({"a": rows(V, I)}))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2_000_000)
    with pytest.raises(StudioError, match="inflates"):
        load(file.getvalue())


def test_limits_on_text(monkeypatch):
    with pytest.raises(StudioError, match="20,000 columns"):
        load("1," * 30_000)
    monkeypatch.setattr("studio.data.reading.formats.text.MAX_CELLS", 1000)
    with pytest.raises(StudioError, match="1,000 cells"):
        load("1,2\n" * 1000)


@pytest.mark.parametrize(
    ("separator", "decimal", "label"), [(",", ".", True), (";", ",", False), (" ", ".", False)]
)
def test_a_large_file_reads_exactly_whatever_interrupts_it(separator, decimal, label):
    x = np.tile(np.arange(1000) / 1000, 30)
    y = np.random.default_rng(1).lognormal(-20, 3, len(x))
    body = lines(x, y, *["D1"] * label, separator=separator).replace(".", decimal).splitlines()
    body.insert(20_500, "# the range changed")
    data = load(
        ("\r\n" if label else "\n").join([separator.join(["V", "I", *["device"] * label]), *body, "Done"])
    )
    assert_array_equal(data.column("I"), y)
    assert_array_equal(data.column("curve"), np.repeat(np.arange(30), 1000))


def test_reading_imports_nothing_heavy(tmp_path):
    (tmp_path / "a.csv").write_text(DIODES["table with a density"], encoding="utf-8")
    (tmp_path / "a.mdm").write_text(TRANSISTORS["mdm"], encoding="utf-8")
    script = (
        "import sys, studio; studio.read('a.csv').curves; studio.read('a.mdm').polarity;"
        "print({'jax', 'pint', 'scipy', 'pandas', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "set()"


def test_a_large_tidy_file_reads_back_the_same():
    x = np.tile(np.arange(1000) / 1000, 12)
    data = from_table(
        {"V": x, "I": np.exp(x) / 3, "die": np.where(x < 0.5, "007", "=a")}, name="d", flags=x > 0.9
    )
    back = load(csv_text(data))
    assert back.frame.equals(data.frame)
    assert_array_equal(back.flags, x > 0.9)
    assert back.column("die")[0] == "007"
