import pytest


@pytest.fixture
def without_fits(monkeypatch):
    """Analyses then give the methods' figures alone, and compile nothing."""
    monkeypatch.setattr("studio.workflow.analysis.choose_model", lambda *arguments: (None, []))
