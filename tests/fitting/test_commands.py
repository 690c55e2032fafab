import json

import numpy as np
import pandas as pd
import pytest

import studio
from benchmarks.diodes import current
from studio.files import shipped
from tests.fitting.test_fit import TRUTH, diode


@pytest.fixture
def file(tmp_path):
    pd.DataFrame(diode()).to_csv(tmp_path / "diode.csv", index=False)
    return tmp_path / "diode.csv"


def test_json_has_pythons_keys_and_files_are_written(cli, file, tmp_path):
    done = cli(
        "fit",
        "diode",
        file,
        "--fix",
        "T=26.85 degC",
        "--json",
        "--intervals",
        "--out",
        tmp_path / "f.json",
        "--plot",
        tmp_path / "f.png",
    )
    printed = json.loads(done.out)
    assert (done.code, printed["converged"], printed["warnings"]) == (0, True, [])
    assert printed["values"] == pytest.approx(TRUTH, rel=0.01, abs=0)
    assert printed["intervals"]["n"][0] < printed["values"]["n"] < printed["intervals"]["n"][1]
    assert studio.load_result(tmp_path / "f.json").stderr == printed["stderr"]
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    again = json.loads(cli("eval", tmp_path / "f.json", "V=0.8", "--json").out)
    assert again["values"]["I"] == pytest.approx([current(0.8, *printed["values"].values())])


@pytest.mark.slow
@pytest.mark.parametrize("setting", [{"per_curve": ["G"]}, {"ties": {"G": "T/100"}}])
def test_a_default_does_not_stand_in_for_what_varies_in_a_saved_fit(cli, tmp_path, setting):
    model = studio.Model(
        name="conductor",
        equations=["I = G*V + offset"],
        inputs={"V": {}, "T": {"default": 300}},
        outputs=["I"],
        parameters={"G": {"value": 7}, "offset": {}},
    )
    volts = np.linspace(0.1, 1, 10)
    curves = [{"V": volts, "I": volts * kelvin / 100 + 1, "T": np.full(10, kelvin)} for kelvin in (200, 400)]
    studio.fit(model, curves, **setting).save(tmp_path / "f.json")
    assert "no single value of G" in cli("eval", tmp_path / "f.json", "V=1").err
    given = json.loads(cli("eval", tmp_path / "f.json", "V=1", "G=2", "--json").out)
    assert given["values"]["I"] == pytest.approx([3])


@pytest.mark.slow
def test_a_tied_value_is_asked_for_when_what_it_follows_is_changed(cli, file, tmp_path):
    studio.fit("diode", file, ties={"n": "1 + Is*Rs*q/(k_B*T)"}).save(tmp_path / "f.json")
    assert "no single value of n" in cli("eval", tmp_path / "f.json", "V=0.5", "Rs=20").err
    assert cli("eval", tmp_path / "f.json", "V=0.5", "n=2", "Rs=20").code == 0
    assert "n is tied to a value" in cli("export", tmp_path / "f.json", "--to", "card", "--fix", "Rs=20").err


@pytest.mark.slow
def test_comparison(cli, file):
    printed = json.loads(
        cli("fit", "diode", file, "--compare", "schottky", "--fix", "area=1e-3", "--json").out
    )
    assert [row["delta_aic"] for row in printed["comparison"]] == pytest.approx([0, 0], abs=1e-6)


def test_no_convergence_is_exit_1(cli, tmp_path):
    (tmp_path / "t.csv").write_text(
        "Vgs,Ids\n" + "".join(f"{v},{v * 1e-4}\n" for v in range(1, 9)), encoding="utf-8"
    )
    starts = [part for item in ("Vt=50", "beta=1m", "theta1=0", "theta2=0") for part in ("--start", item)]
    done = cli("fit", "mosfet_y", tmp_path / "t.csv", "--fix", "Vds=0.1", *starts)
    assert done.code == 1
    assert "NOT converged" in done.out


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--fix", "T"], "NAME=VALUE"),
        (["--plot", "x.bmp"], "png"),
        (["--out", "FILE"], "overwrite"),
        (["--bounds", "n=1"], "LOW:HIGH"),
        (["missing.csv"], "Cannot read"),
    ],
)
def test_bad_input_is_exit_2(cli, file, arguments, expected):
    before = file.read_bytes()
    done = cli("fit", "diode", file, *(file if part == "FILE" else part for part in arguments), "--json")
    assert (done.code, done.out, file.read_bytes()) == (2, "", before)
    assert expected in done.err


@pytest.mark.slow
def test_eval_sweeps_inputs_and_parameters(cli, tmp_path):
    values = ["V=0.1:1:10", "Rs=1,1k", "Is=10pA", "n=1.4"]
    done = cli(
        "eval",
        "diode",
        *values,
        "--output",
        "I",
        "--output",
        "diff(I, V)",
        "--out",
        tmp_path / "e.csv",
        "--plot",
        tmp_path / "e.svg",
    )
    table = studio.read(tmp_path / "e.csv")
    assert (done.code, len(table)) == (0, 20)
    np.testing.assert_allclose(
        table.column("I"), current(table.column("V"), 1e-11, 1.4, table.column("Rs")), rtol=1e-10
    )
    assert "needs a value for n" in cli("eval", "diode", *values[:3]).err
    assert "START:STOP:COUNT" in cli("eval", "diode", "V=0:1:0.1", *values[1:]).err


def test_models_lists_describes_and_copies(cli, tmp_path):
    assert {"diode", "schottky", "solar_cell"} <= {
        row["name"] for row in json.loads(cli("models", "--json").out)
    }
    assert "series(rec, sclc, resistor)" in cli("models", "pin_sclc").out
    (tmp_path / "mine.toml").write_text(cli("models", "diode", "--toml").out, encoding="utf-8")
    assert "Saturation current" in cli("models", tmp_path / "mine.toml").out


@pytest.mark.parametrize("command", [["read"], ["derive"], ["extract", "ln-iv"], ["fit", "diode"]], ids=str)
def test_commands_expand_wildcards_as_windows_shells_do_not(cli, command):
    done = cli(*command, shipped("examples/data") / "diod?.csv")
    assert done.code == 0
    assert done.out == cli(*command, shipped("examples/data") / "diode.csv").out


@pytest.mark.parametrize(("area", "code"), [("0.00785", 2), ("7.85m", 2), ("0.00785cm2", 0), ("100 um^2", 0)])
def test_an_area_beside_the_data_needs_its_unit(cli, area, code):
    done = cli("read", shipped("examples/data") / "diode.csv", "--meta", f"area={area}")
    assert (done.code, "with its unit" in done.err) == (code, code == 2)


def test_examples_are_copied_and_never_over_a_users_file(cli, tmp_path):
    own = tmp_path / "plans" / "diode.toml"
    own.parent.mkdir()
    own.write_text("mine", encoding="utf-8")
    assert cli("examples", tmp_path).code == 0
    assert own.read_text(encoding="utf-8") == "mine"
    assert cli("run", tmp_path / "recipes" / "diode.toml").code == 0
