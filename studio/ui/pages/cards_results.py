"""A refitted card beside the one that it came from."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from studio.fitting.compact.figures import file_figure
from studio.fitting.compact.result import CardResult
from studio.plotting.layout import short_labels
from studio.ui import charts, results, state, text, widgets
from studio.ui.logic.downloads import download

_KEY = "Points are measured, solid lines fitted, and dashed lines the card as it came."


def summary(result: CardResult) -> str:
    pooled, count = result.card_fit.pooled, len(result.card_fit.files)
    files = text.count(count, "device" if count > len(result.data.sources) else "file")
    if pooled.card is None or pooled.fitted is None:
        return f"{result.title}."
    if not result.free:
        return f"The card {result.model.name} misses {files} by {pooled.card:.3f} decades rms."
    freed = text.count(len(result.free), "parameter")
    return (
        f"With {freed} of {result.model.name} refitted to {files}, the rms error goes from"
        f" {pooled.card:.3f} to {pooled.fitted:.3f} decades."
    )


def downloads(result: CardResult) -> None:
    card = state.cached("card text", result, lambda: download(result, "Card"))
    st.download_button(
        "Download the card", card.content, card.name, icon=":material/download:", on_click="ignore"
    )
    results.export_button(result, "card-export")


def _overview(result: CardResult) -> None:
    if len(result.card_fit.files) == 1:
        _each_file(result)
        return
    text.plain(_KEY, "quiet")
    with st.spinner("Drawing"):
        charts.sheet(state.awaited("card figure", result, result.figure), "card-plot", columns=3)


def _each_file(result: CardResult) -> None:
    scores = sorted(result.card_fit.files, key=lambda score: -(score.fitted or 0))
    names = [score.name for score in scores]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = widgets.field(st.selectbox, "File, the worst first", "card-file", names[0], options=names)
        text.plain(_KEY, "quiet")
    with st.spinner("Drawing"):
        draw = partial(file_figure, result.model, result._analysis, name)
        charts.families(state.awaited("card file figure", (result, name), draw), "card-file-plot")


def _moved(result: CardResult, accept: Callable[[], None]) -> None:
    if result.free:
        st.button(
            "Tick these, to add to them or fit them again", key="card-accept", on_click=state.action(accept)
        )
    head, rows = result.moved_cells()
    meanings = {name: entry.description for name, entry in result.model.parameters.items()}
    text.table([*head, "Meaning"], ([*row, meanings.get(row[0], "")] for row in rows))


def _scores(result: CardResult) -> None:
    head, rows = result.score_cells()
    short = short_labels(row[0] for row in rows)
    text.table(head, ([short.get(name, name), *rest] for name, *rest in rows))


def pages(result: CardResult, accept: Callable[[], None]) -> dict[str, Callable[[], object]]:
    return {
        "Before and after": partial(_overview, result),
        "Each file": partial(_each_file, result),
        "What moved": partial(_moved, result, accept),
        "Errors": partial(_scores, result),
    }
