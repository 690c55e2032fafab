import base64
import html
import json
import re

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

from studio.ui import server
from studio.ui.logic.work import unfinished
from studio.units import parse_value
from studio.workflow.measuring import stop_all
from studio.workspace.store import Workspace
from tests.conftest import ROOT

VT = 1.380649e-23 * 300 / 1.602176634e-19


def diode_csv(Is=3e-13, n=1.4, Rs=25.0, leak=0.0, points=90, header="V (V),I (A)", scale=1.0):
    """From the closed form V(I), with 0.1 % noise; `leak` spoils the lowest currents."""
    current = np.geomspace(1e-10, 1e-2, points)
    voltage = n * VT * np.log1p(current / Is) + Rs * current
    current = (current + leak * voltage) * (1 + 1e-3 * np.random.default_rng(0).standard_normal(points))
    rows = "\n".join(f"{v:.8g},{i * scale:.8g}" for v, i in zip(voltage, current, strict=True))
    return f"# T = 300 K\n{header}\n{rows}\n".encode()


class App:
    """One browser tab, by way of AppTest. Every run must end with no exception and no fault of the program."""

    def __init__(self, page=None):
        self.at = AppTest.from_file(str(ROOT / "app.py"), default_timeout=300)
        self.go(page) if page else self.run()

    def run(self, faulty=False, wait=True):
        """With `wait`, until the server's work has ended, as a browser would be drawn again then."""
        self.at.run()
        while wait and not self.at.exception and self.at.session_state["waiting"]:
            for work in unfinished():
                work.wait()
            self.at.session_state["messages"] = self.at.session_state["shown messages"]
            self.at.run()
        assert not self.at.exception
        assert faulty or "fault of its own" not in self.text
        return self

    def go(self, page):
        self.at.session_state["go"] = page
        return self.run()

    @property
    def markup(self):
        return [
            element.proto.body for element in self.at.get("html") if element.proto.body.startswith("<div")
        ]

    @property
    def text(self):
        return "\n".join(html.unescape(re.sub("<[^>]+>", " ", body)) for body in self.markup)

    @property
    def errors(self):
        return " ".join(html.unescape(body) for body in self.markup if "studio-error" in body)

    def widget(self, name):
        """By key, or else by label."""
        kinds = ("button", "text_input", "text_area", "selectbox", "multiselect", "slider", "toggle")
        widgets = [one for kind in (*kinds, "number_input", "button_group") for one in getattr(self.at, kind)]
        found = [one for one in widgets if one.key == name] or [one for one in widgets if one.label == name]
        assert found, f"{name} is not among {[one.label for one in widgets]}"
        return found[0]

    def set(self, name, value):
        self.widget(name).set_value(value)
        return self.run()

    def click(self, name):
        self.widget(name).click()
        return self.run()

    def tab(self, key, label):
        self.at.session_state["fields"][key] = label
        return self.run()

    def upload(self, zone=0, **files):
        self.at.file_uploader[zone].set_value(
            [(name, content, "text/csv") for name, content in files.items()]
        )
        return self.run()

    def settle(self, option, typed=None):
        """Use the control that a remark offers for this option."""
        kinds = (self.at.button, self.at.text_input, self.at.selectbox)
        control = next(one for kind in kinds for one in kind if str(one.key).startswith(f"settle-{option}"))
        control.click() if typed is None else control.set_value(typed)
        return self.run()

    def figure(self, name, unit=""):
        """A figure of the Analysis page."""
        shown = re.search(rf'symbol">{name}</span> <span class="studio-value">([^<]*)', " ".join(self.markup))
        return shown and parse_value(shown[1], unit, name)

    def choose(self, name):
        return self.set("measurement", Workspace().item(name).id)

    def value(self, name):
        return self.widget(f"value-{name}").value

    def curves(self, plot):
        """The x and y of each trace of one plot."""
        traces = json.loads(self.plots[plot])["data"]
        return [[np.frombuffer(base64.b64decode(trace[axis]["bdata"])) for axis in "xy"] for trace in traces]

    @property
    def plots(self):
        return [chart.proto.spec for chart in self.at.get("plotly_chart")]


@pytest.fixture(autouse=True)
def local_server(monkeypatch):
    monkeypatch.setattr(server, "_served", [server.Access("127.0.0.1")])
    yield
    stop_all()
    for work in unfinished():
        work.cancel()


@pytest.fixture
def empty():
    """A workspace whose examples have been deleted."""
    workspace = Workspace()
    workspace.set_setting("app.examples", True)
    return workspace
