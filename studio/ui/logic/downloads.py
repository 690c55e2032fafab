"""A result as a file to hand over, in each of the formats that it has."""

import io
import re
import zipfile
from dataclasses import dataclass, replace

import numpy as np

from studio.export.replay import Replay, as_recipe, as_script
from studio.extraction.analysis.result import Analysis
from studio.extraction.result import Extraction
from studio.files import to_json
from studio.fitting.result import Result
from studio.plotting.save import figure_bytes
from studio.workflow.batch_files import table_bytes

Saved = Result | Extraction | Analysis
_FOR_FITS = {"SPICE": ("spice", "lib"), "Verilog-A": ("verilog-a", "va"), "Card": ("card", "lib")}
_FIGURES = ("PNG", "SVG", "PDF")


@dataclass(frozen=True)
class Download:
    """`preview` is the text worth showing before it is saved, if there is any."""

    name: str
    content: bytes
    preview: str = ""


def file_name(name: str, suffix: str) -> str:
    """A name that is safe on every system, and never a path."""
    stem = re.sub(r"\.[A-Za-z]\w{1,4}\b", "", name)
    return f"{re.sub(r'[^A-Za-z0-9-]+', '_', stem).strip('_-')[:80] or 'studio'}.{suffix}"


def formats(result: Saved) -> list[str]:
    own = ["Table"] if isinstance(result, Analysis) else []
    if isinstance(result, Result):
        own = ["Card"] if result.model.kind == "verilog-a" else ["SPICE", "Verilog-A"]
    return ["JSON", "Report", *own, "Recipe", "Python", *_FIGURES]


def title(result: Saved) -> str:
    if isinstance(result, Analysis):
        return f"{result.data.name}: analysis"
    return f"{result.data.name}: {result.model.name if isinstance(result, Result) else result.method}"


def download(result: Saved, kind: str, curve: int | None = None) -> Download:
    """`kind` is one of `formats`. `curve` chooses among per-curve values, for a simulator."""
    name = title(result)
    if kind == "JSON":
        return Download(file_name(name, "json"), to_json(result.to_dict()).encode())
    if kind == "Report":
        from studio.export.report import report_html

        return Download(file_name(name, "html"), report_html([result]).encode(errors="replace"))
    if kind == "Table" and isinstance(result, Analysis):
        return Download(file_name(name, "csv"), table_bytes(result.table, "csv"))
    if kind in _FOR_FITS and isinstance(result, Result):
        from studio.export.api import export_text

        text = export_text(result, _FOR_FITS[kind][0], curve=curve)
        name = result.model.name if kind == "Card" else name
        return Download(file_name(name, _FOR_FITS[kind][1]), text.encode(errors="replace"), text)
    if kind in _FIGURES:
        return Download(file_name(name, kind.lower()), figure_bytes(result.figure(), kind.lower()))
    make, suffix = (as_recipe, "toml") if kind == "Recipe" else (as_script, "py")
    return _with_data(name, suffix, make(_detached(result), file_name(name, suffix)))


def _detached(result: Saved) -> Saved:
    """A download goes to another folder, so it takes a copy of the data and points at no file."""
    data = result.data.select(np.ones(len(result.data), dtype=bool))
    data.given_polarity = result.data.given_polarity
    data.sources = [source | {"path": None} for source in data.sources]
    return replace(result, data=data)


def _with_data(name: str, suffix: str, replay: Replay) -> Download:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, text in {file_name(name, suffix): replay.text, **replay.data_files}.items():
            archive.writestr(member, text.encode(errors="replace"))
    return Download(file_name(name, "zip"), packed.getvalue(), replay.text)
