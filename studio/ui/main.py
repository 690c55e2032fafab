"""The frame around every page."""

from importlib import import_module
from pathlib import Path

import streamlit as st

from studio.ui import server, state, text, widgets
from studio.ui.logic.examples import add_examples_once

_HERE = Path(__file__).parent
_ICONS = {
    "data": "folder_open",
    "fit": "show_chart",
    "extract": "straighten",
    "models": "function",
    "batch": "grid_on",
    "measure": "electrical_services",
}


def _page(name: str) -> "st.Page":
    def run() -> None:
        import_module(f"studio.ui.pages.{name}").page()

    return st.Page(
        run, title=name.title(), icon=f":material/{_ICONS[name]}:", url_path=name, default=name == "fit"
    )


def _banners(page: str) -> None:
    from studio.ui.pages.measure_run import banner

    if warning := server.access().warning:
        text.notice("warning", warning)
    if page != "Measure":
        banner()
    for kind, message in st.session_state.pop("messages", []):
        text.notice(kind, message)
    widgets.dropped_files(joinable=page != "Batch")


def main() -> None:
    st.set_page_config(page_title="device-studio", page_icon=_HERE / "icon.svg", layout="wide")
    pages = {name: _page(name) for name in _ICONS}
    current = st.navigation(list(pages.values()), position="top")
    if wanted := st.session_state.pop("go", None):
        st.switch_page(pages[wanted])
    st.html(_HERE / "style.css")
    with st.container(key="script"):
        st.html(
            f"<script>{(_HERE / 'live.js').read_text(encoding='utf-8')}</script>",
            unsafe_allow_javascript=True,
        )
    st.logo(_HERE / "icon.svg")
    with st.container(), text.guarded():  # Always there, so that a message does not shift the page's widgets.
        _banners(current.title)
    with widgets.drawing(current.title), text.guarded():
        state.kept("examples", lambda: add_examples_once(state.workspace()))
        if items := st.session_state.get("deleting"):
            widgets.confirm_deletion(items)
        current.run()
