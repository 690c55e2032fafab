"""Write docs/reference.md from the model files and the list of methods. Run by `make docs`."""

from pathlib import Path

from studio.extraction.registry import methods
from studio.modeling.library import built_in_names, load_model

TARGET = Path(__file__).with_name("reference.md")
INTRODUCTION = """\
# Model and method reference

`make docs` writes this page from the declarations. `studio models NAME` prints the same for any model, and `--toml` its
file. Equations work in SI; values and ranges are in the units listed. Models fit p-type and reversed devices too.
"""


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def prose(text):
    return text.replace("*", r"\*")


def section(model):
    declared, lines = model.declaration, []
    if declared.circuit:
        lines.append(declared.circuit.topology)
        for name, element in declared.circuit.elements.items():
            lines.append(f"  {name}: " + ", ".join(f"{key} = {value}" for key, value in element.items()))
    equations = "\n".join([*lines, *declared.equations])
    rows = [
        (f"`{name}`", kind, *map(prose, rest))
        for name, kind, *rest in model.table()
        if kind != "intermediate" or rest[-1]
    ]
    rows += [
        (f"`{name}`", "constant", prose(entry.unit), f"{entry.value:g}", prose(entry.description))
        for name, entry in declared.constants.items()
    ]
    return [
        f"### {model.name}",
        f"{prose(model.description)}.",
        f"```text\n{equations}\n```",
        table(("Name", "Kind", "Unit", "Range or value", "Meaning"), rows),
        f"**Holds for:** {prose(declared.validity)}",
        f"**Source:** {prose(declared.source)}",
    ]


def page():
    models = [load_model(name) for name in built_in_names()]
    listed = [
        (f"`{method.name}`", method.device + ", a series" * bool(method.series), prose(method.description))
        for method in methods().values()
        if method.is_built_in
    ]
    parts = [
        INTRODUCTION.strip(),
        "## Methods",
        "[Methods](methods.md) and [Noise](noise.md) give their equations, assumptions and accuracy.",
        table(("Method", "Data", "Gives"), listed),
        "## Models",
        table(("Model", "Describes"), [(f"[`{m.name}`](#{m.name})", prose(m.description)) for m in models]),
        *(part for model in models for part in section(model)),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    TARGET.write_text(page(), encoding="utf-8", newline="\n")
