"""A server on loopback and a Chromium to visit it, for the tests and for the manual's pictures."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
PATIENCE = 300  # s; only ever spent on a failure. On a loaded machine, a first fit has taken over a minute.
IDLE = '[data-testid="stApp"][data-test-script-state="notRunning"]'


class Server:
    def __init__(self, folder):
        self.folder, self.workspace = folder, folder / "lab.sqlite"

    @contextmanager
    def running(self, *command, ending=signal.SIGTERM):
        """From a folder that is not the checkout. `command` is followed by the port."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        environment = os.environ | {"STUDIO_WORKSPACE": str(self.workspace)}
        process = subprocess.Popen(
            [sys.executable, "-m", *command, str(port)], cwd=self.folder, env=environment
        )
        try:
            until(lambda: process.poll() is not None or answers(port))
            assert process.poll() is None
            yield f"http://127.0.0.1:{port}"
        finally:
            process.send_signal(ending)
            try:
                process.wait(PATIENCE)
            finally:
                process.kill()


STUDIO_APP = ("studio", "app", "--no-browser", "--port")
STREAMLIT_RUN = ("streamlit", "run", str(ROOT / "app.py"), "--server.headless=true", "--server.port")


def answers(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def laptop(chromium):
    """A browser's context with a laptop's screen."""
    expect.set_options(timeout=1000 * PATIENCE)
    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=flags)
        context = launched.new_context(viewport={"width": 1280, "height": 720}, reduced_motion="reduce")
        context.set_default_timeout(1000 * PATIENCE)
        yield context
        launched.close()


def settled(page, text):
    expect(page.get_by_text(text).first).to_be_visible()
    page.wait_for_selector(IDLE)


def button(page, name):
    return page.get_by_role("button", name=re.compile(rf"(^|\s){name}$")).first


def choose(page, label, option):
    box = page.get_by_role("combobox", name=label)
    box.click()
    box.fill(option)
    page.get_by_role("option", name=option).first.click()
