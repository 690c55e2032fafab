"""The manual's commands and examples run, and its links and generated page are current.

A page's ```sh and ```python blocks run in order in a scratch folder. A ```toml block whose first line
is a comment that names a file is saved under that name. A line of Python may end in "# prints TEXT",
and a command may be followed by ```console with lines of its output.
"""

import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

import studio
from studio.cli.main import COMMANDS
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def squeezed(text):
    return " ".join(text.split())


def run_commands(text, cli, capsys, monkeypatch):
    for line in filter(None, text.replace("\\\n", " ").splitlines()):
        program, *arguments = shlex.split(line, comments=True) or ["#"]
        if program == "studio":
            done = cli(*arguments)
            assert done.code == 0, f"{line}\n{done.out}{done.err}"
            yield done.out + done.err
        elif program == "python":
            monkeypatch.setattr("sys.argv", arguments)
            runpy.run_path(arguments[0], run_name="__main__")
            yield capsys.readouterr().out
        else:
            assert program == "#", f"{line} cannot be run; put it in a text or shell block"


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_the_page_says(page, tmp_path, monkeypatch, cli, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("output"))
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        expected = []
        if language == "toml" and (named := re.match(r"# ([\w-]+\.toml)\n", text)):
            (tmp_path / named[1]).write_text(text, encoding="utf-8")
        elif language == "sh":
            printed = "".join(run_commands(text, cli, capsys, monkeypatch))
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)  # noqa: S102
            printed, expected = capsys.readouterr().out, re.findall(r"# prints (.*)", text)
        elif language == "console":
            expected = text.splitlines()
        for line in expected:
            assert squeezed(line) in squeezed(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


@pytest.mark.slow
def test_each_help_ends_with_an_example_that_runs(tmp_path, monkeypatch, cli):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for name in COMMANDS:
        program, *arguments = shlex.split(cli(name, "--help").out.splitlines()[-1])
        assert [program, arguments[0]] == ["studio", name]
        assert name == "app" or cli(*arguments).code == 0, name


def test_the_site_builds_with_a_search_index(tmp_path):
    options = ["--quiet", "--config-file", ROOT / "mkdocs.yml", "--site-dir", tmp_path]
    subprocess.run([sys.executable, "-m", "mkdocs", "build", *options], check=True)
    index = (tmp_path / "search" / "search_index.json").read_text(encoding="utf-8")
    assert "Richardson" in index and "images/solar_cell.png" in (tmp_path / "index.html").read_text(
        encoding="utf-8"
    )


def test_the_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert script["TARGET"].read_text(encoding="utf-8") == script["page"](), "Run `make docs`."


def test_every_page_command_and_public_name_is_listed():
    readme = PAGES[0].read_text(encoding="utf-8")
    interface = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in COMMANDS if f"`{name}`" not in readme] == []
    assert [name for name in studio.__all__ if not re.search(rf"`{name}\b", interface)] == []
    assert [name for name in studio.__all__ if not getattr(studio, name).__doc__] == []
