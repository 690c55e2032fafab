import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import studio
from studio.data.reading.api import as_dataset, from_table
from studio.data.writing import csv_text, mdm_text, write_csv
from tests.data.samples import DIODES, TRANSISTORS, I, V, load

SAMPLES = {
    f"{kind} {name}": text
    for kind, own in (("diode", DIODES), ("fet", TRANSISTORS))
    for name, text in own.items()
}


@pytest.mark.parametrize("name", SAMPLES)
def test_round_trips(name):
    data = load(SAMPLES[name])
    back = load(csv_text(data))
    assert (back.columns, back.curves, back.metadata) == (data.columns, data.curves, data.metadata)
    assert back.frame.equals(data.frame)
    back = load(mdm_text(data))
    assert_array_equal(back.column("curve"), data.column("curve"))
    for signal in ("V", "I") if data.device == "diode" else ("Vgs", "Vds", "Ids"):
        assert_allclose(back.signal(signal), data.signal(signal), rtol=1e-15)


def test_a_run_keeps_flags_and_metadata_and_opens_in_pandas(tmp_path):
    columns = {"V_anode": V, "I_anode (µA)": I * 1e6, "cycle": [0] * 5 + [1] * 4}
    metadata = {"T": 300.0, "simulated": True, "plan": {"note": 'a; "b"'}}
    data = from_table(columns, name="run", metadata=metadata, flags=[0] * 7 + [1, 3], curve=columns["cycle"])
    write_csv(data, tmp_path / "run.csv")
    back = studio.read(tmp_path / "run.csv")
    assert (back.metadata, back.flags.tolist(), len(back.curves)) == (metadata, [0] * 7 + [1, 3], 2)
    frame = pd.read_csv(tmp_path / "run.csv")
    assert_allclose(frame["I_anode (A)"], I, rtol=1e-9)
    resaved = load(frame.iloc[::-1].to_csv(index=False, sep=";", decimal=","))
    assert (resaved.metadata, resaved.flags[0]) == (metadata, 3)
    for edited in (load(frame.iloc[1:].to_csv(index=False)), as_dataset(frame.iloc[1:])):
        assert_allclose(edited.signal("I"), I[1:], rtol=1e-9)
        assert edited.flags.tolist() == [0] * 6 + [1, 3]
    warmed = studio.read(tmp_path / "run.csv", metadata={"T": 350})
    assert (warmed.metadata["T"], warmed.flags.tolist()) == (350, back.flags.tolist())


def test_text_cannot_become_a_formula():
    labels = ["=1+1", "+a", "-b", "@c", "'=d", " =e", "f;=g", "007", 'h,"\n=i']
    data = from_table({"=V": V, "label": labels}, name="=name")
    text = csv_text(data)
    cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]
    assert load(text).column("label").tolist() == labels
    assert list(load(text).columns) == ["=V", "label"]


def test_mdm_keeps_each_curves_temperature():
    data = as_dataset([load(DIODES["table"], metadata={"T": t}) for t in (250, 300)])
    assert_allclose(load(mdm_text(data)).signal("T"), np.repeat([250, 300], 9))


def test_the_command(cli, tmp_path):
    file = tmp_path / "nfet_W10_a.txt"
    file.write_text(TRANSISTORS["table stacked"], encoding="utf-8")
    shown = cli("read", file, "--pattern", "W{W:um}_", "--meta", "T=27degC")
    assert shown.code == 0
    for words in ("14 points in 2 curves", "mosfet", "W = 10 µm", "Vd = 0.2 V", "converted from uA to A"):
        assert words in shown.out
    summary = json.loads(cli("read", file, "--json", "--where", "Vd == 0.2", "--out", tmp_path / "a.csv").out)
    assert (summary["points"], summary["signals"]["Ids"]) == (7, ["Id (uA)"])
    assert len(studio.read(tmp_path / "a.csv")) == 7
    assert cli("read", file, "--out", tmp_path / "a.mdm").code == 0
    assert len(studio.read(tmp_path / "a.mdm").curves) == 2
    assert "would overwrite" in cli("read", tmp_path / "a.csv", "--out", tmp_path / "a.csv").err
    assert cli("read", tmp_path / "absent.csv").code == 2
