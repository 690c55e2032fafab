"""Models, plans, profiles and recipes as editors save them and as people type or paste them."""

import pytest

import studio
from studio.files import parse_toml, read_text
from studio.workflow.recipes import parse_recipe

TEXT = 'W = "10 µm"\nnote = "Größe, 27 °C – ok"\n'
TABLE = {"W": "10 µm", "note": "Größe, 27 °C – ok"}


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode("utf-8-sig").replace("°".encode(), b"\xb0"),
        "# Диод\n".encode("cp1251") + TEXT.encode(),
        f"```toml\n{TEXT}```\n".encode(),
        ("\u200b" + TEXT.replace(" = ", "\xa0=\xa0")).encode(),
    ],
)
def test_the_same_table_however_it_was_saved(content, tmp_path):
    (tmp_path / "a.toml").write_bytes(content)
    assert parse_toml(read_text(tmp_path / "a.toml"), "a.toml") == TABLE


@pytest.mark.parametrize(("word", "encoding"), [("Диод", "cp1251"), ("二极管", "gbk"), ("ソース", "cp932")])
def test_other_code_pages_are_not_guessed(word, encoding, tmp_path):
    (tmp_path / "a.toml").write_bytes(f'a = 1\nname = "{word}"'.encode(encoding))
    with pytest.raises(studio.StudioError, match=r"a\.toml, line 2: .*UTF-8"):
        read_text(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("model = “diode”", "straight quotes"),
        (r'data = "C:\Users\me\a.csv"', "single quotes"),
        ("hold = 0,5", "a point"),
        ("sweep = { start = 0, stop = .9 }", "a point"),
        ("x = { fixed = True }", "small letters"),
        ("compliance = 10 mA", "unit in quotes"),
        ("compliance = 1e-3A", "unit in quotes"),
        ("model = diode", "text in quotes"),
        ("a = 2", "overwrite"),
    ],
)
@pytest.mark.parametrize("ending", ["", "\n"])
def test_a_slip_is_shown_with_its_cure(line, advice, ending):
    with pytest.raises(studio.StudioError) as refusal:
        parse_toml(f"a = 1\n{line}{ending}", "a.toml")
    assert advice in str(refusal.value) and str(refusal.value).endswith(line)


def test_windows_paths_and_capitals_in_a_recipe():
    stages = '\nmodel = "diode"\n[[stages]]\nscale = "LOG"'
    assert parse_recipe(r"data = 'lot\new.csv'" + stages).files[0].path == "lot/new.csv"
    with pytest.raises(studio.StudioError, match="single quotes"):
        parse_recipe(r'data = "lot\new.csv"' + stages)
