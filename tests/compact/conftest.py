import pytest

import studio
from tests.compact.download import FOLDER, WHEELS
from tests.conftest import ROOT, require

EXAMPLE = ROOT / "examples" / "compact"
SIZES = ROOT / "examples" / "data" / "mosfet_sizes.csv"


@pytest.fixture
def module(tmp_path):
    """Load a module of these ports, whose text follows its header."""

    def load(text, ports="a, b", head="", **options):
        header = f'`include "disciplines.vams"\n`include "constants.vams"\n{head}'
        source = f"{header}module m({ports}); inout {ports}; electrical {ports};\n{text}\nendmodule\n"
        (tmp_path / "m.va").write_text(source, encoding="utf-8")
        return studio.load_model(tmp_path / "m.va", **options)

    return load


@pytest.fixture(scope="session")
def simple_mos():
    return studio.load_model(EXAMPLE / "simple_mos.va", card=EXAMPLE / "simple_mos.lib", section="typical")


@pytest.fixture(scope="session")
def downloads():
    there = all((FOLDER / part).exists() for part in WHEELS.values())
    return require(there and FOLDER, "What `python -m tests.compact.download` fetches")
