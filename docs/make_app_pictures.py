"""The pictures of docs/app.md, taken in Chromium from the app with its examples: `make pictures`."""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.ui.serving import STUDIO_APP, Server, button, choose, laptop, settled

IMAGES = Path(__file__).parent / "images"
_DRAWING = 3000  # ms. Plots are drawn after the page has settled.


def take(page, name):
    page.mouse.move(0, 0)
    page.evaluate("document.activeElement.blur()")
    page.wait_for_timeout(_DRAWING)
    page.screenshot(path=IMAGES / name)
    Image.open(IMAGES / name).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(IMAGES / name)


def main():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with (
        TemporaryDirectory() as folder,
        Server(Path(folder)).running(*STUDIO_APP) as url,
        laptop(chromium) as browser,
    ):
        page = browser.new_page()
        page.goto(url)
        settled(page, "Verdict")
        choose(page, "Measurement", "mosfet_transfer.csv")
        settled(page, "Give Cox")
        take(page, "app.png")
        page.goto(f"{url}/cards")
        button(page, "Use the example").click()
        settled(page, "Ticked: none")
        page.locator(".st-key-card-fit button").click()
        settled(page, "dashed lines the card")
        take(page, "app_cards.png")
        page.emulate_media(color_scheme="dark")
        page.goto(f"{url}/data")
        choose(page, "Measurement", "finfet_kink.csv")
        settled(page, "after Yang and Chi")
        page.get_by_role("link", name="Fit").click()
        settled(page, "The worst curve")
        take(page, "app_fit.png")


if __name__ == "__main__":
    main()
