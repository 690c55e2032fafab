import runpy
import sys

import pytest

from tests.conftest import ROOT


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Run a script of examples/, check how many figures it drew, and return what it printed."""

    def run(name, figures):
        path = str(ROOT / "examples" / name)
        monkeypatch.setattr(sys, "argv", [path, str(tmp_path / "figures")])
        runpy.run_path(path, run_name="__main__")
        assert len(list((tmp_path / "figures").glob("*.png"))) == figures
        return capsys.readouterr().out

    return run
