import json
import shutil
import subprocess
import sys

import pytest

import studio
from studio.acquisition.plan import load_plan
from studio.acquisition.simulated.lab import Lab
from tests.acquisition.benches import EXAMPLES, finish, plan_for, watched

MINIMAL = """device = "diode"

[terminals.anode]
instrument = "keithley-2400"
resource = "GPIB0::24::INSTR"
sweep = { start = 0, stop = 0.8, step = 0.01 }
compliance = 0.01
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("studio.workflow.measuring.visa_manager", None)  # Nothing here may reach a real bus.
    (tmp_path / "plan.toml").write_text(MINIMAL, encoding="utf-8")
    return tmp_path


@pytest.mark.slow
def test_jax_is_not_loaded_while_a_source_is_on():
    script = (
        "import sys\nfrom studio.workflow.measuring import Run\n"
        "assert Run('plan.toml', simulate=True).start().wait().complete\n"
        "assert 'jax' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_the_minimal_plan_runs_and_its_file_fits(cli):
    report = json.loads(cli("measure", "plan.toml", "--simulate", "--out", "run.csv", "--json").out)
    assert (report["points"], report["simulated"], report["complete"], report["flagged"]) == (
        81,
        True,
        True,
        0,
    )
    data = studio.read("run.csv")
    assert data.metadata["simulated"] and list(data.frame.columns) == ["V_anode", "I_anode", "curve"]
    assert studio.fit("diode", data).values == pytest.approx(
        {"Is": 1e-10, "n": 1.8, "Rs": 20}, rel=0.03, abs=0
    )


@pytest.mark.parametrize("example", sorted(path.name for path in EXAMPLES.glob("*.toml")))
def test_a_dry_run_shows_points_and_duration_and_touches_nothing(cli, folder, example):
    said = cli("measure", EXAMPLES / example, "--dry-run", "--out", "run.csv")
    assert (
        said.code == 0
        and f"{load_plan(EXAMPLES / example).points} points" in said.out
        and "Duration" in said.out
    )
    assert [path.name for path in folder.iterdir()] == ["plan.toml"]


def test_an_earlier_file_is_kept_unless_asked(cli, folder):
    (folder / "plan.toml").write_text(load_plan(plan_for("keithley-2400")).toml, encoding="utf-8")
    (folder / "run.csv").write_text("precious", encoding="utf-8")
    said = cli("measure", "plan.toml", "--simulate", "--out", "run.csv")
    assert said.code == 2 and "--overwrite" in said.err and studio.Workspace().items() == []
    assert (folder / "run.csv").read_text(encoding="utf-8") == "precious"
    assert cli("measure", "plan.toml", "--simulate", "--out", "run.csv", "--overwrite").code == 0
    assert len(studio.read("run.csv")) == 3


def test_a_file_that_appears_during_the_run_is_kept_too(folder):
    run, _ = watched(plan_for("keithley-2400"), out="run.csv")
    (folder / "run.csv").write_text("precious", encoding="utf-8")
    assert finish(run).out == folder / "run-2.csv" and len(studio.read("run-2.csv")) == 3
    assert (folder / "run.csv").read_text(encoding="utf-8") == "precious"


def test_a_run_cut_short_exits_1_and_can_be_fetched_later(cli, folder):
    (folder / "plan.toml").write_text(
        MINIMAL + '[[simulation.faults]]\nkind = "dead"\nreading = 5', encoding="utf-8"
    )
    said = cli("measure", "plan.toml", "--simulate")
    assert said.code == 1 and "cut short after 4 of 81" in said.out and "OUTPUT MAY STILL BE ON" in said.err
    (listed,) = json.loads(cli("measure", "--list", "runs", "--json").out)
    assert (listed["status"], listed["points"], listed["simulated"]) == ("incomplete", 4, True)
    assert cli("measure", "--from", listed["id"], "--out", "later.csv").code == 0
    assert len(studio.read("later.csv")) == 4


@pytest.mark.slow
def test_a_parameter_is_tracked_during_and_after_a_stress_run(cli, folder):
    shutil.copy(EXAMPLES / "mosfet_stress.toml", "plan.toml")
    first = cli("measure", "plan.toml", "--simulate", "--out", "run.csv", "--track", "y-function", "--json")
    again = cli(
        "measure", "--from", "run.csv", "--track", "y-function", "--parameter", "Vt", "--plot", "vt.svg"
    )
    assert (first.code, again.code) == (0, 0)
    drift = json.loads(first.out)["drift"]
    assert drift[-1]["Vt"] - drift[0]["Vt"] == pytest.approx(0.1, abs=0.02)
    assert f"{drift[-1]['Vt']:.5g}" in again.out and "Stress time" in (folder / "vt.svg").read_text(
        encoding="utf-8"
    )


def with_recipe(folder, recipe):
    (folder / "lab").mkdir()
    (folder / "lab" / "plan.toml").write_text('recipe = "fit.toml"\n' + MINIMAL, encoding="utf-8")
    (folder / "lab" / "fit.toml").write_text(recipe, encoding="utf-8")
    return "measure", "lab/plan.toml", "--simulate", "--out", "run.csv", "--json"


def test_a_plans_recipe_extracts_at_once(cli, folder):
    said = cli(*with_recipe(folder, 'model = "diode"\n[[stages]]\nwhere = "V > 0.2"\n'))
    assert said.code == 0 and json.loads(said.out)["values"]["n"] == pytest.approx(1.8, rel=0.005)
    assert [item.kind for item in studio.Workspace().items()] == ["result", "measurement"]


def test_a_recipe_that_fails_costs_no_data(cli, folder):
    said = cli(*with_recipe(folder, 'model = "diode"\n[[stages]]\nwhere = "V > 20"\n'))
    assert said.code == 1 and "recipe failed" in said.out and len(studio.read("run.csv")) == 81


def test_a_wrong_recipe_is_refused_before_measuring(cli, folder):
    assert cli(*with_recipe(folder, "model = ")).code == 2 and studio.Workspace().items() == []


def test_resources_are_discovered_on_request(cli, monkeypatch):
    lab = Lab(load_plan(plan_for("keithley-2400")))
    monkeypatch.setattr("studio.acquisition.bench.visa_manager", lambda: lab.manager)
    assert json.loads(cli("measure", "--list", "resources", "--json").out) == [
        {"resource": "GPIB0::20::INSTR"}
    ]
    assert "keysight-b1500" in cli("measure", "--list", "instruments").out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("", "Give one of"),
        ("absent.toml", "Cannot read"),
        ("plan.toml --simulate --out absent/run.csv", "Cannot write"),
        ("plan.toml --simulate --out .", "is a folder"),
        ("plan.toml --simulate --track ln-iv", "has no [stress]"),
        ("plan.toml --simulate --track y-funtion", "Did you mean 'y-function'"),
        ("plan.toml --simulate --plot a.png", "go with --track"),
        ("--from 7", "no measurement with id 7"),
        ("--list ovens", "--list takes"),
    ],
)
def test_bad_input_exits_2(cli, arguments, said):
    result = cli("measure", *arguments.split())
    assert (result.code, result.out) == (2, "") and said in result.err


@pytest.mark.parametrize(
    "flags",
    [
        "--out run.csv --log ./run.csv",
        "--log workspace.sqlite",
        "--out workspace.sqlite",
        "--log plan.toml",
        "--out plan.toml",
    ],
)
def test_a_run_overwrites_neither_its_plan_its_workspace_nor_its_own_points(cli, folder, flags):
    studio.Workspace().add_text("plan", "kept", MINIMAL)
    assert cli("measure", "plan.toml", "--simulate", "--overwrite", *flags.split()).code == 2
    assert [item.name for item in studio.Workspace().items()] == ["kept"]
    assert (folder / "plan.toml").read_text(encoding="utf-8") == MINIMAL


def test_a_failed_write_leaves_no_empty_file(folder, monkeypatch):
    def full_disk(*arguments, **options):
        raise studio.StudioError("No space left on device.")

    monkeypatch.setattr("studio.workflow.measuring_csv.write_csv", full_disk)
    run, _ = watched(plan_for("keithley-2400"), out="run.csv")
    assert finish(run).out is None and not (folder / "run.csv").exists()
