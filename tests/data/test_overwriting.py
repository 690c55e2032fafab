"""Nothing but an earlier output is replaced unasked."""

import json
import stat
from pathlib import Path

import pytest

import studio
from studio import StudioError
from studio.cli.main import COMMANDS
from studio.data.dataset import Dataset
from studio.outputs import output_kind
from tests.data.samples import TRANSISTORS, I, V, lines, load

DIODE = (Path(__file__).parent.parent / "cases" / "typed" / "tempc_column.csv").read_text(encoding="utf-8")
RECIPE = 'version = 1\n[[stages]]\nmodel = "diode"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (("a.csv", DIODE), ("b.csv", DIODE), ("recipe.toml", RECIPE)):
        Path(name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize(
    "command",
    [
        "read a.csv --out out.csv",
        "read a.csv --out out.mdm",
        "derive a.csv --out out.csv",
        "derive a.csv --out out.json",
        "extract cheung a.csv --out out.json",
        pytest.param("extract cheung a.csv --plot out.svg", marks=pytest.mark.slow),
        pytest.param("eval diode V=0:0.7:8 Is=1p n=1 Rs=1 --out out.csv", marks=pytest.mark.slow),
        pytest.param("fit diode a.csv --out out.json", marks=pytest.mark.slow),
        pytest.param("batch recipe.toml a.csv b.csv --out out.csv", marks=pytest.mark.slow),
        pytest.param("batch recipe.toml a.csv b.csv --out out.xlsx", marks=pytest.mark.slow),
    ],
)
def test_a_command_replaces_only_its_own_output(cli, command):
    words = command.split()
    target = Path(words[-1])
    target.write_text("V,I\n" + lines(V, I), encoding="utf-8")
    target.chmod(0o640)
    refused = cli(*words)
    assert (refused.code, "--overwrite" in refused.err) == (2, True)
    assert target.read_text(encoding="utf-8") == "V,I\n" + lines(V, I)
    assert cli(*words, "--overwrite").code == 0
    assert cli(*words).code == 0
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    target.chmod(0o444)
    assert "write-protected" in cli(*words).err


@pytest.mark.slow
@pytest.mark.parametrize("form", ["spice", "verilog-a", "recipe", "python"])
def test_an_export_replaces_an_export_and_no_declaration(cli, form):
    studio.fit("diode", "a.csv").save("fit.json")
    codes = [cli("export", "fit.json", "--to", form, "--out", out).code for out in ("x", "x", "recipe.toml")]
    assert (codes, Path("recipe.toml").read_text(encoding="utf-8")) == ([0, 0, 2], RECIPE)


def test_every_command_that_writes_has_the_flag(cli):
    for name in COMMANDS:
        text = cli(name, "--help").out
        assert ("--overwrite" in text) == ("--out " in text or "--plot " in text), name


def test_measurements_in_the_layouts_that_studio_writes_are_no_outputs(cli):
    from studio.data.reading.api import from_table
    from studio.data.writing import csv_text

    run = from_table({"V": V, "I": I}, name="run", metadata={"simulated": True, "T": 300})
    assert output_kind(csv_text(run).encode()) is None
    assert output_kind(TRANSISTORS["mdm"].encode()) is None
    assert cli("read", "a.csv", "--out", "tidy.csv").code == 0
    assert "another command's" in cli("derive", "a.csv", "--out", "tidy.csv").err


def test_saving_in_python(tmp_path):
    found = studio.extract("cheung", tmp_path / "a.csv")
    with pytest.raises(StudioError, match="overwrite=True"):
        found.save("b.csv")
    found.save("b.csv", overwrite=True)
    text = Path("b.csv").read_text(encoding="utf-8")
    (source,) = json.loads(text)["data"]["sources"]
    assert (tmp_path.name in text, source["name"], len(source["sha256"])) == (False, "a.csv", 64)


def test_a_later_format_says_so():
    with pytest.raises(StudioError, match="Written by a newer release"):
        Dataset.from_dict(load(DIODE).to_dict() | {"version": 2})
    for kind in ("fit", "extraction"):
        Path("later.json").write_text(json.dumps({"kind": kind, "version": 2}), encoding="utf-8")
        with pytest.raises(StudioError, match="Written by a newer release"):
            studio.load_result("later.json")
