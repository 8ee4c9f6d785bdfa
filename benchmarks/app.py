"""The time from a keystroke on the page of `pbee app` to the first estimate and to the full result, in Chromium.

python benchmarks/app.py [SCREENSHOT.png]
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import PBEE
from playwright.sync_api import Page, sync_playwright

import pbee

# A screen, a key, and the values that are typed in turn.
EDITS = (
    ("building", "building.replacement_cost", ("11000000", "12000000", "12500000")),
    ("collapse", "demolition.median", ("0.012", "0.015", "0.01")),
    ("demands", "demands.added_dispersion", ("0.2", "0.3", "0.25")),
)


def wait_for_final_result(page: Page) -> None:
    page.wait_for_function("document.querySelector('.results')?.dataset.stage === 'done'", polling=20)


def measure_edit(page: Page, key: str, text: str) -> tuple[float, float]:
    start = time.perf_counter()
    page.fill(f'[name="{key}"]', text)
    page.wait_for_function("!document.querySelector('.figures.stale')", polling=20)
    first_seconds = time.perf_counter() - start
    wait_for_final_result(page)
    return first_seconds, time.perf_counter() - start


def save_screenshot(page: Page, path: str) -> None:
    page.click("text=Pin this design")
    page.click("nav >> text=Components")
    page.click("text=Copy into the study")
    page.get_by_label("Gypsum partitions, story 2").fill("2500")
    page.keyboard.press("Enter")
    wait_for_final_result(page)
    page.wait_for_timeout(1000)
    page.screenshot(path=path)


def main() -> None:
    with tempfile.TemporaryDirectory() as directory, sync_playwright() as driver:
        pbee.new("p58", Path(directory, "office"))
        arguments = [PBEE, "app", "office/study.toml", "--no-browser", "--port", "0"]
        with subprocess.Popen(arguments, cwd=directory, stdout=subprocess.PIPE, text=True) as server:
            try:
                browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1440, "height": 900}, bypass_csp=True)
                page.set_default_timeout(180_000)
                page.goto(next(line.strip() for line in server.stdout if "http://" in line))
                wait_for_final_result(page)
                print("| Key | First estimate | Full result |\n|---|---|---|")
                for screen, key, texts in EDITS:
                    page.click(f"nav a[href='#{screen}']")
                    first, full = map(
                        statistics.median, zip(*(measure_edit(page, key, text) for text in texts), strict=True)
                    )
                    print(f"| `{key}` | {first:.2f} s | {full:.1f} s |")
                if sys.argv[1:]:
                    save_screenshot(page, sys.argv[1])
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
