"""`studio batch`: rows, files, resuming and clusters."""

import csv
import json
import os
import signal
import zipfile

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import studio
from studio.workflow import batch, batch_journal
from tests.conftest import ROOT
from tests.workflow.diodes import RECIPES, diode, python, write

RECIPE = 'model = "diode"\n[[stages]]\nscale = "log"\n'


@pytest.fixture
def lot(tmp_path, monkeypatch):
    """Forty diodes whose Rs is 10 ohm plus their number, in the current folder."""
    monkeypatch.chdir(tmp_path)
    for i in range(40):
        write(tmp_path / "lot" / f"d{i}.csv", diode(series=10 + i, noise=1e-3, seed=i))
    (tmp_path / "recipe.toml").write_text(RECIPE, encoding="utf-8")
    return tmp_path


def rows_of(done):
    assert done.code == 0, done.err
    return pd.DataFrame(json.loads(done.out)["rows"])


@pytest.mark.slow
def test_the_example_wafer(cli, tmp_path):
    done = cli(
        "batch", RECIPES / "wafer.toml", "--json", "--out", tmp_path / "w.xlsx", "--plot", tmp_path / "w.svg"
    )
    table = rows_of(done)
    assert len(table) == 21 and set(table.status) == {"ok"}
    assert table[table.outlier != ""][["die_x", "die_y", "outlier"]].values.tolist() == [[1, -1, "Rs high"]]
    book = CalamineWorkbook.from_path(tmp_path / "w.xlsx")
    header, *rows = book.get_sheet_by_name("Devices").to_python()
    assert pd.DataFrame(rows, columns=header).Rs.tolist() == pytest.approx(table.Rs.tolist(), rel=1e-14)
    assert book.get_sheet_by_name("Statistics").to_python()[3][:4] == [
        "Rs",
        "ohm",
        21,
        pytest.approx(table.Rs.mean()),
    ]
    assert json.loads(done.out)["statistics"]["rmse"]["unit"] == "decades"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["w.svg", "w.xlsx"]


def test_the_bad_sky130_repeat_stands_out(cli, shared):
    table = rows_of(
        cli("batch", RECIPES / "sky130_repeats.toml", shared / "sky130" / "nfet_g5v0_repeats", "--json")
    )
    assert list(table.status) == ["ok"] * 8 and table.Vt.between(0.68, 0.8).all()
    (bad,) = table[table.outlier != ""].itertuples()
    assert "2618_1_10" in bad.name and bad.outlier == "theta1 high"


def test_bad_files_cost_only_their_rows_and_names_stay_text(cli, lot):
    (lot / "lot" / "d3.csv").write_bytes(b"\x00\x01 not data")
    write(lot / "lot" / "d4.csv", diode() | {"I": 1e-13 * np.random.default_rng(0).standard_normal(41)})
    formula = write(lot / "=1+1;@x,y.csv", {key: value[:30] for key, value in diode(series=7).items()}).name
    for out in ("t.csv", "t.xlsx"):
        done = cli("batch", "recipe.toml", "lot/d?.csv", formula, "gone.csv", "--out", out)
        assert done.code == 0 and "9 of 12 devices are ok" in done.out
        assert "300 K is assumed" in done.out
    with (lot / "t.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [i for i, row in enumerate(rows) if row["status"] != "ok"] == [3, 4, 11]
    assert rows[10]["name"] == f"'{formula}" and rows[10]["points"] == "30" and rows[3]["Rs"] == ""
    assert [float(rows[i]["Rs"]) for i in (2, 5, 10)] == pytest.approx([12, 15, 7], rel=5e-3)
    with zipfile.ZipFile(lot / "t.xlsx") as book:
        sheet = book.read("xl/worksheets/sheet1.xml").decode()
    assert formula in sheet and "<f>" not in sheet


def test_an_unexpected_exception_costs_one_row(monkeypatch):
    real = batch.fit_each

    def fragile(model, settings, datasets):
        if any(len(data) == 30 for data in datasets):
            raise ZeroDivisionError("oops")
        return real(model, settings, datasets)

    monkeypatch.setattr(batch, "fit_each", fragile)
    short = {key: value[:30] for key, value in diode().items()}
    table = studio.fit_many("diode", [diode(series=5), short, diode(series=9)], scale="log")
    assert list(table.status) == ["ok", "unexpected error: ZeroDivisionError: oops", "ok"]
    assert table.Rs[[0, 2]].tolist() == pytest.approx([5, 9], rel=1e-6)


def test_patterns_reach_into_folders_and_stages_run_per_device(cli, lot):
    for wafer, x in (("A", -1), ("B", 2)):
        write(lot / "w" / f"wafer{wafer}" / f"x{x}_y3.csv", diode(series=20 + x, noise=1e-3))
    (lot / "w" / "waferB" / "x5_y6.csv").write_bytes(b"")
    (lot / "w" / "README.md").write_text("notes", encoding="utf-8")
    table = rows_of(
        cli("batch", RECIPES / "diode.toml", "w", "--pattern", "wafer{wafer}/x{die_x}_y{die_y}", "--json")
    )
    assert table[["wafer", "die_x", "die_y", "status"]].values.tolist() == [
        ["A", -1, 3, "ok"],
        ["B", 2, 3, "ok"],
        ["B", 5, 6, "Cannot read waferB/x5_y6.csv: it is empty."],
    ]
    assert table.Rs[:2].tolist() == pytest.approx([19, 22], rel=5e-3) and (table.n_stderr[:2] > 0).all()


def test_its_own_table_is_no_device_and_a_measurement_is_never_overwritten(cli, lot):
    for _ in range(2):
        assert len(rows_of(cli("batch", "recipe.toml", "lot", "--out", "lot/all.csv", "--json"))) == 40
    before = (lot / "lot" / "d1.csv").read_bytes()
    done = cli("batch", "recipe.toml", "lot", "--out", "lot/d1.csv")
    assert done.code == 2 and "overwrite" in done.err and (lot / "lot" / "d1.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "no files"),
        (["lots"], "no file or folder"),
        (["lot/*.mdm"], "No file matches"),
        (["lot", "--out", "t.txt"], ".csv or .xlsx"),
        (["lot", "--out", "nowhere/t.csv"], "Cannot write"),
        (["lot", "--plot", "t.gif"], "Cannot draw"),
        (["lot", "--decimal", "x"], "decimal"),
    ],
)
def test_refusals(cli, lot, arguments, message):
    done = cli("batch", "recipe.toml", *arguments)
    assert done.code == 2 and message in done.err


