"""Write a fit or an extraction out as a recipe or as a Python script that repeats it."""

import glob
import hashlib
import os
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from pprint import pformat
from typing import TYPE_CHECKING, Any

import tomli_w

from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset, read
from studio.data.table import MAX_BYTES
from studio.data.writing import csv_text
from studio.errors import Remedy, StudioError
from studio.extraction.analysis.result import Analysis, shared_options
from studio.extraction.result import Extraction
from studio.files import PathLike, read_bytes, write_atomically
from studio.modeling.library import built_in_names, load_model
from studio.modeling.model import Model

if TYPE_CHECKING:
    from studio.fitting.result import Result


@dataclass(frozen=True)
class Replay:
    """`text` is the recipe or script. `data_files`, by name, must be stored beside it."""

    text: str
    data_files: dict[str, str]

    def write(self, path: PathLike) -> None:
        for name, content in self.data_files.items():
            target = Path(path).parent / name
            if target.exists() and target.read_bytes() != content.encode():
                raise StudioError(f"The data would go to {target}, which exists. Choose another name.")
            write_atomically(target, content, overwrite=True)
        write_atomically(path, self.text)


def _located(source: dict[str, Any], folder: Path) -> str | None:
    """A saved result holds only its data's name and hash, so the file is sought in and just below two folders."""
    if not source["path"] or Path(source["path"]).is_absolute():
        return source["path"] or None
    name = glob.escape(Path(source["path"]).name)
    for pattern in (name, f"*/{name}", f"*/*/{name}"):
        for place in (*folder.glob(pattern), *Path().glob(pattern)):
            with suppress(StudioError):
                if (
                    place.is_file()
                    and hashlib.sha256(read_bytes(place, MAX_BYTES)).hexdigest() == source["sha256"]
                ):
                    return str(place.absolute())
    return None


def _still_on_disk(data: Dataset, sources: list[dict[str, Any]]) -> bool:
    """Whether reading the source files again gives these very data."""
    if not sources or not all(source["path"] for source in sources):
        return False
    try:
        again = as_dataset([read(source["path"], **source["options"]) for source in sources]).to_dict()
    except StudioError:
        return False
    stored = data.to_dict()
    return all(
        again[key] == stored[key] for key in ("values", "flags", "curve", "metadata", "polarity", "layouts")
    )


def _relative(path: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # Another drive, on Windows.
        return Path(path).resolve().as_posix()


def _files(
    result: "Result | Extraction | Analysis", path: Path
) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """The recipe's entries for the data, and a tidy copy if no file holds them as they were used."""
    data = result.data
    sources = [source | {"path": _located(source, path.parent)} for source in data.sources]
    if _still_on_disk(data, sources):
        entries = [
            {
                "path": _relative(str(source["path"]), path.parent),
                "sha256": source["sha256"],
                "read": source["options"],
            }
            for source in sources
        ]
        return [{key: value for key, value in entry.items() if value} for entry in entries], {}
    entry: dict[str, Any] = {"path": f"{path.stem}_data.csv"}
    if not isinstance(result, Extraction | Analysis) and (
        units := result._analysis.problem.selection.assumed_units
    ):
        entry["read"] = {"units": units}
    return [entry], {entry["path"]: csv_text(data)}


def model_entry(model: Model) -> str | dict[str, Any]:
    built_in = model.name in built_in_names() and load_model(model.name).to_dict() == model.to_dict()
    return model.name if built_in else model.to_dict()


def _options(result: "Result | Extraction") -> dict[str, Any]:
    options = {key: value for key, value in result.settings.items() if value not in (None, {}, [])}
    if isinstance(options.get("window"), list | tuple):  # TOML has no null for an open end.
        options["window"] = ":".join("" if end is None else str(end) for end in options["window"])
    return options


def as_recipe(result: "Result | Extraction | Analysis", path: PathLike = "recipe.toml") -> Replay:
    """A recipe to be stored at `path`."""
    files, copies = _files(result, Path(path))
    if isinstance(result, Analysis):
        top, *stages = result.recipe.split("[[stages]]")
        entries = tomllib.loads(top) | {"data": files}
        if copies:  # The copy is tidy already.
            entries.pop("read", None)
        return Replay("[[stages]]".join([tomli_w.dumps(entries) + "\n", *stages]), copies)
    stage, head = _options(result), dict[str, Any](version=1)
    if isinstance(result, Extraction):
        stage = {"method": result.method, **stage}
    else:
        head["model"] = model_entry(result.model)
        if "free" in stage and "auto" not in stage["free"]:  # In a recipe, the list is complete.
            stage["free"] = list(dict.fromkeys(label.partition("[")[0] for label in result.free))
    if len(files) == 1 and not copies and "read" in files[0]:  # So that a batch reads its files alike.
        head["read"] = files[0].pop("read")
    return Replay(tomli_w.dumps({**head, "data": files, "stages": [stage]}), copies)


def _analysis_options(found: Analysis) -> dict[str, Any]:
    """The keywords of `studio.analyze` that repeat it."""
    recipe = tomllib.loads(found.recipe)
    options = shared_options(recipe)
    if recipe["analyze"] == found.device:
        options["device"] = found.device
    for stage in recipe.get("stages", ()):
        if "method" in stage and stage.keys() - {"method", "polarity"}:
            raise StudioError(
                f"This analysis gives {stage['method']} settings of its own, which only a recipe can repeat.",
                remedy=Remedy("Write one", "to", value="recipe"),
            )
    return options


def _keywords(options: dict[str, Any]) -> list[str]:
    return [f"{key}={value!r}" for key, value in options.items() if key.isidentifier()]


def _reading_call(entry: dict[str, Any]) -> str:
    arguments = [f"here / {entry['path']!r}", *_keywords(entry.get("read", {}))]
    return f"studio.read({', '.join(arguments)})"


def _model_call(model: Model) -> str:
    entry = model_entry(model)
    if isinstance(entry, str):
        return f"studio.load_model({entry!r})"
    maker = "studio.Model.from_dict" if "kind" in entry else "studio.Model"
    return f"{maker}({pformat(entry, width=100, sort_dicts=False)})"


def _one_a_line(items: list[str]) -> str:
    return "\n" + "".join(f"    {item},\n" for item in items)


def as_script(result: "Result | Extraction | Analysis", path: PathLike = "fit.py") -> Replay:
    """A script to be stored at `path`. Users' text enters it only as quoted strings."""
    files, copies = _files(result, Path(path))
    reads = [_reading_call(entry) for entry in files]
    lines = ["from pathlib import Path", "", "import studio", "", "here = Path(__file__).parent"]
    lines.append(f"data = {reads[0]}" if len(reads) == 1 else f"data = [{_one_a_line(reads)}]")
    if isinstance(result, Analysis):
        function, arguments = "analyze", ["data", *_keywords(_analysis_options(result))]
    elif isinstance(result, Extraction):
        function, arguments = "extract", [repr(result.method), "data", *_keywords(_options(result))]
    else:
        lines.append(f"model = {_model_call(result.model)}")
        function, arguments = "fit", ["model", "data", *_keywords(_options(result))]
    lines += [f"result = studio.{function}({_one_a_line(arguments)})", "print(result)", ""]
    return Replay("\n".join(lines), copies)
