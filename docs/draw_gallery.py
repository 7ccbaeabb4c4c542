"""Runs the example scenarios, and writes the gallery's page and pictures."""

from __future__ import annotations

import sys
import tempfile
import tomllib
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import netdesign as nd

DOCS = Path(__file__).resolve().parent
# The first two that a run has are drawn.
FIGURES = ("sites", "probability", "exceedance", "median", "length_after")
OPENING = """\
# Gallery

Each picture comes from one of the [example scenarios](../scenarios/README.md), which credit their
data. The command below it gives the whole report.
"""


def draw(scenario: Path, picture: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        results = nd.Scenario(scenario, {"report.enabled": False}).run(folder, workers=1)
        # With several variables, the maps are those of the first.
        results = next(iter(results.parts.values()), results)
        figure, axes = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
        for name, ax in zip([n for n in FIGURES if n in results.figures], axes, strict=False):
            results.plot(name, ax)
        figure.savefig(picture, dpi=100)
    plt.close(figure)
    Image.open(picture).convert("RGB").quantize(255).save(picture, optimize=True)


def main(chosen: list[str]) -> None:
    """Redraw the `chosen` examples, or all of them."""
    warnings.simplefilter("ignore", nd.NetdesignWarning)
    entries = [OPENING]
    for scenario in sorted(DOCS.parent.glob("scenarios/*/scenario.toml")):
        name, text = scenario.parent.name, scenario.read_text("utf-8")
        if name in (chosen or [name]):
            draw(scenario, DOCS / f"images/gallery/{name}.png")
        title = tomllib.loads(text)["report"]["title"]
        question = " ".join(line[2:] for line in text.partition("\nformat")[0].splitlines())
        entries.append(
            f"## {title}\n\n{question}\n\n![Two maps: {title}](images/gallery/{name}.png)\n\n"
            f"`netdesign run scenarios/{name}/scenario.toml`\n"
        )
    (DOCS / "gallery.md").write_text("\n".join(entries), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
