import contextlib
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from studio import StudioError
from studio.data.where import where_mask
from studio.data.writing import csv_text, mdm_text
from tests.data.samples import DIODES, TRANSISTORS, load

PREFIXES = {"": 1, "m": 1e-3, "µ": 1e-6, "n": 1e-9}


@pytest.mark.slow
@settings(max_examples=250)
@given(
    seed=st.integers(0, 999),
    separator=st.sampled_from([",", ", ", ";", "\t", "|", "  "]),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    units=st.sampled_from(["({})", "[{}]", "/ {}", "row", "cells"]),
    prefix=st.sampled_from(list(PREFIXES)),
    layout=st.sampled_from(["stacked", "blocks", "side by side"]),
    extras=st.sets(st.sampled_from(["title", "footer", "gaps", "quotes", "trailing"])),
)
def test_any_style_reads_back_equal(
    seed, separator, comma, encoding, line_end, units, prefix, layout, extras
):
    rng = np.random.default_rng(seed)
    lengths = sorted(rng.integers(5, 12, rng.integers(1, 4)), reverse=True)
    curves = [(np.arange(n) / 8 - 0.25, rng.lognormal(-14, 2, n)) for n in lengths]
    quoted = "quotes" in extras or (comma and "," in separator)

    def number(value, unit):
        text = repr(float(value)).replace(".", "," if comma else ".")
        return text + (unit if separator == "  " else f" {unit}") if units == "cells" else text

    header = [["Voltage", "Current"]] + [["V", f"{prefix}A"]] * (units == "row")
    if "{" in units:
        header = [[f"Voltage {units.format('V')}", f"Current {units.format(prefix + 'A')}"]]
    blocks = [
        [[number(v, "V"), number(i / PREFIXES[prefix], f"{prefix}A")] for v, i in zip(*c, strict=True)]
        for c in curves
    ]
    if layout == "side by side":
        rows = [row * len(blocks) for row in header]
        rows += [
            [cell for block in blocks for cell in (block[k] if k < len(block) else [])]
            for k in range(lengths[0])
        ]
    else:
        rows = [
            row
            for k, block in enumerate(blocks)
            for row in (header if layout == "blocks" or not k else []) + block
        ]
    text = [
        separator.join(f'"{cell}"' if quoted else cell for cell in row) + separator * ("trailing" in extras)
        for row in rows
    ]
    if "gaps" in extras:
        text.insert(4, "")
    text = (
        ["Sample 12, run 3", ""] * ("title" in extras)
        + text
        + ["", f"Mean{separator}1{separator}2"] * ("footer" in extras)
    )
    data = load(line_end.join(text).encode(encoding))
    assert_array_equal(data.signal("V"), np.concatenate([v for v, _ in curves]))
    assert_allclose(data.signal("I"), np.concatenate([i for _, i in curves]), rtol=1e-14)
    assert_array_equal(data.column("curve"), np.repeat(np.arange(len(lengths)), lengths))


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 1, 1, 3, 30, 10_000])
        junk = [b"", b"\n", b",", b'"', b"\t", b"-", b"1e999", b"nan", b"x", b" ", rng.randbytes(2)]
        content[start:end] = rng.choice(
            [*junk, content[start:end] * 2, rng.randbytes(len(content[start:end][:4]))]
        )
    return bytes(content)


ALL = DIODES | {f"fet {name}": content for name, content in TRANSISTORS.items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*ALL, "tidy"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damage_only_ever_raises_studio_error(name):
    content = ALL.get(name) or csv_text(load(TRANSISTORS["mdm"]))
    rng, outcomes = random.Random(name), []
    for _ in range(40):
        try:
            data = load(damaged(content.encode() if isinstance(content, str) else content, rng))
            outcomes.append(
                len(data.curves) > 0 and data.polarity in (1, -1) and len(csv_text(data) + mdm_text(data)) > 0
            )
        except StudioError as error:
            outcomes.append(len(str(error)) < 500)
    assert all(outcomes)


@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from([*"()[],-*^<=&~1", "V", "I", "'a'", "not", "in", "abs", "1e999", "or"]), max_size=9
    )
)
def test_where_gives_a_mask_or_studio_error(words):
    with contextlib.suppress(StudioError):
        mask = where_mask(" ".join(words), load(DIODES["table"]))
        assert (mask.dtype, mask.shape) == (bool, (9,))
