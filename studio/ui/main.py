"""The frame around every page."""

from importlib import import_module
from pathlib import Path

import streamlit as st

from studio.ui import server, state, text, waiting, widgets
from studio.ui.logic.examples import add_examples_once

_HERE = Path(__file__).parent
_ICONS = {
    "analysis": "fact_check",
    "data": "folder_open",
    "fit": "show_chart",
    "extract": "straighten",
    "cards": "memory",
    "models": "function",
    "batch": "grid_on",
    "measure": "electrical_services",
}
_LONG_WORK = {"Batch": ("batch", "A batch is running"), "Cards": ("card fit", "A card is being fitted")}


def _page(name: str) -> "st.Page":
    def run() -> None:
        import_module(f"studio.ui.pages.{name}").page()

    return st.Page(
        run, title=name.title(), icon=f":material/{_ICONS[name]}:", url_path=name, default=name == "analysis"
    )


def _banners(page: str) -> None:
    from studio.ui.pages.measure_run import banner

    if warning := server.access().warning:
        text.notice("warning", warning)
    if page != "Measure":
        banner()
    for own, (kind, doing) in _LONG_WORK.items():
        if page != own:
            waiting.under_way(kind, waiting.desk(kind).latest, doing)
    st.session_state["shown messages"] = st.session_state.pop("messages", [])
    for notice, message in st.session_state["shown messages"]:
        text.notice(notice, message)


def main() -> None:
    st.set_page_config(page_title="device-studio", page_icon=_HERE / "icon.svg", layout="wide")
    pages = {name: _page(name) for name in _ICONS}
    current = st.navigation(list(pages.values()), position="top")
    wanted = st.session_state.pop("go", None)
    if wanted and pages[wanted].title != current.title:
        st.switch_page(pages[wanted])
    st.session_state["waiting"] = False
    st.html(_HERE / "style.css")
    with st.container(key="script"):
        st.html(
            f"<script>{(_HERE / 'live.js').read_text(encoding='utf-8')}</script>",
            unsafe_allow_javascript=True,
        )
    st.logo(_HERE / "icon.svg")
    with st.container():  # Always there, so that a message does not shift the page's widgets.
        with text.guarded():  # By itself, so that a full disk cannot take Stop from the page.
            state.store_lasting()  # What a click or an edit changed, before any long work.
        with text.guarded():
            _banners(current.title)
    with widgets.drawing(current.title), text.guarded():
        state.kept("examples", lambda: add_examples_once(state.workspace()))
        if items := st.session_state.get("deleting"):
            widgets.confirm_deletion(items)
        current.run()