def interrupt(cli, monkeypatch):
    real = batch_journal.Journal.add

    def add(self, rows, units):
        real(self, rows, units)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(batch_journal.Journal, "add", add)
        done = cli("batch", "recipe.toml", "lot", "--out", "t.csv")
    assert done.code == 1 and "same command" in done.err


def test_stale_rows_are_never_reused(cli, lot, monkeypatch):
    interrupt(cli, monkeypatch)
    write(lot / "lot" / "d2.csv", diode(series=500))
    done = cli("batch", "recipe.toml", "lot", "--out", "t.csv", "--json")
    assert json.loads(done.out)["resumed"] == 15 and rows_of(done).Rs[2] == pytest.approx(500)

    interrupt(cli, monkeypatch)
    assert (
        json.loads(cli("batch", "recipe.toml", "lot", "--out", "t.csv", "--json", "--meta", "T=350").out)[
            "resumed"
        ]
        == 0
    )
    interrupt(cli, monkeypatch)
    (lot / "recipe.toml").write_text(RECIPE + "fixed = { T = 420 }", encoding="utf-8")
    done = cli("batch", "recipe.toml", "lot", "--out", "t.csv", "--json")
    assert json.loads(done.out)["resumed"] == 0 and rows_of(done).n.tolist() == pytest.approx(
        [1] * 40, rel=2e-3
    )


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_batch_resumes_to_the_same_table(cli, lot):
    (lot / "lot" / "d0.csv").write_text("nothing", encoding="utf-8")
    assert cli("batch", "recipe.toml", "lot", "--out", "whole.csv").code == 0
    dying = """
import os, signal, sys
from studio.cli.main import run
from studio.workflow.batch_journal import Journal
add = Journal.add
def add_then_die(self, rows, units):
    add(self, rows, units)
    if "d16.csv" in str(rows):
        os.truncate(self.path, self.path.stat().st_size - 100)
        os.kill(os.getpid(), signal.SIGKILL)
Journal.add = add_then_die
run(sys.argv[1:])
"""
    assert python(dying, "batch", "recipe.toml", "lot", "--out", "t.csv").returncode == -signal.SIGKILL
    assert (
        "16 were taken from the interrupted run" in cli("batch", "recipe.toml", "lot", "--out", "t.csv").out
    )
    assert (lot / "t.csv").read_bytes() == (lot / "whole.csv").read_bytes()
    assert not (lot / "t.csv.journal").exists()


def test_only_a_few_chunks_are_read_ahead(monkeypatch):
    monkeypatch.setattr(batch, "cores", lambda: 2)
    taken = []
    devices = (taken.append(i) or None for i in range(100_000))
    parts = batch.run_chunks(batch.Task(None, None), batch.chunks(devices, 10))
    assert len(next(parts)) == 10 and len(taken) == 40
    parts.close()
    large = (batch.Content("file", bytes(8_000_000)) for _ in range(5))
    assert [len(chunk) for chunk in batch.chunks(large)] == [3, 2]


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_table(cli, lot, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(batch_journal, "_CHUNK", 2)
    assert cli("batch", "recipe.toml", "lot", "--out", "local.csv").code == 0
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "memory_limit": 0,
        "local_directory": str(lot / "dask"),
    }
    quiet = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(**options, **quiet) as cluster, distributed.Client(cluster) as client:
        pids, killed, add = client.run(os.getpid), [], batch_journal.Journal.add

        def add_and_kill(self, rows, units):
            add(self, rows, units)
            busy = [worker for worker, tasks in client.processing().items() if tasks]
            if busy and not killed:
                killed.append(busy[0])
                os.kill(pids[busy[0]], getattr(signal, "SIGKILL", signal.SIGTERM))

        monkeypatch.setattr(batch_journal.Journal, "add", add_and_kill)
        done = cli(
            "batch", "recipe.toml", "lot", "--out", "cluster.csv", "--scheduler", cluster.scheduler_address
        )
        assert done.code == 0 and killed and killed[0] not in client.nthreads()
    pd.testing.assert_frame_equal(pd.read_csv("cluster.csv"), pd.read_csv("local.csv"), rtol=1e-9, atol=0)


@pytest.mark.slow
def test_help_read_and_measure_do_not_import_jax(tmp_path):
    code = """
import sys
from studio.cli.main import run
data, plan = sys.argv[1:]
codes = [run(["--help"]), run(["read", data]), run(["measure", plan, "--simulate", "--check"])]
print("RESULT", codes, [name for name in ("jax", "jaxlib", "optax") if name in sys.modules])
"""
    examples = ROOT / "examples"
    done = python(code, examples / "data" / "diode.csv", examples / "plans" / "diode.toml", cwd=tmp_path)
    assert "RESULT [0, 0, 0] []" in done.stdout, done.stderr
