import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import json, sys, studio
y = studio.Model(name="m", equations=["y = a*x"], inputs=["x"], outputs=["y"], parameters={"a": {"unit": "cm^2"}})
print(json.dumps([float(y.evaluate({"x": 3, "a": 2e4})["y"]), "sympy" in sys.modules or "pint" in sys.modules]))
"""


def run(cache):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        env=os.environ | {"STUDIO_CACHE": str(cache)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stderr == ""
    value, worked = json.loads(done.stdout)
    assert value == pytest.approx(6)
    return worked


@pytest.mark.slow
def test_a_warm_cache_saves_work_and_a_damaged_one_only_costs_time(tmp_path):
    assert run(tmp_path) is True
    assert run(tmp_path) is False
    for file in [path for path in tmp_path.rglob("*") if path.is_file()]:
        content = bytearray(file.read_bytes())
        content[len(content) // 2] ^= 0xFF
        file.write_bytes(content)
    assert run(tmp_path) is True


@pytest.mark.slow
def test_an_unusable_cache_only_costs_time(tmp_path):
    (tmp_path / "file").write_text("not a folder", encoding="utf-8")
    assert run(tmp_path / "file" / "cache") is True
