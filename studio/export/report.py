"""Results as one web page that stands alone: no script, no network, and users' text only as text."""

import json
import math
import platform
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np

from studio import __version__
from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.extraction.analysis.result import Analysis
from studio.extraction.registry import methods
from studio.extraction.result import Extraction
from studio.findings import GOOD, Finding
from studio.fitting.compact.result import CardResult
from studio.fitting.compare import compare
from studio.fitting.result import Result
from studio.fitting.settings import apply_ties, check_settings
from studio.plotting.layout import unit_symbol
from studio.plotting.markup import escaped, paragraphs, table
from studio.plotting.typeset import equation_html, figure_html
from studio.units import engineering, significant_digits

_MOST_PROFILED = 16  # Unknowns. Each interval takes a dozen refits.
_LARGEST_MATRIX = 12
_STRONGEST_PAIRS = 10  # Listed in place of a larger matrix.
_LONGEST_SETTING = 400  # characters
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: white; max-width: 56rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7rem; margin-bottom: 0; } h3 { font-size: 1rem; margin: 1.5rem 0 .4rem; }
h2 { font-size: 1.25rem; margin-top: 2.5rem; padding-top: 1rem; border-top: 2px solid #1c2128; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { text-align: left; padding: .2rem .7rem; border-bottom: 1px solid #d8dde3; vertical-align: top; }
th { border-bottom-color: #1c2128; } .wide { overflow-x: auto; }
figure { margin: 1rem 0; } figure svg, figure img { width: auto; max-width: 100%; height: auto; min-width: 68%; }
.equation { margin: .5rem 0 .5rem 1rem; } .equation svg { max-width: 100%; height: auto; }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .4rem .8rem; margin: .4rem 0; }
.verdict { font-weight: 600; }
.aside { color: #57606a; } pre { white-space: pre-wrap; background: #f4f6f8; padding: .7rem; }
@media print { figure, table, .warning { break-inside: avoid; } h2, h3 { break-after: avoid; } }
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def _short(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.5g}"
    return "" if value is None else str(value)


def _verdict(finding: Finding) -> str:
    """The verdict with the reason that matters most, and then the other remarks."""
    headline, others = finding.verdict_lines()
    warnings = [line for line in others if not line.startswith("Note")]
    notes = [line for line in others if line.startswith("Note")]
    first = paragraphs([headline], "verdict" if finding.verdict == GOOD else "verdict warning")
    return first + paragraphs(warnings, "warning") + paragraphs(notes, "aside")


def _parameters(result: Result) -> Iterator[str]:
    profiled = result.converged and len(result.free) <= _MOST_PROFILED
    intervals = [result.interval(label) for label in result.free] if profiled else []
    rows = []
    for i, row in enumerate(result.table()):
        name, value, error, unit = row.cells()
        digits = significant_digits(row.value, row.stderr)
        interval = " to ".join(f"{end:.{digits}g}" for end in intervals[i]) if i < len(intervals) else ""
        quantity = result.model.quantities.get(row.name)
        description = quantity.description if quantity else ""
        derived = "derived" if row.role == "derived" else ""
        rows.append((name, value, error, interval or derived, unit_symbol(unit), description))
    for name, held in result.held_inputs.items():
        quantity = result.model.quantities[name]
        rows.append((name, f"{held:.6g}", "input", "", unit_symbol(quantity.symbol), quantity.description))
    yield "<h3>Parameters</h3>"
    yield table(("Name", "Value", "Standard error", "95 % interval", "Unit", "Meaning"), rows)
    how = "Intervals follow the profile likelihood, and end at a bound where the data allow that."
    why = f"Intervals are given only for a converged fit of at most {_MOST_PROFILED} unknowns."
    yield paragraphs([how if profiled else why] if result.free else [], "aside")


def _correlations(result: Result) -> Iterator[str]:
    names, matrix = result.free, result.correlation
    if len(names) < 2:
        return
    yield "<h3>Correlations</h3>"
    if len(names) <= _LARGEST_MATRIX:
        cells = [["–" if math.isnan(r) else f"{r:+.3f}" for r in row] for row in matrix]
        yield table(("", *names), [(name, *cells[i][: i + 1]) for i, name in enumerate(names)])
        return
    strength = np.triu(np.nan_to_num(np.abs(matrix)), 1)
    pairs = zip(
        *np.unravel_index(np.argsort(-strength, axis=None)[:_STRONGEST_PAIRS], strength.shape), strict=True
    )
    rows = [(names[i], names[j], f"{matrix[i, j]:+.3f}") for i, j in pairs if strength[i, j]]
    yield table(("The strongest: of", "with", "Correlation"), rows)


def _card_fit(result: CardResult) -> Iterator[str]:
    model = result.model
    yield paragraphs([result.quality()])
    header, rows = result.moved_cells()
    meanings = [
        own.description if (own := model.quantities.get(line.name)) else "" for line in result.table()
    ]
    yield "<h3>What moved</h3>" + table(
        [*header, "Meaning"], [[*row, own] for row, own in zip(rows, meanings, strict=True)]
    )
    yield f"<figure>{figure_html(result.figure())}</figure>"
    yield "<h3>Each file</h3>" + table(*result.score_cells())
    yield from _correlations(result)
    yield "<h3>Model</h3>" + paragraphs([f"{model.description}, with the card {model.card.name}."])
    card = "\n".join(map(escaped, model.card.text().splitlines()))
    yield f"<details><summary>The card as it came</summary><pre>{card}</pre></details>"


def _fit(result: Result) -> Iterator[str]:
    if isinstance(result, CardResult):
        yield from _card_fit(result)
        return
    declared = result.model
    yield paragraphs([result.quality()])
    yield from _parameters(result)
    yield f"<figure>{figure_html(result.figure())}</figure>"
    yield from _correlations(result)
    yield "<h3>Model</h3>" + paragraphs([declared.description])
    for latex in apply_ties(result.model, check_settings(result.settings)).latex():
        yield f'<div class="equation">{equation_html(latex)}</div>'
    about = {"Validity": declared.validity, "Source": declared.source}
    yield paragraphs((f"{key}: {text}" for key, text in about.items() if text), "aside")
    source = "\n".join(map(escaped, result.model.to_toml().splitlines()))
    yield f"<details><summary>The model's declaration</summary><pre>{source}</pre></details>"


def _extraction(result: Extraction) -> Iterator[str]:
    method = methods().get(result.method)
    yield paragraphs([f"{method.description}." if method else ""])
    yield "<h3>Values</h3>" + table(
        ("Name", "Value"), [(name, result.formatted(name)) for name in result.values]
    )
    if result.window:
        ends = " to ".join(engineering(end, result.window_unit) for end in result.window)
        yield paragraphs([f"Window: {ends}."], "aside")
    yield f"<figure>{figure_html(result.figure())}</figure>"
    if result.table:
        names = list(dict.fromkeys(key for row in result.table for key in row))
        yield table(names, [[_short(row.get(name)) for name in names] for row in result.table])


def _analysis(found: Analysis) -> Iterator[str]:
    rows = [(name, found.formatted(name), found.source_of(name)) for name in found.values]
    yield "<h3>Figures</h3>" + table(("Figure", "Value", "From"), rows)
    if found.panels:
        yield f"<figure>{figure_html(found.figure())}</figure>"
    if len(found.rows) > 1:
        names = [name for name in found.table if not name.endswith(("_stderr", "warnings"))]
        cells = [[_short(row.get(name)) for name in names] for row in found.rows]
        yield "<h3>Each curve, in SI</h3>" + table(names, cells)
    if found.fit is not None:
        yield f"<h3>{escaped(found.fit.title)}</h3>" + _verdict(found.fit)
        yield from _fit(found.fit)
    yield f"<details><summary>The recipe</summary><pre>{escape(found.recipe)}</pre></details>"
    yield from _provenance(found.data, {}, None)


def _provenance(data: Dataset, settings: dict[str, Any], made_with: str | None) -> Iterator[str]:
    def written(value: Any) -> str:
        text = json.dumps(value, ensure_ascii=False, default=str)
        return text if len(text) < _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]} ..."

    curves = f" in {len(data.curves)} curves" if len(data.curves) > 1 else ""
    facts = [("Data", f"{data.name}: {len(data)} points{curves}")]
    for source in data.sources:
        options = f", read with {written(source['options'])}" if source.get("options") else ""
        facts += [("File", f"{source['name']} ({source['format']}{options})"), ("SHA-256", source["sha256"])]
    if not data.sources:
        facts.append(("File", "none: the data were given in memory"))
    known = [
        key for key in ("T", "W", "L", "area", "lot", "wafer", "die", "simulated") if key in data.metadata
    ]
    if known:
        facts.append(("Conditions (SI)", written({key: data.metadata[key] for key in known})))
    facts += [
        (f"Setting: {key}", written(value)) for key, value in settings.items() if value not in (None, {})
    ]
    if made_with:
        facts.append(("Fitted with", f"device-studio {made_with}"))
    yield "<h3>Provenance</h3>" + table(("Item", "Value"), facts)


