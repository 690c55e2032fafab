import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import studio
from studio import StudioError, Workspace
from studio.workspace import file as workspace_file

CSV = b"V,I\r\n0.1,1\r\n0.2,2\r\n0.3,4\r\n"
VERSION_1 = Path(__file__).parent / "stored" / "workspace_v1.sqlite"


@pytest.fixture
def workspace():
    return Workspace()


def sql(path, *statements):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return [db.execute(statement).fetchall() for statement in statements][-1]


def test_it_is_one_file_made_on_first_use(tmp_path, monkeypatch):
    assert Workspace().path == tmp_path / "workspace.sqlite"
    Workspace(tmp_path / "a b?#%" / "µ.sqlite").add_measurement(CSV, name="a.csv")
    assert [path.name for path in (tmp_path / "a b?#%").iterdir()] == ["µ.sqlite"]
    monkeypatch.delenv("STUDIO_WORKSPACE")
    monkeypatch.setattr("platformdirs.user_data_path", lambda name, appauthor: tmp_path / name)
    assert Workspace().path == tmp_path / "device-studio" / "workspace.sqlite"


def test_a_file_is_kept_with_its_bytes_and_options(workspace, tmp_path):
    (tmp_path / "diode.csv").write_bytes(CSV)
    item = workspace.add_measurement(tmp_path / "diode.csv", units={"I": "mA"}, metadata={"T": "27 degC"})
    (tmp_path / "diode.csv").unlink()
    data = Workspace().measurement("diode.csv")
    assert list(data.column("I")) == [1e-3, 2e-3, 4e-3] and data.metadata["T"] == 300.15
    assert workspace.original(item) == ("diode.csv", CSV)
    assert (item.info["points"], item.info["device"], item.info["options"]["units"]) == (
        3,
        "diode",
        {"I": "mA"},
    )


def test_options_can_be_corrected_and_a_bad_correction_loses_nothing(workspace):
    item = workspace.add_measurement(CSV, name="diode.csv", units={"I": "mA"})
    workspace.rename(item, "renamed")
    assert workspace.reread(item, units={"I": "uA"}).name == "renamed"
    with pytest.raises(StudioError, match="no column 'J'"):
        workspace.reread(item, units={"J": "A"})
    assert list(workspace.measurement(item).column("I")) == [1e-6, 2e-6, 4e-6]
    assert workspace.original(item) == ("diode.csv", CSV)


def test_what_was_stored_does_not_depend_on_the_reader(workspace, monkeypatch):
    item = workspace.add_measurement(CSV, name="diode.csv")
    monkeypatch.setattr("studio.data.reading.api.read_any", None)
    monkeypatch.setattr("studio.data.reading.api.assemble", None)
    assert list(workspace.measurement(item).column("I")) == [1, 2, 4]


def test_arrays_come_back_exactly(workspace):
    arrays = {"V": np.array([0.1 + 0.2, 1 / 3, 0.5]), "I": np.array([5e-324, np.nan, -1e9])}
    item = workspace.add_measurement(arrays, name="made")
    assert all(
        np.array_equal(workspace.measurement(item).column(k), v, equal_nan=True) for k, v in arrays.items()
    )
    assert workspace.reread(item, metadata={"T": 77}).info["T"] == 77


def test_texts_are_listed_searched_renamed_and_deleted(workspace):
    name = "x'); DROP TABLE items; -- 100% Ünï_"
    model = workspace.add_text("model", name, "name = 'a'\r\n", notes="From Wafer 7")
    plan = workspace.add_text("plan", "sweep", "")
    assert [item.id for item in workspace.items()] == [plan.id, model.id] and workspace.items("plan") == [
        plan
    ]
    for words, found in [("wafer üNÏ", [model]), ("%", [model]), ("_", [model]), ("wafer sweep", [])]:
        assert workspace.items(search=words) == found
    assert workspace.text(name) == "name = 'a'\r\n"
    workspace.set_text(plan, "device = 'diode'")
    workspace.set_notes("sweep", "new")
    assert (workspace.text(plan.id), workspace.item(plan).notes) == ("device = 'diode'", "new")
    workspace.delete(plan)
    assert workspace.add_text("recipe", "next", "").id > plan.id
    assert sql(workspace.path, "SELECT count(*) FROM contents") == [(2,)]


def test_settings_tell_one_racer_that_it_was_first(workspace):
    assert workspace.setting("examples", False) is False
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(lambda _: workspace.set_setting("examples", True), range(8))) == 1
    assert Workspace().setting("examples") is True


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda w: w.measurement("diod.csv"), "Did you mean 'diode.csv'"),
        (lambda w: w.measurement(10**30), "no measurement with id"),
        (lambda w: w.result(1), "no result with id 1"),
        (lambda w: w.set_text(1, ""), "no model or recipe or plan"),
        (lambda w: w.item(None), "by its id or its name"),
        (lambda w: w.items("models"), "Did you mean 'model'"),
        (lambda w: w.rename(1, " "), "cannot be empty"),
        (lambda w: w.delete("diode.csv"), "by its id"),
        (lambda w: w.add_text("result", "a", "{}"), "not as 'result'"),
        (lambda w: w.add_text("model", "a", None), "must be text"),
        (lambda w: w.add_result({}, "a"), "from a fit or a method"),
        (lambda w: w.add_measurement(CSV), "need its name"),
        (lambda w: w.add_measurement({"V": [1]}, units={"V": "mV"}), "only to a file"),
        (lambda w: w.add_measurement(b"", name="empty.csv"), "empty"),
    ],
)
def test_a_bad_call_says_why_and_changes_nothing(workspace, call, said):
    before = [workspace.add_measurement(CSV, name="diode.csv") for _ in range(2)]
    with pytest.raises(StudioError, match=said):
        call(workspace)
    assert workspace.items() == before[::-1]


