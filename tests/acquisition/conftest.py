import pytest


@pytest.fixture(autouse=True)
def pure_python_visa(monkeypatch):
    """A VISA library installed on this computer must never see the tests' resource names."""
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
