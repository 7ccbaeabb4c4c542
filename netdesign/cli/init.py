"""The command that writes a first scenario."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from netdesign.cli import terminal


def init(
    stations: Annotated[Path, typer.Argument(help="A table or GIS file of stations.")],
    value: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of measurements.")
    ] = None,
    region: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A GIS file of the region.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The scenario to create.")] = Path(
        "scenario.toml"
    ),
) -> None:
    """Write a scenario for a file of stations."""
    from netdesign.scenario.starter import write_starter

    terminal.say_created(write_starter(stations, value=value, region=region, out=out))