@pytest.mark.parametrize("kind", ["newer", "foreign", "text"])
def test_a_file_that_cannot_be_used_is_left_as_it_is(tmp_path, kind):
    path = tmp_path / "other.sqlite"
    if kind == "newer":
        sql(Workspace(path).path, "PRAGMA user_version = 99")
    elif kind == "foreign":
        sql(path, "CREATE TABLE songs (title)")
    else:
        path.write_bytes(CSV * 100)
    before = path.read_bytes()
    said = {"newer": "version 99, newer", "foreign": "another program's", "text": "not a database"}[kind]
    with pytest.raises(StudioError, match=said):
        Workspace(path)
    assert path.read_bytes() == before


def test_a_migration_happens_whole_or_not_at_all(workspace, monkeypatch):
    workspace.add_text("model", "kept", "text")
    present, step = workspace_file.MIGRATIONS, ["ALTER TABLE items ADD COLUMN colour"]
    monkeypatch.setattr(workspace_file, "MIGRATIONS", [*present, step, ["NONSENSE"]])
    with pytest.raises(StudioError, match="cannot be used"):
        Workspace()
    assert sql(workspace.path, "PRAGMA user_version") == [(len(present),)]
    monkeypatch.setattr(workspace_file, "MIGRATIONS", [*present, step])
    assert Workspace().text("kept") == "text"
    assert sql(workspace.path, "SELECT colour FROM items", "PRAGMA user_version") == [(len(present) + 1,)]


def test_many_can_make_it_at_once(tmp_path):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: Workspace(tmp_path / f"{n // 6}.db").add_text("plan", "p", ""), range(30)))
    assert [len(Workspace(tmp_path / f"{n}.db").items()) for n in range(5)] == [6] * 5


def test_processes_write_at_once_and_a_kill_loses_nothing_committed(workspace):
    script = (
        "import studio\nw = studio.Workspace()\nwhile True: print(w.add_text('plan', 'p', 'x' * 20000).id)"
    )
    writers = [subprocess.Popen([sys.executable, "-uc", script], stdout=subprocess.PIPE) for _ in range(2)]
    committed = set()
    try:
        for _ in range(15):
            committed |= {int(writer.stdout.readline()) for writer in writers}
            committed.add(workspace.add_text("plan", "p", "x" * 20000).id)
    finally:
        for writer in writers:
            writer.kill()
    for writer in writers:
        committed |= set(map(int, writer.stdout.read().split(b"\n")[:-1]))
        writer.communicate()
    assert len(committed) >= 45 and committed <= {item.id for item in workspace.items()}
    assert sql(workspace.path, "SELECT count(*) FROM contents WHERE length(text) = 20000") == [
        (len(workspace.items()),)
    ]
    assert sql(workspace.path, "PRAGMA integrity_check") == [("ok",)]


def test_a_result_outlives_its_measurement(workspace):
    volts = np.linspace(0.2, 0.5, 31)
    item = workspace.add_measurement({"V": volts, "I": 1e-12 * np.exp(volts / (1.5 * 0.025852))})
    result = studio.extract("ln-iv", workspace.measurement(item), fixed={"T": 300})
    kept = workspace.add_result(result, "slope", measurement=item)
    workspace.delete(item)
    assert kept.info["measurement"] == item.id
    assert workspace.result("slope").values["n"] == kept.info["values"]["n"] == pytest.approx(1.5, rel=1e-3)


def test_a_version_1_workspace_opens(tmp_path):
    """The stored file is never made again: it stands for those that users have."""
    workspace = Workspace(shutil.copy(VERSION_1, tmp_path))
    assert [(item.kind, item.name, item.status) for item in workspace.items()][::-1] == [
        ("measurement", "diode.csv", "complete"),
        ("model", "resistor", "complete"),
        ("recipe", "recipe", "complete"),
        ("plan", "plan", "complete"),
        ("measurement", "run", "complete"),
        ("result", "fit", "complete"),
        ("result", "slope", "complete"),
        ("measurement", "killed", "incomplete"),
    ]
    assert workspace.original("diode.csv") == ("diode.csv", CSV) and workspace.item(1).notes == "µ"
    assert list(workspace.measurement("diode.csv").column("I")) == [1e-3, 2e-3, 4e-3]
    assert studio.Model.from_toml(workspace.text("resistor")).name == "resistor"
    run = workspace.measurement("run")
    assert (len(run), run.device, run.metadata["simulated"]) == (21, "diode", True)
    killed = workspace.measurement("killed")
    assert list(killed.column("V_anode")) == [0.1, 0.2] and list(killed.flags) == [0, 2]
    assert workspace.result("fit").values == pytest.approx({"Is": 1e-10, "n": 1.8, "Rs": 20}, rel=0.02, abs=0)
    assert workspace.result("slope").values["n"] == pytest.approx(1.8, rel=0.02)
    assert workspace.setting("examples") is True
