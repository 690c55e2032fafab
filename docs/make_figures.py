"""Draw the plots in docs/images: those that the guides' own commands draw, and those of the papers' scripts.

Run by `make pictures`.
"""

import re
import runpy
import shlex
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from studio.cli.main import run

DOCS = Path(__file__).parent.absolute()
EXAMPLES = DOCS.parent / "examples"
WIDTH, COLOURS = 1500, 64  # Enough for a page, and small in git.


def draw(page, wanted):
    for command in re.findall(r"^studio (.* --plot (\S+).*)$", page, re.MULTILINE):
        if command[1] in wanted and run(shlex.split(command[0])):
            sys.exit(f"studio {command[0]} failed.")
    for script in re.findall(r"^python examples/(\w+\.py)$", page, re.MULTILINE):
        sys.argv = [script, "."]
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")


def keep(name):
    picture = Image.open(name).convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(DOCS / "images" / name, optimize=True)


if __name__ == "__main__":
    for path in sorted(DOCS.glob("*.md")):
        page = path.read_text(encoding="utf-8")
        wanted = re.findall(r"\]\(images/(\S+\.png)\)", page)
        with TemporaryDirectory() as folder, chdir(folder):
            shutil.copytree(EXAMPLES / "data", "examples/data")
            draw(page, wanted)
            for name in wanted:
                if Path(name).exists():
                    keep(name)
