import pickle

import pytest

from studio.cli.common import on_the_command_line
from studio.errors import StudioError, choose_points, fix
from studio.findings import Finding, Remark, caution, doubt, failure, note, stored_remarks
from studio.ui.text import in_the_app


def finding(*remarks, **parts):
    return Finding(values={"n": 1.5}, stderr={"n": 0.1}, units={"n": ""}, remarks=remarks, parts=parts)


@pytest.mark.parametrize(
    ("remarks", "verdict", "status"),
    [
        ([note("a", "A."), caution("b", "B.")], "good", "ok"),
        ([caution("b", "B."), doubt("wide-miss", "C."), doubt("d", "D.")], "doubtful", "wide miss"),
        ([doubt("c", "C."), failure("e", "E.", brief="did not converge")], "failed", "did not converge"),
    ],
)
def test_the_worst_remark_gives_the_verdict_of_a_whole_and_of_its_row(remarks, verdict, status):
    whole = finding(first=finding(), second=finding(*remarks))
    assert (whole.verdict, whole.status) == (verdict, status)
    assert (whole.row()["verdict"], whole.summary()["status"]) == (verdict, status)
    assert whole.warnings[-1].startswith("second: ") and repr(whole).split("\n")[1].startswith(
        f"Verdict: {verdict}"
    )


def test_each_front_end_words_a_remedy_its_own_way():
    error = pickle.loads(pickle.dumps(StudioError("No T.", remedy=fix("T"))))  # noqa: S301  As dask sends it.
    assert str(error) == 'No T. Give it with fixed={"T": ...}.'
    assert error.worded(on_the_command_line) == "No T. Give it with --fix T=..."
    assert error.worded(in_the_app) == "No T. Give it under Conditions."
    assert on_the_command_line(choose_points("Choose", "T == 300 K")) == 'Choose with --where "T == 300 K".'


def test_remarks_are_stored_whole_and_an_old_status_keeps_its_weight():
    remark = doubt("c", "C.", "n", remedy=fix("T"), brief="cold")
    assert Remark.from_dict(remark.to_dict()) == remark
    old = {"notes": ["A."], "warnings": ["B.", "C."], "status": "at a bound: n", "converged": True}
    loaded = finding(*stored_remarks(old))
    assert (loaded.verdict, loaded.status, loaded.warnings) == ("doubtful", "at a bound: n", ["B.", "C."])
    assert finding(*stored_remarks(old | {"status": "ok"})).verdict == "good"


def test_what_one_part_doubts_is_not_repeated_as_anothers_note():
    whole = finding(first=finding(note("a", "A.")), second=finding(doubt("a", "A.")))
    assert (len(whole.warnings), whole.notes) == (1, [])
