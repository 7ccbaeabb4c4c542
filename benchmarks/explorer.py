"""How soon the explorer shows an edit's score and map, beside editing a file and scoring it.

A real Chromium clicks on the page of a real `netdesign explore`: it adds, drags and closes sites
under each layer that follows an edit. Times run from the release of the button, by the page's own
clock. The 1,720 gauges need --data.
"""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
from common import SCENARIOS, parser, print_table
from playwright.sync_api import Page, expect, sync_playwright

COMMAND = [sys.executable, "-m", "netdesign"]
LAYERS = {"length": "interval length", "gain": "gain"}
RAINFALL = """
crs = "EPSG:4326"
[stations]
file = {file}
value = "precip"
[model]
transform = "log"
[design]
add = 10
"""
# Resolves, after the next edit, to the seconds until its score is painted and until its map is.
WATCH = """() => { window.timed = new Promise((resolve) => {
    let began, score;
    addEventListener("mouseup", () => (began = performance.now()), { once: true, capture: true });
    const before = document.querySelector("#value").title;
    const look = () => {
        const seconds = (performance.now() - began) / 1000;
        if (document.querySelector("#value").title !== before) score ??= seconds;
        if (score && !document.querySelector("#map.stale")) resolve([score, seconds]);
        else requestAnimationFrame(look);
    };
    look();
}); }"""


def settle(page: Page) -> None:
    """Wait until the figures and the map are up to date."""
    expect(page.locator("body")).to_have_attribute("aria-busy", "false", timeout=300_000)
    expect(page.locator("#map.stale")).to_have_count(0, timeout=300_000)


def centre(page: Page, selector: str, number: int) -> np.ndarray:
    """Return the middle of one of the elements that match, in pixels."""
    box = page.locator(selector).nth(number).bounding_box()
    assert box is not None
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def bare_ground(page: Page, rng: np.random.Generator) -> np.ndarray:
    """Return a place near the middle of the map where no marker is."""
    while True:
        at = centre(page, "#map", 0) + rng.uniform(-150, 150, 2)
        if not page.evaluate(
            "([x, y]) => !!document.elementFromPoint(x, y).closest('.site')", [*at]
        ):
            return at


def edits(page: Page, rounds: int, rng: np.random.Generator) -> Iterator[list[float]]:
    """Add a site, drag it and close a station, and yield the two times of each."""

    def timed(at: np.ndarray, to: np.ndarray | None = None) -> list[float]:
        page.mouse.move(*at)
        page.mouse.down()
        if to is not None:
            page.mouse.move(*to, steps=2)
        page.evaluate(WATCH)
        page.mouse.up()
        seconds = page.evaluate("window.timed")
        settle(page)
        return list(seconds)

    for _ in range(rounds):
        page.click("[data-tool=add]")
        yield timed(at := bare_ground(page, rng))
        yield timed(at, bare_ground(page, rng))
        page.click("[data-tool=close]")
        stations = "#map .site.station"
        yield timed(centre(page, stations, int(rng.integers(page.locator(stations).count()))))


def rows(page: Page, scenario: Path, folder: Path, rounds: int) -> Iterator[list[str]]:
    """Yield a row for each layer, having checked the page's figure against `score`."""
    command = [*COMMAND, "explore", scenario, "--no-browser", "--out", folder]
    measured, rng = {}, np.random.default_rng(1)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            assert server.stdout is not None
            page.goto(server.stdout.readline().split()[-1])
            settle(page)
            stations = page.inner_text("#counts").split()[0]
            for layer, title in LAYERS.items():
                page.select_option("#layer", layer)
                settle(page)
                began = sum(psutil.Process(server.pid).cpu_times()[:2])
                seconds = np.array(list(edits(page, rounds, rng)))
                used = sum(psutil.Process(server.pid).cpu_times()[:2]) - began
                measured[title] = seconds, used / len(seconds)
            page.click("#save-proposal")
            settle(page)
            shown = float(page.get_attribute("#value", "title") or "nan")
        finally:
            server.terminate()
    began = time.perf_counter()
    command = [*COMMAND, "score", scenario, folder / "plan-a.csv", "--json"]
    scored = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["value"]
    baseline = time.perf_counter() - began
    for title, (seconds, used) in measured.items():
        middle, worst = np.median(seconds, axis=0), seconds.max(axis=0)
        times = [f"{a:.2f} ({b:.2f})" for a, b in zip(middle, worst, strict=True)]
        against = f"{baseline:.1f}", f"{baseline / middle[0]:.0f}", f"{abs(shown / scored - 1):.0e}"
        yield [stations, title, *times, f"{used:.2f}", *against]


def main() -> None:
    """Print the table."""
    options = parser(__doc__, data=True)
    options.add_argument("--rounds", type=int, default=4, help="of three edits, under each layer")
    given = options.parse_args()
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        folder, scenarios = Path(name), [SCENARIOS / "midwest_ozone" / "scenario.toml"]
        if given.data is not None:
            file = given.data.resolve() / "north_american_rainfall" / "stations.csv"
            scenarios.append(folder / "rainfall.toml")
            scenarios[-1].write_text(RAINFALL.format(file=json.dumps(str(file))), encoding="utf-8")
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        header = [
            "stations",
            "layer",
            "score, s: median (worst)",
            "map, s",
            "server's CPU s per edit",
            "`netdesign score`, s",
            "times sooner",
            "relative gap between their figures",
        ]
        print_table(
            header,
            (
                row
                for number, scenario in enumerate(scenarios)
                for row in rows(browser.new_page(), scenario, folder / str(number), given.rounds)
            ),
        )


if __name__ == "__main__":
    main()
