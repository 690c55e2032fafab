"""Statistics, outliers and maps of a batch's table."""

import statistics as reference

import numpy as np
import pandas as pd
import pytest

from studio.plotting.interactive import to_plotly
from studio.plotting.static import to_matplotlib
from studio.plotting.storage import figure_from_dict, figure_to_dict
from studio.workflow.batch_files import table_bytes
from studio.workflow.batch_summary import histograms, outliers, overview, statistics, wafer_map


def table_of(**columns):
    table = pd.DataFrame(columns)
    errors = {
        f"{name}_stderr": 0.0
        for name in ("Rs", "Is", "Vt")
        if name in table and f"{name}_stderr" not in table
    }
    return table.assign(**errors, status=columns.get("status", "ok"))


def test_statistics_leave_out_rows_that_are_not_ok():
    values = [10.0, 11, 12, 14, 19]
    row = statistics(
        table_of(Rs=[*values, 1e9, np.nan], status=["ok"] * 5 + ["did not converge", "bad"])
    ).loc["Rs"]
    expected = [5, reference.mean(values), reference.stdev(values), 12, 1.4826 * 2, 10, 19, 0]
    assert row.iloc[1:].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(("devices", "most"), [(8, 0.12), (30, 0.05), (1000, 0.05)])
def test_sound_batches_seldom_have_outliers(devices, most):
    rng = np.random.default_rng(1)
    draws = {
        f"p{i}": rng.normal(1, 0.05, devices) if i % 2 else rng.lognormal(-30, 2, devices) for i in range(100)
    }
    table = table_of(**draws, **{f"{name}_stderr": 0.0 for name in draws})
    assert (statistics(table).outliers > 0).mean() <= most


def test_outliers():
    rng = np.random.default_rng(0)
    table = table_of(
        Is=rng.lognormal(-30, 1, 30), Vt=rng.normal(-0.5, 0.01, 30), Rs=[5.0] * 30, Rs_stderr=1e-3
    )
    table.loc[3, "Is"], table.loc[[3, 7], "Vt"] = 1e-19, -0.4
    table.loc[9, ["Rs", "Rs_stderr"]] = 50, 40  # Far, but within its own error.
    assert outliers(table)[lambda found: found != ""].to_dict() == {3: "Is low, Vt high", 7: "Vt high"}
    sizes = table_of(Rs=[*rng.normal(10, 0.1, 20), 99, 100], L=[1e-6] * 20 + [1e-5] * 2)
    assert not outliers(sizes).any()


def test_histogram_and_map():
    x, y = np.array([(i, j) for i in range(-1, 2) for j in range(3)]).T
    table = table_of(die_x=x, die_y=y, Rs=10 + x + 0.1 * y, status=["ok"] * 8 + ["did not converge"])
    table.loc[0, "Rs"] = 500
    (panel,) = histograms(table).panels
    assert panel.series[0].y.sum() == 7 and "1 outlying" in panel.title and "500" in panel.title
    figure = figure_from_dict(figure_to_dict(wafer_map(table, "Rs")))
    tiles, far, failed = figure.panels[0].series
    assert tiles.z[(tiles.x == 1) & (tiles.y == 1)] == pytest.approx(11.1)
    assert [(far.x[0], far.y[0]), (failed.x[0], failed.y[0])] == [(-1, 0), (1, 2)]
    heat = to_plotly(figure).data[0]
    assert (heat.type, heat.zmin, heat.zmax) == ("heatmap", pytest.approx(9.1), pytest.approx(11.1))
    assert to_matplotlib(figure).axes[0].collections[0].get_array()[7] == pytest.approx(11.1)
    assert wafer_map(table.drop(columns="die_y"), "Rs") is None
    assert len(wafer_map(table.assign(wafer=["a", "b", "c"] * 3), "Rs").panels) == 3


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"name": ["a"], "status": ["bad"]}),
        table_of(Rs=[np.nan, np.inf], die_x=[0, 1], die_y=[0, 0], status=["bad", "ok"]),
        table_of(Rs=[0.0], die_x=[0], die_y=[0]),
    ],
)
def test_tables_with_little_in_them(table):
    assert not outliers(table).any()
    assert to_matplotlib(overview(table)).axes and to_plotly(overview(table)).data
    assert (
        table_bytes(table, "xlsx").startswith(b"PK")
        and table_bytes(table, "csv").count(b"\n") == len(table) + 1
    )