def _comparable(fits: list[Result]) -> list[list[Result]]:
    groups: list[list[Result]] = []
    for fit in fits:
        for group in groups:
            try:
                compare([group[0], fit])
            except StudioError:
                continue
            group.append(fit)
            break
        else:
            groups.append([fit])
    return [group for group in groups if len(group) > 1]


def _comparisons(results: Sequence[Result | Extraction | Analysis]) -> Iterator[str]:
    for group in _comparable([result for result in results if isinstance(result, Result)]):
        rows = [
            (
                f"{results.index(group[row.Index]) + 1}. {row.model}",
                row.parameters,
                f"{row.rmse:.4g} {unit_symbol(row.rmse_unit)}",
                *(f"{value:.1f}" for value in (row.aic, row.bic, row.delta_aic, row.delta_bic)),
                row.status,
            )
            for row in compare(group).itertuples()
        ]
        yield f"<h2>Comparison on {escaped(group[0].data.name)}</h2>"
        yield table(("Model", "Parameters", "rms error", "AIC", "BIC", "ΔAIC", "ΔBIC", "Status"), rows)
        advice = "Best first. A difference below 2 means nothing, and one above 10 is decisive"
        yield paragraphs([f"{advice}, provided that the residuals are not systematic."], "aside")


def report_html(
    results: Sequence[Result | Extraction | Analysis],
    stages: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> str:
    """A page with each result's verdict, values, plot, equations and provenance; fits of the same points are ranked.

    `stages` has the name of each result's stage in a recipe, or "". `warnings` concern the whole page.
    """
    if not results:
        raise StudioError("A report needs at least one result.")
    several = len(results) > 1
    titles = [
        f"{stage}: {result.title}" if stage else result.title
        for result, stage in zip(results, stages or [""] * len(results), strict=True)
    ]
    title = f"{len(results)} results" if several else titles[0]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "scipy", "sympy"))
    made = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC by device-studio {__version__}"
    parts = [f"<h1>{escaped(title)}</h1>"]
    parts.append(paragraphs([f"Written {made} (Python {platform.python_version()}, {libraries})."], "aside"))
    parts.append(paragraphs(warnings, "warning"))
    if several:
        links = (f'<li><a href="#result-{i}">{escaped(text)}</a></li>' for i, text in enumerate(titles, 1))
        parts += ["<ol>", *links, "</ol>", *_comparisons(results)]
    for number, result in enumerate(results, 1):
        if several:
            parts.append(f'<h2 id="result-{number}">{number}. {escaped(titles[number - 1])}</h2>')
        parts.append(_verdict(result))
        if isinstance(result, Analysis):
            parts += _analysis(result)
            continue
        parts += _fit(result) if isinstance(result, Result) else _extraction(result)
        parts += _provenance(result.data, result.settings, getattr(result, "made_with", None))
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width"><title>{escaped(title)}</title><style>{_STYLE}</style>'
    )
    body = "\n".join(parts)
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
